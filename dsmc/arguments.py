"""Checks of the arguments that every particle run takes. Each returns a plain Python value."""

import math
from typing import Any

import numpy as np


def real_number(name: str, value: Any, expected: str = "a finite number") -> float:
    """`value` as a float, from any real scalar of Python, NumPy, JAX or xarray."""
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not math.isfinite(array):
        raise ValueError(f"{name} must be {expected}, got {value!r}")
    return float(array)


def positive_number(name: str, value: Any) -> float:
    number = real_number(name, value, "a positive finite number")
    if number <= 0:
        raise ValueError(f"{name} must be a positive finite number, got {value!r}")
    return number


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int. Whole floats such as 1e6 pass."""
    expected = f"a whole number of at least {minimum}"
    exact = isinstance(value, int | np.integer) and not isinstance(value, bool)
    number = int(value) if exact else real_number(name, value, expected)
    if number != int(number) or number < minimum:
        raise ValueError(f"{name} must be {expected}, got {value!r}")
    return int(number)


def probability(p: Any) -> float:
    expected = "a probability between 0 and 1"
    number = real_number("p", p, expected)
    if not 0 <= number <= 1:
        raise ValueError(f"p must be {expected}, got {p!r}")
    return number


def dimension(dim: Any) -> int:
    if real_number("dim", dim, "2 or 3") not in (2, 3):
        raise ValueError(f"dim must be 2 or 3, got {dim!r}")
    return int(dim)


def random_seed(seed: Any) -> int:
    number = whole_number("seed", seed, minimum=0)
    if number >= 2**64:
        raise ValueError(f"seed must be below 2**64, got {seed!r}")
    return number
