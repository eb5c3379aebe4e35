"""Refuse a request that cannot fit, before anything is allocated."""

import contextlib
from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Bytes of host memory that a new run may use."""
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def require_memory(needed: float, what: str, remedy: str) -> None:
    available = available_memory()
    if needed > available:
        raise MemoryError(
            f"{what} needs about {format_bytes(needed)} of memory, and {format_bytes(available)} "
            f"is available. {remedy}"
        )
