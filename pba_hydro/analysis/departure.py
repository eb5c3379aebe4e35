"""The departure of all fields together, with the noise taken out, and when it passes a tolerance.

The strongest field, usually the flow, decides it. `verdicts.py` judges each field on its own.
"""

from typing import NamedTuple

import numpy as np

from pba_hydro.analysis.wave_power import modes

_SIGNAL_SHARE = 0.99
_SIGNIFICANCE = 2.0
# Every frame is another chance for noise to pass for a departure.
_NOISE_SIGNIFICANCE = 4.0


class Departure(NamedTuple):
    """An unbiased estimate of the squared relative distance, which noise can make negative."""

    square: np.ndarray
    square_error: np.ndarray
    chance: np.ndarray
    """The spread that `square` would have if only noise parted the two."""

    def value(self, errors: float = 0.0) -> np.ndarray:
        """The distance, moved by that many standard errors."""
        return np.sqrt(np.maximum(np.maximum(self.square, 0) + errors * self.square_error, 0))


def frame_departure(
    predicted: np.ndarray, difference: np.ndarray, covariance: np.ndarray, realizations: int
) -> tuple[float, float, float]:
    """`Departure`'s numbers for one frame. Each array holds N, the components of w, and Θ.

    Only the wavevectors that carry the predicted signal count, since the rest hold nothing but noise.
    """
    power = (np.abs(modes(predicted)) ** 2).sum(axis=0)
    if not power.size:
        return 0.0, 0.0, 0.0
    ranked = np.sort(power)[::-1]
    weakest = ranked[np.searchsorted(np.cumsum(ranked), _SIGNAL_SHARE * ranked.sum())]
    carrying = power >= weakest * (1 - 1e-6)  # with every wave's mirror image
    noise = np.maximum(modes(covariance)[:, carrying].real, 0)
    excess = np.abs(modes(difference)[:, carrying]) ** 2 - noise
    # Each wave appears twice, and its |difference|² has the variance noise² + 2 noise excess.
    variance = 2 * (noise**2).sum() + 4 * max((noise * excess).sum(), 0)
    scale = max(power[carrying].sum(), noise.sum(), np.finfo(float).eps ** 2)
    # The noise that was taken out is itself an estimate from the realizations.
    chance = np.sqrt(2 * (noise**2).sum() * realizations / max(realizations - 1, 1))
    return excess.sum() / scale, np.sqrt(variance) / scale, chance / scale


def parting_times(tau: np.ndarray, departure: Departure, tolerance: float) -> np.ndarray:
    """When the departure passes `tolerance`, then the earliest and the latest that one error allows.

    All are NaN unless it passes by more than noise could explain.
    """
    noise = np.maximum(_SIGNIFICANCE * departure.square_error, _NOISE_SIGNIFICANCE * departure.chance)
    certain = departure.square > np.maximum(tolerance**2, noise)
    if not certain.any():
        return np.full(3, np.nan)

    def crossing(curve: np.ndarray) -> float:
        above = np.flatnonzero((curve > tolerance) & (np.arange(len(tau)) >= certain.argmax()))
        if not above.size:
            return tau[-1]
        below = np.flatnonzero(curve[: above[0]] <= tolerance)
        if not below.size:
            return tau[0]
        span = slice(below[-1], below[-1] + 2)
        return np.interp(tolerance, curve[span], tau[span])

    return np.array([crossing(departure.value(errors)) for errors in (0, 1, -1)])
