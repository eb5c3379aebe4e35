"""Expressions with a singular point, kept finite in value and in every derivative."""

import math
from collections.abc import Callable

from jaxtyping import Array, ArrayLike

from pba_hydro.harness.arrays import array_module

_SERIES_RADIUS = 0.03
_SERIES_TERMS = 12


def guarded(
    function: Callable[[Array], Array], x: ArrayLike, regular: ArrayLike, otherwise: ArrayLike = 0.0
) -> Array:
    """`function(x)` where `regular` holds, and `otherwise` elsewhere.

    A single `where` would still leak NaN into gradients, so `function` is given 1 at the other points.
    """
    xp = array_module(x, regular, otherwise)
    return xp.where(regular, function(xp.where(regular, x, 1.0)), otherwise)


def safe_sqrt(x: ArrayLike) -> Array:
    """√x, and 0 where x ≤ 0. NaN stays NaN."""
    xp = array_module(x)
    return guarded(xp.sqrt, x, ~xp.less_equal(x, 0))


def safe_reciprocal(x: ArrayLike) -> Array:
    """1/x, and 0 where x = 0."""
    xp = array_module(x)
    return guarded(xp.reciprocal, x, xp.not_equal(x, 0))


def expm1_ratio(x: ArrayLike) -> Array:
    """(exp(x) − 1)/x, which is 1 at x = 0."""
    return _with_series(lambda y: array_module(y).expm1(y) / y, x, lambda n: 1 / math.factorial(n + 1))


def log1p_ratio(x: ArrayLike) -> Array:
    """ln(1 + x)/x, which is 1 at x = 0."""
    return _with_series(lambda y: array_module(y).log1p(y) / y, x, lambda n: (-1) ** n / (n + 1))


def _with_series(function: Callable[[Array], Array], x: ArrayLike, term: Callable[[int], float]) -> Array:
    xp = array_module(x)
    near_zero = xp.abs(x) < _SERIES_RADIUS
    small = xp.where(near_zero, x, 0.0)
    series = xp.zeros_like(small)
    for n in reversed(range(_SERIES_TERMS)):
        series = series * small + term(n)
    return guarded(function, x, ~near_zero, series)
