"""Converged hard spheres at any p: the polynomial in p through the solutions that `tabulate` has stored."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.transport.coefficients import NAMES

TABLE = Path(__file__).with_suffix(".json")


def coefficients(p: Any, d: int) -> dict[str, Any]:
    table = _table(d)
    rows = np.stack([table[name] for name in NAMES], axis=1)
    values = (
        _differentiable(table["p"], rows)(p)
        if isinstance(p, jax.Array)
        else _interpolated(p, table["p"], rows)
    )
    return dict(zip(NAMES, array_module(values).unstack(values), strict=True))


def cooling_state(p: float, d: int) -> Chebyshev:
    """The distribution f of c = (v − u)/√T, as a function of |c|."""
    table = _table(d)
    values, edge = _interpolated(p, table["p"], table["state"]), float(table["edge"])
    points = 2 * len(values)
    terms = chebyshev.chebvander(chebyshev.chebpts1(points), points - 1)
    series = np.concatenate([values[::-1], values]) @ terms / (terms**2).sum(axis=0)
    return Chebyshev(series, domain=(-edge, edge))


def _interpolated(p: Any, nodes: np.ndarray, rows: np.ndarray) -> Any:
    """Lagrange's formula, which is stable on Chebyshev nodes and exact at them, p = 0 included."""
    xp, same = array_module(p), np.eye(len(nodes), dtype=bool)
    gaps = np.where(same, 1, nodes[:, None] - nodes[None])
    weights = xp.where(same, 1, (p - nodes[None]) / gaps).prod(axis=1)
    return (weights[:, None] * rows).sum(axis=0)


def _differentiable(nodes: np.ndarray, rows: np.ndarray) -> Callable[[Any], Any]:
    """The interpolant, whose derivative is that of the slopes at the nodes: much less to compile."""
    function = jax.custom_jvp(lambda p: _interpolated(p, nodes, rows))

    def rule(tangent: Any, _value: Any, p: Any) -> Any:
        series = chebyshev.chebder(chebyshev.chebfit(2 * nodes - 1, rows, len(nodes) - 1), scl=2)
        return tangent * _differentiable(nodes, chebyshev.chebval(2 * nodes - 1, series).T)(p)

    function.defjvps(rule)
    return function


@functools.cache
def _table(d: int) -> dict[str, np.ndarray]:
    return {name: np.array(values) for name, values in json.loads(TABLE.read_text())[str(d)].items()}
