"""Decay exponents from the histories of a run.

In a scaling state dn/dt ∝ −n²√T, so gamma_n + gamma_v = 1, and the slope s of ln T against ln n gives
gamma_n = 1/(1 + s/2). Time does not enter, and neither does its unknown offset in n ∝ (t + t0)^(−gamma_n).

Each interval between two samples gives one slope, and a gas that starts in its scaling state needs only
their weighted mean. Any other has a *transient*: against the *decay* z = −ln n, its slope is fitted by
s + a exp(−rate · z). The rate is known only roughly, so several are tried, and weighted by how well they fit.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsmc.models import MODELS
from dsmc.uniform.case import DECAY_PER_SAMPLE
from dsmc.uniform.copies import redundancy
from pba_hydro.harness.arguments import positive_number

if TYPE_CHECKING:
    from dsmc.uniform.result import HomogeneousRun

# None of these constants is derived. They are choices, and `validation.homogeneous` checks their joint
# effect: that the stated errors cover 68% of repeated runs, and that hard spheres match a C program.
_FEWEST_PARTICLES = 50  # independent ones, in a sample that is used
_FEWEST_INTERVALS_IN_TRANSIENT = 4
# The expected counting noise weighs as much as this many realizations' scatter. That steadies the error of a
# small ensemble, and gives one to a lone realization.
_COUNTING_WEIGHT = 4
# Allowances for two biases in gamma_n: that of the time step, for very hard disks at one step a sample, and
# that of the rate bound, if every collision were above it.
_STEP_BIAS, _BOUND_BIAS = 1.5e-5, 0.15
# The rates that are tried, over `_slowest_rate`.
_RATE_FACTORS = np.geomspace(0.8, 2, 9)
# A transient is not quite one exponential, so this share of what is extrapolated counts as error.
_EXTRAPOLATION_ERROR = 0.15
# The fit skips the early, faster parts of a transient. That is this share of the run or this many e-folds of
# the slowest part, whichever is less, and more from the user's own start, which can be far from scaling.
_SKIPPED_FROM_MAXWELLIAN, _SKIPPED_FROM_OWN_START = (0.2, 2), (0.5, 8)


@dataclass(frozen=True)
class Exponents:
    """n ∝ t^(−gamma_n) and √T ∝ t^(−gamma_v) at late times.

    Attributes:
        gamma_n_error, gamma_v_error: Standard errors, which include the known biases.
        extrapolation: How far gamma_n lies from its value at the end of the run, because the gas had not
            yet forgotten its start.
    """

    gamma_n: float
    gamma_v: float
    gamma_n_error: float
    gamma_v_error: float
    extrapolation: float


class _Intervals(NamedTuple):
    """From one sample to the next: `slopes` for each realization, the rest for a typical one."""

    slopes: np.ndarray
    variance: np.ndarray
    """Of a slope, from counting."""
    independent_particles: np.ndarray
    decay: np.ndarray
    """At the middle."""


class _Fit(NamedTuple):
    slope: float
    """In the limit, with its `variance`."""
    variance: float
    transient: float
    """What is left of it in the last interval's slope."""
    chi_squared: float


def estimate_exponents(run: "HomogeneousRun", below: float | None) -> Exponents:
    if run.p == 0:
        raise ValueError("at p = 0 nothing decays, so there are no exponents: run with p > 0")
    # Particles that vanish whatever their speed keep their temperature, from any start.
    model = MODELS[run.model]
    scaling = model.speed_power == 0 or (model.stays_maxwellian and run.maxwellian_start)
    intervals, slowest_rate = _intervals(run), _slowest_rate(run)
    if below is not None:
        skipped = -math.log(positive_number("below", below))
    elif scaling:
        skipped = 0
    else:
        share, relaxations = _SKIPPED_FROM_MAXWELLIAN if run.maxwellian_start else _SKIPPED_FROM_OWN_START
        skipped = min(share * intervals.decay.max(initial=0), relaxations / slowest_rate)
    intervals = _Intervals(*(array[..., intervals.decay > skipped] for array in intervals))
    needed = 1 if scaling else _FEWEST_INTERVALS_IN_TRANSIENT
    if len(intervals.decay) < needed or not len(intervals.slopes):
        raise ValueError(
            f"the exponents need {needed + 1} samples of at least {_FEWEST_PARTICLES} independent, unequal "
            f"particles from density {math.exp(-skipped):.3g} down, and this run has fewer. Use more "
            "particles, or a lower final_density."
        )

    rates = [None] if scaling else slowest_rate * _RATE_FACTORS
    slope, variance, transient, chi_squared = np.array([_fit(intervals, rate) for rate in rates]).T
    likelihood = np.exp((chi_squared.min() - chi_squared) / 2)
    likelihood /= likelihood.sum()
    mean, remaining = likelihood @ slope, likelihood @ transient
    # Disagreement between the rates counts as error too.
    total_variance = likelihood @ (variance + (slope - mean) ** 2) + (_EXTRAPOLATION_ERROR * remaining) ** 2

    gamma_n = float(1 / (1 + mean / 2))
    error = math.hypot(gamma_n**2 / 2 * math.sqrt(total_variance), _scheme_error(run))
    return Exponents(gamma_n, 1 - gamma_n, error, error, float(gamma_n - 1 / (1 + (mean + remaining) / 2)))


