"""Remake the kinetic table, in a few minutes: `python -m pba_hydro.theory.transport.tabulate_waves`."""

import functools
import json
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from pba_hydro.harness.output import replacing
from pba_hydro.theory.boltzmann import ODD_IN_K, TABLE, longitudinal_reach, shear_reach
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.transport import sonine
from pba_hydro.theory.transport.collision_integrals import project
from pba_hydro.theory.transport.collocation import Collocation
from pba_hydro.theory.transport.slow_waves import SlowWaves, slow_waves

_HARMONICS, _STEPS, _DEGREE = 10, 36, 7
_POLYNOMIALS = {2: 32, 3: 22}  # the heat mode of elastic very hard disks needs the most
_SPEEDS, _EDGE = 64, 13.0

_grid = functools.cache(Collocation)


def waves_of(model: str, p: float, d: int, size: int, harmonics: int) -> tuple[SlowWaves, SlowWaves]:
    """In a basis of `size` Sonine polynomials about a Gaussian, or for hard spheres of that many speeds."""
    if model == "hard_spheres":
        gas = _grid(d, size, _EDGE, harmonics).linearised(p)
        return slow_waves(gas, np.repeat(np.arange(harmonics), size), p, d)
    rule, sizes = MODELS[model].rule(d), tuple(size - (ell + 1) // 2 for ell in range(harmonics))
    state: Any = sonine.GAUSSIAN
    basis = project(rule, d, sizes, len(state))
    return slow_waves(sonine.linearised(basis, d, state), basis.harmonic, p, d)


def tabulate(model: str, d: int) -> dict[str, Any]:
    nodes, size = (20, _SPEEDS) if model == "hard_spheres" else (32, _POLYNOMIALS[d])
    # These nodes leave out p = 1, where Maxwell particles do not relax and the equations are singular.
    ps = (chebyshev.chebpts1(nodes) + 1) / 2
    rows = [_series(*waves_of(model, p, d, size, _HARMONICS), p) for p in ps]
    return {"p": ps.tolist(), "series": (np.round(rows, 10) + 0.0).tolist()}


def _series(shear: SlowWaves, longitudinal: SlowWaves, p: float) -> np.ndarray:
    """For each power, the damping of shear and then the nine entries that `KineticWaves` describes."""
    x = np.arange(1, _STEPS + 1) / _STEPS

    def change(waves: SlowWaves, reach: float, power: Any) -> np.ndarray:
        M = waves.matrices(reach / _STEPS, _STEPS)
        return ((M[1:] - M[0]) / (reach * x[:, None, None]) ** power).reshape(_STEPS, -1)

    damping = -2 * change(shear, shear_reach(p), 2)
    transport = change(longitudinal, longitudinal_reach(p), 2 - ODD_IN_K)
    return np.polyfit(x**2, np.hstack([damping, transport]), _DEGREE).ravel()


if __name__ == "__main__":
    models = [name for name, model in MODELS.items() if model.gaussian or name == "hard_spheres"]
    tables = {f"{model} {d}": tabulate(model, d) for model in models for d in (2, 3)}
    with replacing(TABLE) as draft:
        draft.write_text(json.dumps(tables, separators=(",", ":")).replace("],", "],\n") + "\n")
