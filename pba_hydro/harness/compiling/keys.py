"""Everything that a call's machine code depends on. A needless miss is cheap, and a wrong hit is not."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import os
import platform
import re
import sys
import types
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.sharding import Mesh, NamedSharding, Sharding

from pba_hydro.harness.compiling import store
from pba_hydro.harness.runtime import usable_cores

_PACKAGES = ("dsmc", "pba_hydro")
_LIBRARIES = ("equinox", "jax", "jaxlib", "numpy", "scipy")
_IDLE_SETTINGS = re.compile("compilation_cache|persistent_cache|explain_cache|_log_|logging|traceback")
_CPU_LINES = re.compile(r"^(?:vendor_id|cpu family|model|flags|Features|CPU (?:impl|part)|cpu\s*:).*", re.M)


class Signature(NamedTuple):
    """What tells two calls of one function apart within a process."""

    statics: tuple[Any, ...]
    structure: Any
    types: tuple[tuple[Any, Sharding | None], ...]  # of each array, and its devices if it is tied to any
    settings: tuple[tuple[str, Any], ...]


def signature(statics: tuple[Any, ...], values: tuple[Any, ...]) -> Signature:
    leaves, structure = jax.tree.flatten(values)
    kinds = ((jax.typeof(leaf), leaf.sharding if getattr(leaf, "committed", 0) else None) for leaf in leaves)
    return Signature(statics, structure, tuple(kinds), tuple(jax.config.values.items()))


def key(recipe: Any, call: Signature) -> str | None:
    """A digest that is the same in every process, or None for a call whose code must not be stored."""
    if not store.folder() or not _FILES_AT_IMPORT or _files() != _FILES_AT_IMPORT:
        return None
    with contextlib.suppress(Exception):
        arrays = [(repr(kind), _described(sharding)) for kind, sharding in call.types]
        settings = sorted(item for item in call.settings if not _IDLE_SETTINGS.search(item[0]))
        program = _described((recipe, call.statics, jax.tree.unflatten(call.structure, arrays)))
        return hashlib.sha256(repr((_source(), _machine(), settings, program)).encode()).hexdigest()
    return None


def _described(value: Any) -> Any:
    """`value` in plain terms. It raises for anything but plain data and the packages' own named code."""
    kind = type(value)
    if kind in (type(None), bool, int, float, str):
        return value
    if kind in (tuple, list):
        return kind(map(_described, value))
    if kind is dict:
        return {"dict": _described(list(value.items()))}
    if kind is functools.partial:
        return {"partial": _described((value.func, value.args, value.keywords))}
    if kind is types.MethodType:
        return {"method": _described((value.__func__, value.__self__))}
    if kind is types.FunctionType:
        return {"function": _own_name(value.__globals__["__name__"], value.__code__.co_qualname)}
    if isinstance(value, Sharding):
        return {repr(value): _described(value.mesh) if isinstance(value, NamedSharding) else None}
    if isinstance(value, Mesh) and list(value.devices.flat) == jax.local_devices()[: value.size]:
        return {repr(value): [device.id for device in value.devices.flat]}
    name = _own_name(kind.__module__, kind.__qualname__)
    if isinstance(value, tuple):
        return {name: _described(tuple(value))}
    return {name: _described([getattr(value, field.name) for field in dataclasses.fields(value)])}


def _own_name(module: str, name: str) -> str:
    if module.partition(".")[0] not in _PACKAGES or "<" in name:
        raise TypeError(f"the source of the packages does not say what {module}.{name} does")
    return f"{module}.{name}"


def _machine() -> tuple[Any, ...]:
    """XLA divides its loops by the number of cores."""
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "EQX_")))
    return _processor(), usable_cores(), [device.id for device in jax.local_devices()], flags


@functools.cache
def _processor() -> tuple[Any, ...]:
    lines = []
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(errors="replace") as file:
        lines = _CPU_LINES.findall(file.read(2**14).split("\n\n")[0])
    # A processor that we cannot describe shares nothing with another host.
    return sys.platform, platform.machine(), platform.libc_ver(), lines or platform.node()


@functools.cache
def _source() -> tuple[Any, ...]:
    """The text of both packages, and the versions of what they trace with."""
    texts = [hashlib.sha256(path.read_bytes()).hexdigest() for path, *_ in _FILES_AT_IMPORT]
    return texts, sys.version, jax.__version__, [importlib.metadata.version(name) for name in _LIBRARIES]


def _files() -> list[tuple[Path, int, int]]:
    """With sizes and times: once a file is edited, it no longer says what this process runs."""
    found, home = [], Path(__file__).parents[3]
    for folder, subfolders, names in (step for name in _PACKAGES for step in os.walk(home / name)):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        for name in sorted(name for name in names if name[0] not in ".#" and name[-1] != "~"):  # an editor's
            with contextlib.suppress(OSError):
                status = (path := Path(folder, name)).stat()
                found.append((path, status.st_size, status.st_mtime_ns))
    return found


_FILES_AT_IMPORT = _files()