def _slowest_rate(run: "HomogeneousRun") -> float:
    """A rough, empirical rate at which a transient fades in each e-fold of density.

    One part is from annihilation, and one from the (1 − p)/p elastic collisions of a particle in that time.
    """
    return 0.7 / run.dim + 0.25 * (1 - run.p) / run.p


def _scheme_error(run: "HomogeneousRun") -> float:
    """What no number of particles removes. The step is of fourth order."""
    step = -np.log(run.density[run.density > 0].min()) / run.steps.max() / DECAY_PER_SAMPLE
    exceeded = run.bound_violations.sum() / run.collisions.sum()
    return _STEP_BIAS * MODELS[run.model].speed_power / run.dim * step**4 + _BOUND_BIAS * exceeded


def _intervals(run: "HomogeneousRun") -> _Intervals:
    """Those with enough particles, of the realizations that lived through them."""
    alive = run.temperature > 0  # by realization and sample
    alive[:, 1:] &= run.density[:, 1:] < run.density[:, :-1]
    members = np.maximum(alive.sum(axis=0), 1)
    survivors = (run.survivors * alive).sum(axis=0) / members
    typical_density = np.where(survivors > 0, (run.density * alive).sum(axis=0) / members, 1)
    copies = redundancy(run.model, run.p, typical_density) if run.refill else np.ones_like(survivors)
    end = np.logical_and.accumulate(survivors / copies >= _FEWEST_PARTICLES).sum()

    rows = alive[:, :end].all(axis=1)
    density, temperature, count = (
        array[rows, :end] for array in (run.density, run.temperature, run.survivors)
    )
    # T is measured about the sample's own mean velocity, which takes one particle's share of it.
    slopes = np.diff(np.log(temperature * count / (count - 1))) / np.diff(np.log(density))

    decay = -np.log(typical_density[:end])
    widths = np.diff(decay)
    particles = survivors[1:end] * np.exp(widths / 2)
    independent = particles / copies[1:end]
    # Each of the N·width/2 pairs that vanish takes an energy of variance (d + x/2) T² out of N d T/2.
    power = MODELS[run.model].speed_power
    variance = (2 * run.dim + power) / (run.dim**2 * widths * (independent if power else particles))
    return _Intervals(slopes, variance, independent, decay[1:] - widths / 2)


def _fit(intervals: _Intervals, rate: float | None) -> _Fit:
    """Weighted least squares of the slopes by a constant, and by a transient that fades at `rate`."""
    slopes, variance, independent_particles, decay = intervals
    terms = [np.ones_like(decay)] + ([] if rate is None else [np.exp(-rate * (decay - decay[0]))])
    design, noise = np.stack(terms, axis=1), np.sqrt(variance)
    solver = np.linalg.pinv(design / noise[:, np.newaxis]) / noise
    realizations, weights = len(slopes), solver[0]
    limits = slopes @ weights  # each realization's own constant
    fitted = design @ (solver @ slopes.mean(axis=0))
    chi_squared = realizations * np.sum((slopes.mean(axis=0) - fitted) ** 2 / variance)

    scatter = np.sum((limits - limits.mean()) ** 2)
    pooled = (scatter + _COUNTING_WEIGHT * weights**2 @ variance) / (realizations - 1 + _COUNTING_WEIGHT)
    # A χ² over three standard deviations too high means that the history is not of the assumed form.
    freedom = max(len(decay) - len(terms), 1)
    misfit = max(1, (chi_squared - 3 * math.sqrt(2 * freedom)) / freedom)
    # A population of N biases each slope by the order of 1/N.
    finite_size = np.abs(weights) @ (1 / independent_particles)
    total = pooled * misfit / realizations + finite_size**2
    return _Fit(limits.mean(), total, fitted[-1] - limits.mean(), chi_squared / misfit)
