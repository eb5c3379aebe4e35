"""Checks of numerical arguments that work on plain values and under JAX transformations alike."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def real_array(name: str, value: Any, *, scalar: bool = False) -> Any:
    """`value` as floats of JAX's default width: a NumPy array unless it is traced."""
    expected = "one real number" if scalar else "a real number or an array of them"
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be {expected}, got {value!r}") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be {expected}, got {value!r}")
    if scalar and array.ndim:
        raise ValueError(f"{name} must be {expected}, got shape {array.shape}; use jax.vmap for many")
    return array.astype(jnp.result_type(float))


def checked(
    name: str, value: Any, expected: str, is_valid: Callable[[Any], Any], *, scalar: bool = False
) -> Array:
    """`value` as a float array, once it is finite and `is_valid`.

    A known value raises ValueError at once. Under `jit` or `vmap` the error comes when the code runs.
    """
    array = real_array(name, value, scalar=scalar)
    valid = (abs(array) < np.inf) & is_valid(array)
    message = f"{name} must be {expected}"
    try:
        all_valid = bool(valid.all())
    except jax.errors.ConcretizationTypeError:
        return eqx.error_if(array, ~valid, message)
    if not all_valid:
        raise ValueError(message if is_traced(array) else f"{message}, got {array[~valid][0]:g}")
    return jnp.asarray(array)
