"""JAX settings that importing either package applies."""

import contextlib
import dis
import functools
import importlib.abc
import importlib.util
import inspect
import os
import sys
import sysconfig
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from dsmc.harness.concerns import warn_user


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def configure_jax() -> None:
    """Apply the settings now, or as soon as JAX is imported: `pba-hydro --help` need not wait for it."""
    if "jax" in sys.modules:
        jax = sys.modules["jax"]
        if (
            "JAX_ENABLE_X64" not in os.environ
            and not jax.config.jax_enable_x64
            and _mentions("jax_enable_x64")
        ):
            warn_user(
                "this import turns jax_enable_x64 on, and your program had turned it off. To keep float32, "
                "set it after the import, or set the environment variable JAX_ENABLE_X64=0."
            )
        _apply(jax)
    else:
        sys.meta_path.insert(0, _AfterImport())


def _mentions(setting: str) -> bool:
    """Whether the user's code has named `setting` so far. JAX does not record who chose a value."""
    frame, running = inspect.currentframe(), set()
    while frame := frame and frame.f_back:
        running.add(frame.f_code.co_filename)
        if frame.f_globals is not globals() and setting in frame.f_code.co_consts:
            steps = dis.get_instructions(frame.f_code)
            if any(step.argval == setting and step.offset < frame.f_lasti for step in steps):
                return True
        if any(setting in cell for cell in frame.f_globals.get("_ih", [])[:-1]):  # a notebook's earlier cells
            return True
    libraries = sysconfig.get_path("stdlib"), str(Path(__file__).parents[1])
    files = {getattr(module, "__dict__", {}).get("__file__") or "" for module in list(sys.modules.values())}
    own = [Path(file) for file in files - running if file.endswith(".py") and not file.startswith(libraries)]
    own = [file for file in own if not {"site-packages", "dist-packages"} & set(file.parts)]
    with contextlib.suppress(OSError):
        return any(f"{setting}{quote}".encode() in file.read_bytes() for file in own for quote in "'\"")
    return False


def _apply(jax: Any) -> None:
    """Turn on float64 and give each core a CPU device, unless the user has chosen otherwise."""
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    forced = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and not forced:
        # JAX refuses once it has computed anything; ensembles then use the devices that exist.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", usable_cores())


class _AfterImport(importlib.abc.MetaPathFinder):
    searching = False

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name != "jax" or self.searching:
            return None
        self.searching = True
        spec: Any = importlib.util.find_spec(name)
        self.searching = False
        if spec is None:
            return None
        execute = spec.loader.exec_module

        def execute_and_apply(module: ModuleType) -> None:
            execute(module)
            _apply(module)

        spec.loader.exec_module = execute_and_apply
        return spec
