"""Watch a particle run for what would bias its numbers, and warn once of each."""

import math
import warnings

import numpy as np

from dsmc.spatial.realizations import Snapshot
from pba_hydro.runs.diagnostics import NO_SIGNAL, Waves
from pba_hydro.runs.particle_frames import healthy, without_failures
from pba_hydro.runs.validity import ResolutionWarning
from pba_hydro.spectral.box import Box, stretch_rate
from pba_hydro.spectral.fields import FIELD_NAMES, Fields
from pba_hydro.theory.gas import Gas

_MISSED_LIMIT = 1e-3  # of all collisions
_DAMPING_LIMIT = 0.02  # of a wave's initial amplitude
_DENSITY_BIAS_LIMIT = 0.01
_FEWEST_IN_OUTPUT_CELL = 20
# Measured: after a tenfold thinning the density is high by about this, times p, times the width of a
# collision cell in mean free paths over its particles. See docs/validation.md.
_DISCRETENESS = 0.13
_CALLER = 6  # stack frames from a warning up to the user's call of simulate_particles


class ParticleWatch:
    """Lengths and times are in the units of the start, as the particles see them."""

    def __init__(self, gas: Gas, box: Box, fields: Fields, first_weight: float) -> None:
        arrays = [np.asarray(getattr(fields, name)) for name in FIELD_NAMES]
        grid = tuple(range(-len(box.shape), 0))
        has_signal = max(array.std(axis=grid).max() for array in arrays) > NO_SIGNAL
        typical = Waves(box).describe(arrays[0], arrays[1], arrays[2], stretch=arrays[0].mean())["knudsen"]
        self._wavenumbers = np.array([2 * np.pi / float(box.lengths.max()), typical]) * has_signal
        self._p, self._viscosity = float(gas.p), float(gas.coefficients.eta) / 2
        self._stretch_rate, self._first_weight = float(stretch_rate(gas, box)), first_weight
        self._discreteness = 0.0
        self._warned: set[str] = set()

    def check(self, snapshot: Snapshot, tau: float, elapsed: float) -> None:
        """`elapsed` is the rescaled time since the start."""
        when = f"at tau = {tau:.4g}"
        if broken := np.flatnonzero(~healthy(snapshot)).tolist():
            self._warn(
                f"failed {broken}",
                f"{when} the realizations {broken} have broken down. They are left out, and counted in "
                "the variable `failed`.",
            )
        snapshot = without_failures(snapshot)
        missed, collisions = snapshot.tally.missed.sum(), snapshot.tally.collisions.sum()
        if missed > _MISSED_LIMIT * collisions + 3:
            self._warn(
                "bound",
                f"{when} pairs above the rate bound have lost {missed / (missed + collisions):.2%} of all "
                "collisions. Lower time_step.",
            )
        per_cell = snapshot.survivors.sum(dtype=float) / snapshot.sums[0, 0].size
        if per_cell < _FEWEST_IN_OUTPUT_CELL or not snapshot.sums[:, 0].any(axis=0).all():
            self._warn(
                "output",
                f"{when} an output cell holds {per_cell:.3g} particles on average, over all realizations. "
                "The temperature of a cell with M particles reads low by 1/M, and an empty cell reads 0. Use "
                "more particles or realizations, or a coarser grid.",
                ResolutionWarning,
            )
        if len(snapshot.weight) == 1 and snapshot.weight[0] < 0.75 * self._first_weight:
            self._warn(
                "single",
                f"{when} the population has been refilled, and the errors of a single realization are too "
                "small, as they only count particles. Use several realizations.",
            )
        if (excess := self._excess_damping(snapshot, tau, elapsed)) > _DAMPING_LIMIT:
            self._warn(
                "cells",
                f"{when} collision cells wider than the mean free path allows have damped the waves by an "
                f"extra {excess:.1%} of their amplitude. Use more particles or a smaller box, and no "
                "cell_size above its default.",
                ResolutionWarning,
            )
        if (bias := self._density_bias(snapshot, elapsed)) > _DENSITY_BIAS_LIMIT:
            self._warn(
                "discreteness",
                f"{when} so few particles share a mean free path that their correlations raise the density "
                f"by about {bias:.1%}. Use more particles, or a smaller box.",
                ResolutionWarning,
            )

    def _excess_damping(self, snapshot: Snapshot, tau: float, elapsed: float) -> float:
        rate = self._stretch_rate
        squared = (self._wavenumbers * math.exp(rate * (tau - elapsed))) ** 2
        exposure = math.expm1(2 * rate * elapsed) / (2 * rate) if rate else elapsed  # ∫ s² dτ
        left = np.exp(-squared * self._viscosity * exposure)
        return float((left * -np.expm1(-squared * snapshot.blur.mean())).max())

    def _density_bias(self, snapshot: Snapshot, elapsed: float) -> float:
        share = np.minimum(snapshot.cell_size, 1.5) / np.maximum(snapshot.occupancy, 1)
        self._discreteness = max(self._discreteness, float(share.mean()))
        return (
            _DISCRETENESS * self._p * self._discreteness * min(self._stretch_rate * elapsed / math.log(10), 1)
        )

    def _warn(self, kind: str, message: str, category: type[Warning] = UserWarning) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(message, category, stacklevel=_CALLER)
