"""Decay exponents from the histories of a run."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from dsmc.cooling.result import HomogeneousRun


class Exponents(NamedTuple):
    gamma_n: float
    gamma_v: float
    gamma_n_error: float
    gamma_v_error: float


def estimate_exponents(run: "HomogeneousRun", below: float | None) -> Exponents:
    if below is None:
        scaling = run.maxwellian_start and run.model != "hard_spheres"
        below = 1 if scaling else math.sqrt(run.density[:, -1].mean())
    weights = run.survivors[:, 1:].mean(axis=0) * (run.density[:, :-1].mean(axis=0) <= below)
    slopes = np.diff(np.log(run.temperature)) @ weights / (np.diff(np.log(run.density)) @ weights)
    gamma_n = float(1 / (1 + slopes.mean() / 2))
    error = float(gamma_n**2 / 2 * slopes.std(ddof=1) / math.sqrt(len(slopes)))
    return Exponents(gamma_n, 1 - gamma_n, error, error)
