"""Refuse a request that cannot fit, before anything is allocated."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

PROCESS_FOLDER = Path("/proc/self")
# For each kind of control group: the files of its limits, and of its use. Past memory.high a job is not
# killed, but slowed to a crawl.
_GROUP_FILES = {
    "cgroup2": (("memory.max", "memory.high"), "memory.current"),
    "cgroup": (("memory.limit_in_bytes",), "memory.usage_in_bytes"),
}
# The entries of memory.stat for the part of that use which the kernel gives up on demand.
_RECLAIMABLE = {
    "cgroup2": ("active_file", "inactive_file", "slab_reclaimable"),
    "cgroup": ("total_active_file", "total_inactive_file"),
}


def available_memory() -> int:
    """Bytes of host memory that a new run may use, within the limits of its job or container."""
    rooms = [psutil.virtual_memory().available]
    for folder, kind in _control_groups():
        limit_files, use_file = _GROUP_FILES[kind]
        statistics = dict(line.partition(" ")[::2] for line in _lines(folder / "memory.stat"))
        limits = [line for name in limit_files for line in _lines(folder / name)]
        # Version 1 also tells the limit of ancestors that a container cannot see.
        limits.append(statistics.get("hierarchical_memory_limit", "max"))
        used = sum(map(int, _lines(folder / use_file)))
        used -= sum(int(statistics.get(name, 0)) for name in _RECLAIMABLE[kind])
        rooms += [int(limit) - max(used, 0) for limit in limits if limit.isdecimal()]
    return max(min(rooms), 0)


def _lines(path: Path) -> list[str]:
    """Of a file of the kernel's, or none if it is not there. The names in it may be any bytes."""
    with contextlib.suppress(OSError):
        return [os.fsdecode(line) for line in path.read_bytes().split(b"\n") if line]
    return []


def _control_groups() -> Iterator[tuple[Path, str]]:
    """The folders of this process's memory group and of its ancestors, any of which may hold the limit."""
    groups = {}
    for _, controllers, group in (line.split(":", 2) for line in _lines(PROCESS_FOLDER / "cgroup")):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for mount, _, source in (line.partition(" - ") for line in _lines(PROCESS_FOLDER / "mountinfo")):
        kind, options = source.partition(" ")[0], source.rpartition(" ")[2]
        if kind in groups and (kind == "cgroup2" or "memory" in options.split(",")):
            # A container mounts only its own branch, whose name the mount gives as its root.
            root, folder = map(_unescaped, mount.split(" ")[3:5])
            inside = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
            yield from ((Path(folder, part), kind) for part in (inside, *inside.parents))


def _unescaped(name: str) -> str:
    """The list of mounts writes white space and backslashes as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), name)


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
