"""The polynomial in p through stored solutions."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.polynomial import chebyshev

from pba_hydro.harness.arrays import array_module


def interpolated(p: Any, nodes: np.ndarray, rows: np.ndarray) -> Any:
    """The row at a NumPy or JAX `p`, from those at Chebyshev `nodes` between 0 and 1."""
    return _differentiable(nodes, rows)(p) if isinstance(p, jax.Array) else _lagrange(p, nodes, rows)


def _lagrange(p: Any, nodes: np.ndarray, rows: np.ndarray) -> Any:
    """Lagrange's formula, which is stable on Chebyshev nodes and exact at them, p = 0 included."""
    xp, same = array_module(p), np.eye(len(nodes), dtype=bool)
    gaps = np.where(same, 1, nodes[:, None] - nodes[None])
    weights = xp.where(same, 1, (p - nodes[None]) / gaps).prod(axis=1)
    return (weights[:, None] * rows).sum(axis=0)


def _differentiable(nodes: np.ndarray, rows: np.ndarray) -> Callable[[Any], Any]:
    """The interpolant, whose derivative is that of the slopes at the nodes: much less to compile."""
    function = jax.custom_jvp(lambda p: _lagrange(p, nodes, rows))

    def rule(tangent: Any, _value: Any, p: Any) -> Any:
        series = chebyshev.chebder(chebyshev.chebfit(2 * nodes - 1, rows, len(nodes) - 1), scl=2)
        return tangent * _differentiable(nodes, chebyshev.chebval(2 * nodes - 1, series).T)(p)

    function.defjvps(rule)
    return function
