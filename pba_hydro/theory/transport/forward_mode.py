"""Derivatives of a long calculation that has a single input."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

_Result = TypeVar("_Result")


def in_forward_mode(function: Callable[[Array], _Result]) -> Callable[[Array], _Result]:
    """`function` of a scalar, differentiated by multiplying with its slope, to any order.

    Reverse mode then has only that product to transpose, which is much quicker to compile.
    """

    def with_slope(x: Array) -> tuple[_Result, _Result]:
        return jax.jvp(function, (x,), (jnp.ones_like(x),))

    def rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Result, _Result]:
        value, slope = in_forward_mode(with_slope)(*primals)
        return value, jax.tree.map(lambda part: part * tangents[0], slope)

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(rule)
    return wrapped
