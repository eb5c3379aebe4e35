"""Watch a run for the ways in which it stops being trustworthy, and warn once of each."""

import decimal
from typing import Any

import numpy as np

from pba_hydro.analysis.observables import local_knudsen
from pba_hydro.harness.concerns import Concerns
from pba_hydro.navier_stokes.limits import LOCAL_LIMIT, LONGITUDINAL_LIMIT, SHEAR_LIMIT, SHEAR_LIMIT_AT_START
from pba_hydro.problem.box import Box, stretch_rate
from pba_hydro.problem.fields import FIELD_NAMES, Fields
from pba_hydro.spectral.measures import no_signal
from pba_hydro.theory.gas import Gas

TAIL_LIMIT = 1e-3  # of the fields' amplitude, in the shortest waves that the grid keeps
_REMEDY = (
    "Past those limits the fields may be off by 8% or more, and a weak field that a strong one drives goes "
    "wrong sooner. End the run earlier, use a larger box, or check with simulate_kinetic or "
    "simulate_particles."
)


class ResolutionWarning(UserWarning):
    """The grid no longer resolves the fields."""


class KnudsenWarning(UserWarning):
    """The fields vary within a few mean free paths, where hydrodynamics does not hold."""


def check_start(concerns: Concerns, box: Box, given: Fields, kept: Fields, dtype: Any) -> float:
    """Note a "start" that dealiasing changes from `given` to `kept`. Gives the share that is lost, or 0."""
    departure = _departure(given)
    differences = (np.asarray(getattr(given, name)) - np.asarray(getattr(kept, name)) for name in FIELD_NAMES)
    lost = np.sqrt(sum((difference**2).sum() for difference in differences) / given.density.size)
    if not lost > TAIL_LIMIT * departure + no_signal(dtype):
        return 0.0
    concerns.note(
        "start",
        lost / departure,
        f"the grid does not resolve the start: {lost / departure:.2g} of its amplitude lies beyond the "
        f"dealiasing cut, |m| <= {box.highest_modes}, and is dropped. Use a finer grid (a larger shape; "
        "initial.resample interpolates a start), or smooth the start.",
    )
    return float(lost / departure)


def check_tail(concerns: Concerns, tail: float, tau: float) -> None:
    """Note a "grid" whose shortest waves hold the share `tail` of the amplitude."""
    if tail > TAIL_LIMIT and "start" not in concerns.worst:
        concerns.note(
            "grid",
            tail,
            f"at tau = {tau:.4g} the grid no longer resolves the fields: its shortest waves hold {tail:.2g} "
            "of their amplitude. Use a finer grid (a larger shape), or less amplitude.",
        )


class KnudsenWatch:
    """Notes one concern, "knudsen": up to when the run can be used, and its worst moments after that.

    Its two numbers are the `shortness` of the waves and the local Knudsen number.
    """

    def __init__(self, concerns: Concerns, start: Fields, dtype: Any) -> None:
        self._concerns = concerns
        has_signal = _departure(start) > no_signal(dtype)
        self._limits = np.array([1 if has_signal else np.inf, LOCAL_LIMIT])
        self.worst = np.zeros((2, 2))  # each number, with its time

    def are_within_limits(self, numbers: np.ndarray) -> bool:
        return bool((numbers <= self._limits).all())

    def time_past_limits(self) -> float | None:
        """A time at which a number was past its limit, if any was."""
        numbers, times = self.worst.T
        return min(times[numbers > self._limits].tolist(), default=None)

    def check(self, numbers: np.ndarray, tau: np.ndarray) -> None:
        self.worst = np.where(numbers[:, None] > self.worst[:, :1], np.c_[numbers, tau], self.worst)

    def note(self, verdict: str) -> None:
        (waves, when), (local, local_when) = self.worst
        findings = []
        if waves > self._limits[0]:
            findings.append(
                f"at tau = {when:.4g} the waves' Knudsen number is {waves:.3g} times its limit, which is "
                f"{LONGITUDINAL_LIMIT:g} for longitudinal waves and {SHEAR_LIMIT:g} for shear "
                f"({SHEAR_LIMIT_AT_START:g} at the start)"
            )
        if local > LOCAL_LIMIT:
            findings.append(
                f"at tau = {local_when:.4g} the steepest gradient has a local Knudsen number of {local:.3g}, "
                f"past {LOCAL_LIMIT:g}"
            )
        message = f"{verdict}: {', and '.join(findings)}. {_REMEDY}"
        self._concerns.note("knudsen", waves + local / LOCAL_LIMIT, message)

    def check_frame(self, gas: Gas, box: Box, fields: Fields, tau: float, shortness: float) -> None:
        """For the first frame, which comes before the solver has looked at any gradient."""
        with np.errstate(all="ignore"):
            stretch = np.exp(stretch_rate(gas, box) * tau)
            local = local_knudsen(
                box, np.log(fields.density), fields.velocity, np.log(fields.temperature), stretch
            )
        self.check(np.array([shortness, local]), np.full(2, tau))


def usable_until(tau: float) -> str:
    """The time is rounded down, so that a run which ends there is silent."""
    rounded = decimal.Context(3, decimal.ROUND_FLOOR).create_decimal(repr(tau))
    return f"hydrodynamics holds up to tau = {float(rounded):g}, and the frames until then can be used"


def _departure(fields: Fields) -> float:
    grid_axes = tuple(range(-fields.density.ndim, 0))
    return np.sqrt(sum(np.asarray(getattr(fields, name)).var(axis=grid_axes).sum() for name in FIELD_NAMES))
