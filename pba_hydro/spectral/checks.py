"""Checks on arguments that may be traced."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pba_hydro.theory.checks import is_traced


def as_floats(name: str, value: Any) -> Array:
    """`value` in JAX's default float type, so that lists, integers and float32 share compiled code."""
    try:
        if not (is_traced(value) or isinstance(value, jax.Array)):
            value = np.asarray(value)
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers in a regular array, got {value!r:.80}") from None
    if jnp.iscomplexobj(array):
        raise ValueError(f"{name} must be real, got complex numbers")
    return jnp.asarray(array, dtype=float)


def require(value: Array, is_valid: Callable[[ModuleType, Any], Any], message: str) -> Array:
    """`value`, once `is_valid(array_module, value)` holds everywhere. Traced values fail at run time."""
    if is_traced(value):
        return eqx.error_if(value, ~jnp.all(is_valid(jnp, value)), message)
    # NumPy spares a compilation, but cannot read an array that is spread over several processes.
    with jax.ensure_compile_time_eval():
        valid = is_valid(np, np.asarray(value)) if value.is_fully_addressable else is_valid(jnp, value)
        if valid.all():
            return value
    if value.size <= 8:
        raise ValueError(f"{message}, got {value.tolist()}")
    index = tuple(int(i) for i in np.unravel_index(int(valid.argmin()), valid.shape))
    raise ValueError(f"{message}, but holds {float(value[index]):g} at index {index}")


def positive(xp: ModuleType, value: Any) -> Any:
    return xp.isfinite(value) & (value > 0)


def finite(xp: ModuleType, value: Any) -> Any:
    return xp.isfinite(value)


def as_scalar(name: str, value: Any) -> Array:
    scalar = as_floats(name, value)
    if scalar.ndim:
        raise ValueError(f"{name} must be one number, got shape {scalar.shape}. Use jax.vmap for several")
    return require(scalar, finite, f"{name} must be finite")


def as_count(name: str, value: Any, minimum: int | None = None) -> int:
    """A whole number, however it is spelled: 64, 64.0 or 1e6."""
    try:
        whole = not isinstance(value, bool | str) and int(value) == value
    except (TypeError, ValueError, OverflowError):
        whole = False
    if not whole or (minimum is not None and value < minimum):
        bound = "" if minimum is None else f" >= {minimum}"
        raise ValueError(f"{name} must be a whole number{bound}, got {value!r}")
    return int(value)


def as_times(tau: Any) -> Array:
    times = as_floats("tau", tau)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(
            f"tau must list the output times, beginning with that of the start, as in [0, 10, 20]; "
            f"got shape {times.shape}"
        )
    times = require(times, lambda xp, t: xp.isfinite(t) & (t >= 0), "tau must be finite and not negative")
    return require(
        times, lambda xp, t: xp.diff(t, prepend=-1.0) > 0, "tau must be sorted, strictly increasing"
    )
