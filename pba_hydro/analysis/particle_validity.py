"""Watch a particle run for what would bias its numbers, and warn once of each."""

import math

import numpy as np

from dsmc.models import MODELS, Model
from dsmc.spatial.realizations import Snapshot
from pba_hydro.analysis.observables import NO_SIGNAL, Waves
from pba_hydro.analysis.validity import ResolutionWarning
from pba_hydro.harness.concerns import Concerns
from pba_hydro.problem.box import Box, stretch_rate
from pba_hydro.problem.fields import FIELD_NAMES, Fields
from pba_hydro.results.particle_frames import healthy, without_failures
from pba_hydro.theory.gas import Gas

_MISSED_LIMIT = 1e-3  # of all collisions
_DAMPING_LIMIT = 0.02  # of a wave's initial amplitude
_VISCOSITY_LIMIT = 0.05
_CORRELATION_LIMIT = 0.01
_FEWEST_IN_OUTPUT_CELL = 20
# Measured on uniform gases: the larger of the biases of density and temperature is between a quarter and
# a half of `Biases.depletion`, and smaller for Maxwell particles at small p.
_BIAS_PER_DEPLETION = 1 / 3


def rough_viscosity(model: Model, p: float, dim: int) -> float:
    """The kinematic viscosity at n = T = 1, as one over the rate at which a Maxwellian loses a small stress.

    It is the first Sonine order, good to about 15%, and needs only the collision rule. The gas's own η may be
    overridden or unconverged.
    """
    power, (second, fourth) = model.speed_power, model.scattering.cosine_moments(dim)
    fast = (dim + power) * (dim + power + 2) / (dim * (dim + 2))  # ⟨K g⁴⟩/(⟨K⟩⟨g⁴⟩)
    scattering = 2 * fast * dim / (dim - 1) * (second - fourth)
    annihilation = (1 + fast) / 2 - power / (4 * dim)  # the last term is the gas's cooling
    return 1 / (model.mean_rate(dim) * ((1 - p) * scattering + p * annihilation))


class ParticleWatch:
    """Lengths and times are in the units of the start, as the particles see them."""

    def __init__(self, gas: Gas, box: Box, fields: Fields, first_weight: float) -> None:
        arrays = [np.asarray(getattr(fields, name)) for name in FIELD_NAMES]
        grid = tuple(range(-len(box.shape), 0))
        has_signal = max(array.std(axis=grid).max() for array in arrays) > NO_SIGNAL
        density, velocity, temperature = arrays
        typical = Waves(box).describe(
            density=density, velocity=velocity, temperature=temperature, stretch=density.mean()
        )["knudsen"]
        self._wavenumbers = np.array([2 * np.pi / np.asarray(box.lengths).max(), typical]) * has_signal
        self._viscosity = (
            rough_viscosity(MODELS[gas.model], float(gas.p), gas.dim)
            * np.sqrt(temperature.mean())
            / density.mean()
        )
        self._stretch_rate, self._first_weight = float(stretch_rate(gas, box)), first_weight
        self.concerns = Concerns(dict.fromkeys(("output", "cells", "correlations"), ResolutionWarning))

    def biases(self, snapshot: Snapshot, elapsed: float) -> dict[str, float]:
        """The variables of a frame that estimate its biases. `elapsed` is the τ since the start."""
        blur, depletion = (float(part.mean()) for part in without_failures(snapshot).biases)
        return {
            "extra_viscosity": blur / self._diffused(elapsed) if blur else 0.0,
            "correlation_bias": _BIAS_PER_DEPLETION * depletion,
        }

    def check(self, snapshot: Snapshot, tau: float, elapsed: float) -> None:
        when = f"at tau = {tau:.4g}"
        if broken := np.flatnonzero(~healthy(snapshot)).tolist():
            self.concerns.note(
                "failed",
                len(broken),
                f"{when} the realizations {broken} have broken down. They are left out, and counted in "
                "the variable `failed`.",
            )
        snapshot = without_failures(snapshot)
        missed, collisions = snapshot.tally.missed.sum(), snapshot.tally.collisions.sum()
        if missed > _MISSED_LIMIT * collisions + 3:
            self.concerns.note(
                "bound",
                missed / (missed + collisions),
                f"{when} pairs above the rate bound have lost {missed / (missed + collisions):.2%} of all "
                "collisions. Lower time_step.",
            )
        per_cell = snapshot.survivors.sum(dtype=float) / snapshot.sums[0, 0].size
        if per_cell < _FEWEST_IN_OUTPUT_CELL or not snapshot.sums[:, 0].any(axis=0).all():
            self.concerns.note(
                "output",
                -per_cell,
                f"{when} an output cell holds {per_cell:.3g} particles on average, over all realizations. "
                "The temperature of a cell with M particles reads low by 1/M, and an empty cell reads 0. Use "
                "more particles or realizations, or a coarser grid.",
            )
        if len(snapshot.weight) == 1 and snapshot.weight[0] < 0.75 * self._first_weight:
            self.concerns.note(
                "single",
                0,
                f"{when} the population has been refilled, and the errors of a single realization are too "
                "small, as they only count particles. Use several realizations.",
            )
        extra, correlation = self.biases(snapshot, elapsed).values()
        damping = self._extra_damping(extra, tau, elapsed)
        if damping > _DAMPING_LIMIT or (damping > 0 and extra > _VISCOSITY_LIMIT):
            self.concerns.note(
                "cells",
                extra,
                f"{when} the width of the collision cells has added about {extra:.0%} to the viscosity; the "
                "variable `extra_viscosity` follows it. Use more particles or a smaller box, and no "
                "cell_size above its default.",
            )
        if correlation > _CORRELATION_LIMIT:
            self.concerns.note(
                "correlations",
                correlation,
                f"{when} so few particles share a mean free path that their correlations may have raised the "
                f"density and temperature by {correlation:.1%}; the variable `correlation_bias` follows it. "
                "Use more particles, or a smaller box.",
            )

    def _diffused(self, elapsed: float) -> float:
        """The time integral of the gas's own kinematic viscosity."""
        rate = self._stretch_rate
        return self._viscosity * (math.expm1(2 * rate * elapsed) / (2 * rate) if rate else elapsed)

    def _extra_damping(self, extra_viscosity: float, tau: float, elapsed: float) -> float:
        """What the extra viscosity has taken from the waves, as a share of their initial amplitude."""
        decay = (self._wavenumbers * math.exp(self._stretch_rate * (tau - elapsed))) ** 2 * self._diffused(
            elapsed
        )
        return float((np.exp(-decay) * -np.expm1(-decay * extra_viscosity)).max())
