"""Values as objects print them: a few numbers in full, and a large array by its shape and range."""

from typing import Any

import jax
import numpy as np

from pba_hydro.harness.arrays import is_plain

_MOST_LISTED = 3


def brief(value: Any) -> str:
    if not isinstance(value, jax.Array | np.ndarray | np.number | float):
        return repr(value)  # JAX's transformations put anything in a leaf
    if not is_plain(value):
        return (
            f"<{'traced' if isinstance(value, jax.core.Tracer) else 'distributed'}, shape {np.shape(value)}>"
        )
    array = np.asarray(value)
    if array.ndim == 0:
        return f"{array:.6g}"
    if array.size == 0 or (array.ndim == 1 and array.size <= _MOST_LISTED):
        return f"[{', '.join(f'{number:.6g}' for number in array.ravel())}]"
    return f"<shape {array.shape}, from {array.min():.6g} to {array.max():.6g}>"
