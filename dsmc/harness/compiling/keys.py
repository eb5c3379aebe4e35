"""Digests of everything that compiled code depends on. A needless miss is cheap, and a wrong hit is not."""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import importlib.util
import os
import platform
import re
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from dsmc.harness.runtime import usable_cores

PACKAGES = ("dsmc", "pba_hydro")
_LIBRARIES = {"equinox", "jax", "jaxlib", "jaxtyping", "ml_dtypes", "numpy", "scipy"}
_PLAIN = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
_IDLE_SETTINGS = re.compile(
    "compilation_cache|persistent_cache|explain_cache|_log_|logging|traceback|most_optimizations|"
    "default_device|num_cpu_devices|cpu_collectives"
)
_NAMES = ("__module__", "__name__")
_SPECIAL = ("__call__", "__init__", "__post_init__")
_CPU_LINES = re.compile(r"^(?:vendor_id|cpu family|model|flags|Features|CPU (?:impl|part)|cpu\s*:).*", re.M)


class UnkeyableError(Exception):
    """A value may behave differently in another process, in a way that its digest would not show."""


def digest(*values: Any) -> str:
    """The same text in every process for values that behave the same, be they data or functions."""
    walk = _Walk()
    try:
        walk.add(values, strict=True)
    except RecursionError:
        raise UnkeyableError("a value holds itself") from None
    return hashlib.sha256(repr(walk.notes).encode()).hexdigest()


def settings() -> dict[str, Any]:
    """JAX's settings in this thread, without those that cannot change a traced program."""
    return {name: value for name, value in jax.config.values.items() if not _IDLE_SETTINGS.search(name)}


def machine() -> tuple[Any, ...]:
    """What machine code depends on. XLA divides its loops by the number of cores."""
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "EQX_")))
    return _processor(), usable_cores(), jax.__version__, jax.lib.__version__, flags


@functools.cache
def _processor() -> tuple[Any, ...]:
    lines = []
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(errors="replace") as file:
        lines = _CPU_LINES.findall(file.read(2**14).split("\n\n")[0])
    features = getattr(sys.modules.get("numpy._core._multiarray_umath"), "__cpu_features__", None)
    # A processor that we cannot describe shares nothing with another host.
    return sys.platform, platform.machine(), platform.libc_ver(), lines or platform.node(), features


def source() -> str:
    """The text of both packages, and the versions of the libraries that they trace with."""
    if not _FILES_AT_IMPORT or _files() != _FILES_AT_IMPORT:
        raise UnkeyableError("the files are not those that were imported")
    return _source()


@functools.cache
def _source() -> str:
    versions = [(Path(_home("scipy")) / "version.py").read_bytes(), np.__version__, sys.version]
    versions.append(importlib.import_module("equinox").__version__)
    texts = [hashlib.sha256(Path(path).read_bytes()).hexdigest() for path, *_ in _FILES_AT_IMPORT]
    return digest(versions, texts)


def _home(package: str) -> str:
    spec = importlib.util.find_spec(package)
    return next(iter(spec.submodule_search_locations or [""])) if spec else ""


def _files() -> list[tuple[str, int, int]]:
    found = []
    for folder, subfolders, names in (step for name in PACKAGES for step in os.walk(_home(name))):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        for name in sorted(name for name in names if name[0] not in ".#" and name[-1] != "~"):  # an editor's
            with contextlib.suppress(OSError):
                status = os.stat(path := f"{folder}/{name}")  # noqa: PTH116 (a third of the time of Path's)
                found.append((path, status.st_size, status.st_mtime_ns))
    return found


_FILES_AT_IMPORT = _files()
_bindings: dict[tuple[int, str, int], tuple[Any, str, Any]] = {}
"""Every value that a name of a module or class has been seen to have."""


def _bound(owner: Any, name: str) -> Any:
    """The value of `name` in a class, or in a module's dictionary."""
    value = (vars(owner) if isinstance(owner, type) else owner)[name]
    _bindings[id(owner), name, id(value)] = owner, name, value
    return value


def code_is_unchanged() -> bool:
    """Whether the keys given out so far still describe the code.

    Once a script has replaced a name, JAX may remember traces from both before and after.
    """
    return _files() == _FILES_AT_IMPORT and all(
        (vars(owner) if isinstance(owner, type) else owner).get(name) is value
        for owner, name, value in list(_bindings.values())
    )


