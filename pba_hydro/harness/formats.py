"""The version of every stored file, and the way up from an older one."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

FORMAT_VERSION = 3

_Contents = TypeVar("_Contents")


def migrated(
    name: Any, version: int, contents: _Contents, migrations: Mapping[int, Callable[[_Contents], _Contents]]
) -> _Contents:
    """`contents` in the present format. `migrations[n]` turns format n into n + 1."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format_version {version}, newer than the {FORMAT_VERSION} that this release "
            "reads. Upgrade pba-hydro."
        )
    if version < 1:
        raise ValueError(f"{name} has format_version {version}, which no release has written")
    for older in range(version, FORMAT_VERSION):
        contents = migrations[older](contents)
    return contents
