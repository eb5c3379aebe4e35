"""The choice between NumPy, which has nothing to compile, and JAX, which alone can take traced values."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name


def is_traced(values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def is_staging() -> bool:
    """Whether JAX is recording a program, as inside `jit`, where even constants are traced."""
    return is_traced(checkpoint_name(0.0, "probe"))


def is_plain(values: Any) -> bool:
    """Whether NumPy can read all of `values`: none is traced, or spread over several processes."""
    return not any(
        isinstance(leaf, jax.core.Tracer) or not getattr(leaf, "is_fully_addressable", True)
        for leaf in jax.tree.leaves(values)
    )


def array_module(*values: Any) -> Any:
    """`numpy` if it can read all of `values`, and otherwise `jax.numpy`."""
    return np if is_plain(values) else jnp


def on_host(array: Any) -> Any:
    """A NumPy view of `array` where that is free. Otherwise `array` itself."""
    is_free = not is_traced(array) and jax.default_backend() == "cpu"
    return np.asarray(array) if is_free and getattr(array, "is_fully_replicated", True) else array


def on_device(values: Any) -> Any:
    """The leaves of `values` as arrays of JAX's default float type, without compiling anything."""
    real = jax.dtypes.canonicalize_dtype(float)
    with jax.ensure_compile_time_eval():
        return jax.device_put(jax.tree.map(lambda leaf: np.array(leaf, real), values))
