"""The two settings of JAX that importing either package changes."""

import contextlib
import os

import jax


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def configure_jax() -> None:
    """Turn on float64 and give each core a CPU device, unless the user has chosen otherwise."""
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    if jax.config.values["jax_num_cpu_devices"] < 0 and not _has_device_flag():
        # JAX refuses once it has computed anything; ensembles then use the devices that exist.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", _DefaultCount(usable_cores()))


def _has_device_flag() -> bool:
    return "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")


class _DefaultCount(int):
    """A number of devices that gives way to one in `XLA_FLAGS`, even if that is set after our import.

    When JAX starts, it prefers its setting to the flag if `setting >= 0`. NumPyro and Chex set the flag.
    """

    def __ge__(self, other: int) -> bool:
        return not _has_device_flag() and int(self) >= other
