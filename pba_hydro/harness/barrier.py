"""The one way in which the kernels steer XLA's fusion of loops."""

from typing import TypeVar

import jax

_Tree = TypeVar("_Tree")


def kept(value: _Tree) -> _Tree:
    """`value`, computed once. XLA would otherwise compute it anew inside each loop that uses it."""
    return jax.lax.optimization_barrier(value)
