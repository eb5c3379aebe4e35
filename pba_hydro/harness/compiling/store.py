"""The folder that keeps compiled code between runs. Whatever goes wrong here costs time and nothing else."""

import contextlib
import functools
import hashlib
import os
import re
import tempfile
import zlib
from pathlib import Path

import jax

VARIABLE = "PBA_HYDRO_CACHE"
LIMIT_BYTES = 2**28
_LEAST_BYTES = 2**16  # what an entry counts for at least, which bounds the number of files too
_OFF = ("0", "off", "false", "no", "none")
_OWN_FILE = re.compile(r"[0-9a-f]{64}\.\w*entry")  # the folder may hold a user's files as well
_written_since_trim: dict[Path, int] = {}


def folder() -> Path | None:
    """Where entries go, or None if the cache is off."""
    chosen = os.environ.get(VARIABLE, "")
    if chosen.lower() in _OFF or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    if chosen:
        return _absolute(os.path.expanduser(chosen))  # noqa: PTH111 (it never raises)
    if jax.config.values["jax_compilation_cache_dir"] is not None:  # JAX's own cache is in charge
        return None
    for caches in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")):  # noqa: PTH111
        if Path(caches).is_absolute():
            return Path(caches, "pba-hydro")
    return None


@functools.cache  # so that the folder stays put when a script changes its directory
def _absolute(path: str) -> Path | None:
    try:
        return Path(path).absolute()
    except OSError:  # there is no working directory
        return None


def read(key: str) -> bytes | None:
    """What was written under `key`, if it is whole and nobody else can have touched it."""
    with contextlib.suppress(OSError, zlib.error):
        if (place := folder()) and _is_private(place.stat()):
            path = place / f"{key}.entry"
            with path.open("rb") as file:
                content = file.read() if _is_private(os.fstat(file.fileno())) else b""
            if content[:32] == _checksum(key, content[32:]):
                with contextlib.suppress(OSError):
                    os.utime(path)  # marks it as used
                return zlib.decompress(content[32:])
    return None


def write(key: str, value: bytes) -> None:
    if not (place := folder()):
        return
    with contextlib.suppress(OSError):
        place.parent.mkdir(0o700, parents=True, exist_ok=True)
        place.mkdir(0o700, exist_ok=True)
        if not _is_private(place.stat()) or len(packed := zlib.compress(value, 1)) > LIMIT_BYTES // 8:
            return
        _make_room(place, max(len(packed), _LEAST_BYTES))
        # Unlike `output.replacing`, each job has a draft of its own, and the checksum spares it a sync.
        descriptor, draft = tempfile.mkstemp("entry", f"{key}.", place)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_checksum(key, packed) + packed)
            Path(draft).replace(place / f"{key}.entry")
        finally:
            Path(draft).unlink(missing_ok=True)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    """Entries are code that we run. Windows has no such bits, and keeps a user's folders private itself."""
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _make_room(place: Path, size: int) -> None:
    """Delete the entries unused for longest. A quarter is kept free, so that few writes list the folder."""
    spare = LIMIT_BYTES // 4
    _written_since_trim[place] = _written_since_trim.get(place, spare) + size
    if _written_since_trim[place] <= spare:
        return
    _written_since_trim[place], entries, total = size, [], 0
    for path in place.iterdir():
        with contextlib.suppress(OSError):  # another job was faster
            if _OWN_FILE.fullmatch(path.name):
                entries.append((path.stat(), path))
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += max(status.st_size, _LEAST_BYTES)
        if total > LIMIT_BYTES - spare:
            with contextlib.suppress(OSError):
                path.unlink()
