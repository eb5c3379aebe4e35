"""Keep two runs from writing one file, with a lock that a killed run does not leave behind."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock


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
