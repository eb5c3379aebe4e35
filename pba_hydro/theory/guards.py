"""Expressions with a singular point, kept finite in value and in every derivative."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

_SERIES_RADIUS = 0.03
_SERIES_TERMS = 12


def guarded(
    function: Callable[[Array], Array], x: ArrayLike, regular: ArrayLike, otherwise: ArrayLike = 0.0
) -> Array:
    """`function(x)` where `regular` holds, and `otherwise` elsewhere.

    A single `where` would still leak NaN into gradients, so `function` is given 1 at the other points.
    """
    return jnp.where(regular, function(jnp.where(regular, x, 1.0)), otherwise)


def safe_sqrt(x: ArrayLike) -> Array:
    """√x, and 0 where x ≤ 0. NaN stays NaN."""
    return guarded(jnp.sqrt, x, ~jnp.less_equal(x, 0))


def safe_reciprocal(x: ArrayLike) -> Array:
    """1/x, and 0 where x = 0."""
    return guarded(jnp.reciprocal, x, jnp.not_equal(x, 0))


def expm1_ratio(x: ArrayLike) -> Array:
    """(exp(x) − 1)/x, which is 1 at x = 0."""
    return _with_series(lambda y: jnp.expm1(y) / y, x, lambda n: 1 / math.factorial(n + 1))


def log1p_ratio(x: ArrayLike) -> Array:
    """ln(1 + x)/x, which is 1 at x = 0."""
    return _with_series(lambda y: jnp.log1p(y) / y, x, lambda n: (-1) ** n / (n + 1))


def _with_series(function: Callable[[Array], Array], x: ArrayLike, term: Callable[[int], float]) -> Array:
    near_zero = jnp.abs(x) < _SERIES_RADIUS
    small = jnp.where(near_zero, x, 0.0)
    series = jnp.zeros_like(small)
    for n in reversed(range(_SERIES_TERMS)):
        series = series * small + term(n)
    return guarded(function, x, ~near_zero, series)
