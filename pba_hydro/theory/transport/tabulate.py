"""Remake the table of hard spheres, in a few seconds: `python -m pba_hydro.theory.transport.tabulate`."""

import json
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from pba_hydro.harness.output import replacing
from pba_hydro.theory.transport.coefficients import NAMES
from pba_hydro.theory.transport.collocation import Collocation
from pba_hydro.theory.transport.hard_spheres import TABLE

_NODES = 33  # values of p, between which the polynomial is then as accurate as the collocation
_ELASTIC_ZEROS = ("a2", "mu", "zeta_n", "chi_Tn", "chi_nn")  # exact, where collocation leaves 1e-10


def tabulate(d: int) -> dict[str, Any]:
    grid, ps = Collocation(d), (chebyshev.chebpts2(_NODES) + 1) / 2
    solutions = [grid.solve(p) for p in ps]
    columns = {name: [solution.coefficients[name] for solution in solutions] for name in NAMES}
    elastic = {"xi_n": (d + 2) / 4, "xi_T": (d + 2) / (8 * d), **dict.fromkeys(_ELASTIC_ZEROS, 0.0)}
    for name, exact in elastic.items():
        columns[name][0] = exact
    states = np.round([solution.state for solution in solutions], 14)
    return {"p": ps.tolist(), **columns, "edge": grid.edge, "state": (states + 0.0).tolist()}


if __name__ == "__main__":
    with replacing(TABLE) as draft:
        draft.write_text(json.dumps({d: tabulate(d) for d in (2, 3)}).replace("], ", "],\n") + "\n")
