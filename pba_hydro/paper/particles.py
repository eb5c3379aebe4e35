"""Figures 1 and 2: very hard particles in d = 2, by DSMC and in closed form."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dsmc
from pba_hydro.paper.curves import DSMC, POWER_LAW, THEORY, Curve
from pba_hydro.theory.cooling import cooling
from pba_hydro.theory.gas import Gas

_DIM = 2
_LAST_SURVIVORS = 100


class Campaign(NamedTuple):
    """The size of each ensemble, and the folder that keeps the finished ones for `resume`."""

    particles: int
    realizations: int
    folder: Path
    resume: bool = False

    def run(self, p: float, final_density: float, seed: int) -> dsmc.HomogeneousRun:
        path = self.folder / f"{self.realizations}x{self.particles}_p{p:g}_to{final_density:g}.npz"
        if self.resume and path.exists():
            return dsmc.HomogeneousRun.load(path)
        run = dsmc.homogeneous("vhp", p, _DIM, self.particles, self.realizations, final_density, seed)
        run.save(path, overwrite=True)
        return run


def exponent_curves(campaign: Campaign) -> list[Curve]:
    ps = np.arange(1, 11) / 10
    # A seed for each p keeps the errors of the points independent.
    measured = [campaign.run(p, 1e-2, seed).exponents() for seed, p in enumerate(ps.tolist(), start=1)]
    exact = [cooling(Gas("vhp", p, _DIM)) for p in ps]
    curves = []
    for name in ("gamma_n", "gamma_v"):
        values, errors = (
            np.array([getattr(one, key) for one in measured]) for key in (name, f"{name}_error")
        )
        curves.append(Curve(THEORY, "p", name, ps, np.array([getattr(state, name) for state in exact])))
        curves.append(Curve(DSMC, "p", name, ps, values, y_error=errors))
    return curves


def decay_curves(campaign: Campaign, p: float = 0.5) -> list[Curve]:
    run = campaign.run(p, _LAST_SURVIVORS / campaign.particles, seed=0)
    state = cooling(Gas("vhp", p, _DIM))
    t, t_error = _mean_and_error(run.time)
    tau = state.tau(t)
    quantities = {
        "density": (run.density, state.density(tau), state.gamma_n),
        "speed": (np.sqrt(run.temperature), np.sqrt(state.temperature(tau)), state.gamma_v),
    }
    curves = []
    for name, (samples, exact, exponent) in quantities.items():
        mean, error = _mean_and_error(samples)
        curves += [
            Curve(POWER_LAW, "t", name, t, float(np.asarray(exact)[-1]) * (t / t[-1]) ** -float(exponent)),
            Curve(THEORY, "t", name, t, np.asarray(exact)),
            Curve(DSMC, "t", name, t, mean, t_error, error),
        ]
    return curves


def _mean_and_error(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the realizations, and without t = 0, which a logarithmic axis cannot show."""
    later = samples[:, 1:]
    return later.mean(axis=0), later.std(axis=0, ddof=1) / math.sqrt(len(later))
