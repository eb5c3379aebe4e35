"""Converged hard spheres at any p: the polynomial in p through the solutions that `tabulate` has stored."""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.transport.coefficients import NAMES
from pba_hydro.theory.transport.interpolation import interpolated

TABLE = Path(__file__).with_suffix(".json")


def coefficients(p: Any, d: int) -> dict[str, Any]:
    table = _table(d)
    rows = np.stack([table[name] for name in NAMES], axis=1)
    values = interpolated(p, table["p"], rows)
    return dict(zip(NAMES, array_module(values).unstack(values), strict=True))


def cooling_state(p: float, d: int) -> Chebyshev:
    """The distribution f of c = (v − u)/√T, as a function of |c|."""
    table = _table(d)
    values, edge = interpolated(p, table["p"], table["state"]), float(table["edge"])
    points = 2 * len(values)
    terms = chebyshev.chebvander(chebyshev.chebpts1(points), points - 1)
    series = np.concatenate([values[::-1], values]) @ terms / (terms**2).sum(axis=0)
    return Chebyshev(series, domain=(-edge, edge))


@functools.cache
def _table(d: int) -> dict[str, np.ndarray]:
    return {name: np.array(values) for name, values in json.loads(TABLE.read_text())[str(d)].items()}
