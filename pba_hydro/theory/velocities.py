"""The distribution of speeds in the cooling state, from which particles start."""

from typing import NamedTuple

import numpy as np

from pba_hydro.theory.gas import Gas
from pba_hydro.theory.models import MODELS

_POINTS = 2049
_FAINTEST = 1e-10  # of f(0). Here the table ends, while its relative error is still below 10⁻³


class SpeedDistribution(NamedTuple):
    """A table for the speed |v − u|/√T, whose mean square is the dimension.

    Attributes:
        speed: even steps from 0, out to where fewer than 10⁻⁸ of the particles lie beyond.
        density: the probability density of the speed, which includes the factor speed^(dim − 1).
        cumulative: its integral, rising from 0 to 1. To sample, use `np.interp(uniform, cumulative, speed)`.
    """

    speed: np.ndarray
    density: np.ndarray
    cumulative: np.ndarray


def speed_distribution(gas: Gas) -> SpeedDistribution | None:
    """The speeds of the cooling state, or None if it is Gaussian. Only the model, p and dim count."""
    model, p = MODELS[gas.model], float(gas.p)
    if model.gaussian or p == 0:
        return None
    if model.cooling_state is None:
        raise ValueError(f"the cooling state of {gas.model} is not tabulated; start it with maxwellian=True")
    f = model.cooling_state(p, gas.dim)
    speed = np.linspace(0, f.domain[1], _POINTS)
    speed = np.linspace(0, speed[np.argmax(f(speed) < _FAINTEST * f(0))], _POINTS)
    density = f * f.identity(f.domain) ** (gas.dim - 1)
    cumulative = density.integ(lbnd=0)(speed)
    cumulative -= cumulative[0]
    return SpeedDistribution(
        speed, np.maximum(density(speed), 0) / cumulative[-1], cumulative / cumulative[-1]
    )
