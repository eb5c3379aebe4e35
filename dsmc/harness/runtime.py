"""JAX settings that importing either package applies."""

import contextlib
import functools
import importlib.abc
import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def configure_jax() -> None:
    """Apply the settings now, or as soon as JAX is imported: `pba-hydro --help` need not wait for it."""
    if "jax" in sys.modules:
        _apply(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _AfterImport())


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
