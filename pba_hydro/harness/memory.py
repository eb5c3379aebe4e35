"""Refuse a request that cannot fit, before anything is allocated."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

PROCESS_FOLDER = Path("/proc/self")
# For each kind of control group: the files of its limit and its use, and the part of that use which is
# cached files, and so is given up on demand.
_GROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def available_memory() -> int:
    """Bytes of host memory that a new run may use, within the limits of its job or container."""
    rooms = [psutil.virtual_memory().available]
    for folder, kind in _control_groups():
        limit, use, cached = _GROUP_FILES[kind]
        with contextlib.suppress(OSError, ValueError):  # no such file, or the limit "max"
            rooms.append(int((folder / limit).read_text()))
            rooms[-1] -= int((folder / use).read_text())
            statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            rooms[-1] += sum(int(statistics.get(name, 0)) for name in cached)
    return max(min(rooms), 0)


def _control_groups() -> Iterator[tuple[Path, str]]:
    """The folders of this process's memory group and of its ancestors, any of which may hold the limit."""
    try:
        memberships, mounts = (
            (PROCESS_FOLDER / name).read_text().splitlines() for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    groups = {}
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for mount, _, source in (line.partition(" - ") for line in mounts):
        kind, *_, options = source.split()
        if kind in groups and (kind == "cgroup2" or "memory" in options.split(",")):
            # A container mounts only its own branch, whose name the mount gives as its root.
            root, folder = mount.split()[3:5]
            inside = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
            yield from ((Path(folder, part), kind) for part in (inside, *inside.parents))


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
