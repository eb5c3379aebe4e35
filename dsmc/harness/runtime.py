"""JAX settings that importing either package applies."""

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
    devices_chosen = jax.config.values[
        "jax_num_cpu_devices"
    ] >= 0 or "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if not devices_chosen:
        # JAX refuses once it has computed anything; ensembles then use the devices that exist.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", usable_cores())
