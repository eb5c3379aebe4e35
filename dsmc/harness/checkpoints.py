"""Checkpoints: plain arrays and a JSON header in one `.npz` file, replaced atomically."""

import contextlib
import hashlib
import json
import math
import os
import time
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from numpy.typing import ArrayLike

FORMAT_VERSION = 1
_HEADER = "header"


@dataclass(frozen=True)
class Checkpoint:
    """`case` holds what may not change on resuming; `arrays` and `scalars` hold the run's state."""

    case: Mapping[str, Any]
    arrays: Mapping[str, Any]
    scalars: Mapping[str, Any] = field(default_factory=dict)


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    header = {"format_version": FORMAT_VERSION, "case": checkpoint.case, "scalars": checkpoint.scalars}
    arrays = {name: np.asarray(value) for name, value in checkpoint.arrays.items()}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, allow_pickle=False, **{_HEADER: np.array(json.dumps(header))}, **arrays)


def load_checkpoint(path: Path, case: Mapping[str, Any]) -> Checkpoint | None:
    """The checkpoint at `path`, or None if there is none. Refuses one made for another `case`."""
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop(_HEADER)))
        version = header["format_version"]
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is truncated or is not a checkpoint. Restore it, or start again with overwrite."
        ) from error
    require_known_format(path, version)
    require_same_case(path, header["case"], case)
    return Checkpoint(header["case"], arrays, header["scalars"])


def require_known_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format_version {version}, newer than the {FORMAT_VERSION} that this release "
            "reads. Upgrade pba-hydro."
        )


def require_same_case(path: Path, stored: Mapping[str, Any], case: Mapping[str, Any]) -> None:
    case = json.loads(json.dumps(case))  # tuples become lists, as they did when stored
    changes = [
        f"{name} was {stored.get(name)!r} and is now {case.get(name)!r}"
        for name in sorted({*stored, *case})
        if not _same(stored.get(name), case.get(name))
    ]
    if changes:
        raise ValueError(
            f"cannot resume from {path}, because the case has changed: {'; '.join(changes)}. "
            "Restore the case, or write to another place."
        )


def _same(stored: Any, value: Any) -> bool:
    # Computed coefficients differ in their last digits between machines and JAX versions.
    if isinstance(stored, float) and isinstance(value, float):
        return math.isclose(stored, value, rel_tol=1e-10)
    return stored == value


def fingerprint(*arrays: ArrayLike) -> str:
    """A short digest that stands for large inputs in a checkpoint's case."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()[:16]


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write. It becomes `path` only once it is whole and on the disk."""
    draft = path.with_name(path.name + ".draft")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        reason = error.strerror or str(error)
        raise OSError(error.errno, f"cannot write {path}: {reason}. What was saved is intact") from error
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the right to write `path`. The system releases it if the process is killed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FileExistsError(
            f"another run is writing to {path.parent}. Wait for it, or write to another place."
        ) from None
    try:
        yield
    finally:
        lock.release()


class Timer:
    """Says when `interval` seconds of wall-clock time have passed since it last said so."""

    def __init__(self, interval: float) -> None:
        if not interval >= 0:
            raise ValueError(f"checkpoint_interval must be a number of seconds >= 0, got {interval!r}")
        self._interval = interval
        self._last = time.monotonic()

    def due(self) -> bool:
        now = time.monotonic()
        if now - self._last < self._interval:
            return False
        self._last = now
        return True
