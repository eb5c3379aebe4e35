"""Keep two runs from writing one file, with a lock that a killed run does not leave behind.

The system's `flock` is such a lock. But many cluster file systems lack it, or grant it once on every node
(NFS with `local_lock`, Lustre with `localflock`), and a lock that is a file's mere existence would outlive a
job that the scheduler kills. So the lock file also names its owner, who keeps rewriting it, and it counts
while that owner shows signs of life.
"""

import contextlib
import errno
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import psutil

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)  # 524 is the kernel's own ENOTSUPP
HEARTBEAT = 1.0  # seconds
_MISSED_BEATS = 5


@contextlib.contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the right to write `path`, or raise FileExistsError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = path.with_name(f".{path.name}.lock")
    busy = FileExistsError(
        f"another run is writing to {path.parent}. Wait for it, or write to another place."
    )
    with lock.open("ab") as file, contextlib.ExitStack() as stack:
        is_flocked = False
        try:
            stack.enter_context(_flocked(file))
            is_flocked = True
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise busy from None
            if error.errno not in NO_LOCKS:
                raise
        try:
            if _owner_lives(lock):
                raise busy
            stack.enter_context(_signs_of_life(lock, busy))
        except PermissionError:
            if not is_flocked:  # SMB's server enforces a flock, even against its holder's other handles
                raise
        yield


@contextlib.contextmanager
def _flocked(file: IO[bytes]) -> Iterator[None]:
    if os.name != "posix":
        raise OSError(errno.ENOSYS, "this system has no flock")
    import fcntl

    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    try:
        yield
    finally:
        fcntl.flock(file, fcntl.LOCK_UN)  # a forked child would keep the lock past our close


def _owner(lock: Path) -> dict[str, Any]:
    # Opened anew each time, since that is when a network file system drops its cached copy.
    with contextlib.suppress(ValueError):
        return dict(json.loads(lock.read_bytes()))
    return {}


def _identity(pid: int) -> list[Any]:
    """With the time of its start, because process numbers are used again."""
    return [socket.gethostname(), pid, psutil.Process(pid).create_time()]


def _owner_lives(lock: Path) -> bool:
    owner = _owner(lock)
    if "process" not in owner:
        return False
    host, pid, _ = owner["process"]
    if host == socket.gethostname():
        with contextlib.suppress(psutil.NoSuchProcess):
            return _identity(pid) == owner["process"] and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        return False
    for _ in range(_MISSED_BEATS):
        time.sleep(HEARTBEAT)
        if (later := _owner(lock)) != owner:
            return bool(later)
    return False


@contextlib.contextmanager
def _signs_of_life(lock: Path, busy: Exception) -> Iterator[None]:
    process, released = _identity(os.getpid()), threading.Event()

    def sign() -> None:
        # In place and at one length, so that a reader never finds the file empty.
        with lock.open("rb+") as file:
            file.write(json.dumps({"process": process, "beat": time.time()}).ljust(512).encode())

    def keep_signing() -> None:
        while not released.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                sign()

    sign()
    time.sleep(HEARTBEAT / 10)  # of two runs that found the lock free at once, the later one keeps it
    if _owner(lock).get("process") != process:
        raise busy
    heart = threading.Thread(target=keep_signing, daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        with contextlib.suppress(OSError):
            lock.write_bytes(b"")
