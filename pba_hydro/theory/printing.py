"""Values as objects print them: a few numbers in full, and a large array by its shape and range."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from pba_hydro.harness.arrays import is_plain, is_traced


def brief(value: Any, digits: int = 6, most_listed: int = 3) -> str:
    if not isinstance(value, jax.Array | np.ndarray | np.number | float):
        return repr(value)  # JAX's transformations put anything in a leaf
    if not is_plain(value):
        kind = "traced" if is_traced(value) else "distributed"
        return f"<{kind}, shape {np.shape(value)}>" if np.ndim(value) else f"<{kind}>"
    array, number = np.asarray(value), f"{{:.{digits}g}}".format
    if array.size > most_listed and np.isrealobj(array):
        return f"<shape {array.shape}, from {number(array.min())} to {number(array.max())}>"
    return np.array2string(array, separator=", ", threshold=most_listed, formatter={"all": number})


def described(name: str, values: Mapping[str, Any]) -> str:
    """`name(key=value, ...)` for the theory's results, of which more is shown than of a field."""
    shown = (f"{key}={brief(value, digits=7, most_listed=24)}" for key, value in values.items())
    return f"{name}({', '.join(shown)})"