class _Walk:
    """Follows a function into its closure, and into the functions, classes and constants that it names.

    Arguments and closures are walked strictly: what is not understood has no key. A module's own names are
    already fixed by `source`, and are walked only to notice those that a script has replaced.
    """

    def __init__(self) -> None:
        self.notes: list[Any] = []
        self._seen: dict[tuple[Any, bool], int] = {}

    def note(self, *parts: Any) -> None:
        self.notes.append(parts)

    def add_all(self, kind: str, values: Any, strict: bool) -> None:
        self.note(kind, len(values))
        for value in values:
            self.add(value, strict)

    def add(self, value: Any, strict: bool) -> None:
        kind = type(value)
        if kind in _PLAIN or isinstance(value, np.dtype):
            self.notes.append(value)
        elif kind in (tuple, list):
            self.add_all(kind.__name__, _in_fixed_order(value), strict)
        elif kind in (dict, types.MappingProxyType):
            self.add_all("dict", list(value.items()), strict)
        elif kind in (set, frozenset):
            self.note("set", sorted(map(digest, value)))
        elif isinstance(value, jax.core.Tracer):
            raise UnkeyableError("a traced value")
        elif kind is np.ndarray or isinstance(value, np.generic | jax.Array):
            self._add_array(value)
        elif isinstance(value, jax.tree_util.PyTreeDef):
            self.add_all("tree", (value.node_data(), value.children()), strict)
        elif kind is functools.partial:
            self.add_all("partial", (value.func, value.args, value.keywords), strict)
        elif kind is types.MethodType:
            self.add_all("method", (value.__func__, value.__self__), strict)
        elif kind is types.CodeType:
            self.note(value.co_code.hex(), value.co_names, value.co_varnames)
            self.add_all("constants", value.co_consts, strict)
        elif kind is types.FunctionType or isinstance(value, type):
            # Each is walked once, and named by its place in the walk from then on.
            known = (value, strict) in self._seen
            self.note("seen", self._seen.setdefault((value, strict), len(self._seen)))
            if not known:
                (self._add_function if kind is types.FunctionType else self._add_class)(value, strict)
        elif kind is types.ModuleType and (not strict or _is_library(value.__name__)):
            self.note("module", value.__name__)
        elif name := sentinel_name(value):
            self.note("sentinel", name)
        elif _is_ours(kind.__module__) or (
            strict and _is_library(kind.__module__) and dataclasses.is_dataclass(kind)
        ):
            self.add_all("object", (kind, _contents(value)), strict)
        else:
            self._add_foreign(value, str(kind.__module__), strict)

    def _add_array(self, value: Any) -> None:
        if not jax.dtypes.issubdtype(value.dtype, np.number) and value.dtype != bool:
            raise UnkeyableError(f"an array of {value.dtype}")
        self.note(type(value).__name__, value.dtype, value.shape, getattr(value, "weak_type", False))
        self.note(hashlib.sha256(np.asarray(value).tobytes()).hexdigest())

    def _add_function(self, function: Any, strict: bool) -> None:
        names = function.__globals__
        module = names.get("__name__", "")
        if module == __package__ and hasattr(function, "compiled_from"):
            self.add_all("compiled", function.compiled_from, strict)
        elif not _is_ours(module) or module.startswith(__package__):
            self._add_foreign(function, module, strict)
        else:
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            parts = module, function.__code__, function.__defaults__, function.__kwdefaults__, cells
            self.add_all("function", parts, strict)
            used = list(dict.fromkeys(_names_in(function.__code__)))
            for value in [_bound(names, name) for name in used if name in names]:
                self.add(value, strict=False)
                if isinstance(value, types.ModuleType) and _is_ours(value.__name__):
                    self.add([_bound(vars(value), name) for name in used if name in vars(value)], False)

    def _add_class(self, kind: type, strict: bool) -> None:
        self.note("class", kind.__module__, kind.__qualname__)
        if strict and not (_is_ours(kind.__module__) or _is_library(kind.__module__)):
            raise UnkeyableError(f"the class {kind.__qualname__}")
        if strict and "<locals>" in kind.__qualname__:
            raise UnkeyableError(f"the local class {kind.__qualname__}")
        if _is_ours(kind.__module__):
            # Python and the libraries add special names of their own, some of them only on first use.
            own = {
                name: _bound(kind, name)
                for name in sorted(vars(kind))
                if name[:2] != "__" or name in _SPECIAL
            }
            self.add_all("members", (kind.__bases__, own), strict=False)

    def _add_foreign(self, value: Any, module: str, strict: bool) -> None:
        """A library's function or object. A wrapper may hide options, which only its name vouches for."""
        if not (_is_library(module) or _is_ours(module)) or (strict and not _has_public_name(value)):
            raise UnkeyableError(f"{type(value).__name__} {getattr(value, '__qualname__', '')}")
        self.note(type(value).__name__, module, *(getattr(value, name, "") for name in _NAMES))
        for name in ("__wrapped__", "fget", "func"):
            if (inner := getattr(value, name, None)) is not None:
                self.add(inner, strict=False)


def _in_fixed_order(values: Any) -> Any:
    """In each tree, Equinox 0.13.2 lists pairs such as ("__doc__", marker) in an order left to chance."""
    if all(type(pair) is tuple and len(pair) == 2 and sentinel_name(pair[1]) for pair in values):
        return sorted(values, key=lambda pair: str(pair[0]))
    return values


def _contents(value: Any) -> Any:
    if isinstance(value, enum.Enum):
        return value.name, value.value
    if isinstance(value, tuple):
        return tuple(value), getattr(value, "__dict__", None)
    if dataclasses.is_dataclass(value) and not hasattr(value, "__dict__"):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if not hasattr(value, "__dict__") or isinstance(value, dict | list | set | str | int | float):
        raise UnkeyableError(f"an object of the class {type(value).__qualname__}")
    return vars(value)


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def sentinel_name(value: Any) -> tuple[str, str] | None:
    """Where a marker of Equinox is found. Its trees hold such objects, and compare them by identity."""
    if type(value) is object or str(type(value).__module__).startswith("equinox."):
        return _sentinels().get(id(value))
    return None


@functools.cache
def _sentinels() -> dict[int, tuple[str, str]]:
    importlib.import_module("equinox")
    return {
        id(value): (module, name)
        for module in sorted(filter(lambda name: name.startswith("equinox._module"), list(sys.modules)))
        for name, value in vars(sys.modules[module]).items()
        if type(value) is object or type(value).__name__ == "_Missing"
    }


def _has_public_name(value: Any) -> bool:
    module, name = (str(getattr(value, name, "")) for name in _NAMES)
    return (_is_ours(module) or _is_library(module)) and getattr(sys.modules.get(module), name, None) is value


def _is_ours(module: Any) -> bool:
    return str(module).partition(".")[0] in PACKAGES


def _is_library(module: Any) -> bool:
    return (package := str(module).partition(".")[0]) in _LIBRARIES or package in sys.stdlib_module_names
