"""The mean square of a field's waves, where each Fourier mode may also hold noise of a known variance.

Noise adds its variance to a mode's power |mode|², so subtracting that variance leaves no bias. But each
mode that is counted adds to the error, and on a fine grid most modes hold nothing but noise. So short waves
count only as far as a run has any, or if together they stand out of the noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pba_hydro.analysis.frames import ROWS, Frame
from pba_hydro.problem.box import Box
from pba_hydro.problem.fourier import mode_numbers, wavevector

# Standard deviations at which power stands out. Noise gets there once in 30,000 tries, which allows for the
# hundred or so frames and fields of a comparison.
_SIGNIFICANCE = 4.0
_FALSE_ALARMS = 3e-5  # the same chance, that any single mode of a field stands out
# A run's shortest waves may be left out while their power is under the first share of its total, which is
# 1% in size, or under the second share both of that and of one mode's noise, and so well within the error.
_SHARE_LEFT_OUT, _NEGLIGIBLE = 1e-4, 0.1
# The particles' own estimate of their noise is low by 1/M, with M in a cell. They warn below M = 20.
_NOISE_ACCURACY = 0.05


class MeanSquare(NamedTuple):
    """An unbiased `value`, which noise can make negative, between bounds of two standard errors."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    noise_limit: np.ndarray
    """Noise alone does not raise `value` above this."""

    def root(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.value, 0))

    def root_error(self) -> np.ndarray:
        """Near zero the root's bounds are lopsided, and the error is half the way to the farther one."""
        return np.maximum(np.sqrt(self.high) - self.root(), self.root() - np.sqrt(self.low)) / 2


class Spectrum(NamedTuple):
    """`power` and `noise` have a row for each component, and a column for each mode but the box mean."""

    power: np.ndarray
    noise: np.ndarray
    wavenumber: np.ndarray
    per_cell: float

    def of(self, rows: slice) -> "Spectrum":
        return Spectrum(self.power[rows], self.noise[rows], self.wavenumber, self.per_cell)

    def stands_out(self) -> np.ndarray:
        """For each mode, whether it holds more than noise, whose power is distributed exponentially."""
        return self.power > np.log(max(self.power.size, 1) / _FALSE_ALARMS) * self._cautious_noise()

    def reach(self, noise: float) -> float:
        """The wavenumber up to which there are waves that matter beside this `noise` of one mode."""
        order = np.argsort(self.wavenumber)
        so_far = np.cumsum((self.power * self.stands_out()).sum(axis=0)[order])
        if not so_far.size:
            return 0.0
        left_out = np.clip(_NEGLIGIBLE * noise, _SHARE_LEFT_OUT * so_far[-1], _NEGLIGIBLE * so_far[-1])
        return self.wavenumber[order][np.searchsorted(so_far, so_far[-1] - left_out)]

    def mean_square(self, reach: float) -> MeanSquare:
        """Of the waves up to the wavenumber `reach`, or of all if the shorter ones hold more than noise."""
        counted = self.wavenumber <= reach * (1 + 1e-9)
        shorter = self._sum(~counted)
        return self._sum(counted | (shorter.value > shorter.noise_limit))

    def _cautious_noise(self) -> np.ndarray:
        """A mode's noise is estimated from a few realizations, and must not pass for small by chance."""
        return np.maximum(self.noise, self.noise.sum(axis=1, keepdims=True) / max(self.wavenumber.size, 1))

    def _sum(self, modes: np.ndarray) -> MeanSquare:
        excess, noise = (self.power - self.noise)[:, modes], self._cautious_noise()[:, modes]
        value, total = excess.sum(), noise.sum()
        # In sparse cells the noise is underestimated by more, and the rest would pass for waves.
        is_sparse = self.per_cell * _NOISE_ACCURACY < 1
        doubt = is_sparse * 2 * self.power[:, modes].sum() / max(self.per_cell, 1)
        if not total:
            return MeanSquare(value, np.maximum(value - doubt, 0), value + doubt, doubt)
        # A mode's power has the variance noise² + 2 noise excess, and its mirror image repeats it.
        chance = np.sqrt(2 * (noise**2).sum() + (_NOISE_ACCURACY * total) ** 2)
        error = np.sqrt(chance**2 + 4 * max((noise * excess).sum(), 0))
        # Noise alone gives a χ² distribution, whose cube root is close to normal (Wilson and Hilferty).
        width = chance / total / 3
        noise_limit = total * ((1 - width**2 + _SIGNIFICANCE * width) ** 3 - 1)
        # The last term is the square of the two errors that are added to the amplitude.
        high = np.maximum(value, 0) + 2 * error + 4 * noise.mean()
        return MeanSquare(value, np.maximum(value - 2 * error - doubt, 0), high + doubt, noise_limit + doubt)


def spectrum(frame: Frame, box: Box) -> Spectrum:
    wavenumber = np.sqrt((wavevectors(box) ** 2).sum(axis=0))
    power, noise = np.abs(modes(frame.fields)) ** 2, np.maximum(modes(frame.covariance).real, 0)
    return Spectrum(power, noise, wavenumber, frame.per_cell)


def modes(fields: np.ndarray) -> np.ndarray:
    """The Fourier modes of each of the stacked `fields` in one row, without the box mean."""
    return np.fft.fftn(fields, axes=range(1, fields.ndim), norm="forward").reshape(len(fields), -1)[:, 1:]


def wavevectors(box: Box) -> np.ndarray:
    """Those of `modes`, with one row for each axis of the box."""
    components = np.broadcast_arrays(*wavevector(mode_numbers(box.shape), box.lengths))
    return np.reshape(components, (len(box.shape), -1))[:, 1:]


def without_noise(frame: Frame, box: Box) -> np.ndarray:
    """The stacked fields with their box means, and only those waves that stand out of the noise."""
    kept = np.pad(spectrum(frame, box).stands_out(), [(0, 0), (1, 0)], constant_values=True)
    grid = range(1, frame.fields.ndim)
    return np.fft.ifftn(
        np.fft.fftn(frame.fields, axes=grid) * kept.reshape(frame.fields.shape), axes=grid
    ).real


def mean_squares(frames: Sequence[Frame], box: Box) -> dict[str, list[MeanSquare]]:
    """For each field, that of its waves in each of `frames`, all over the same modes."""
    spectra = [spectrum(frame, box) for frame in frames]
    squares = {}
    for name, rows in ROWS.items():
        noise = max(np.median(waves.of(rows).noise) if waves.noise.size else 0.0 for waves in spectra)
        reach = max(waves.of(rows).reach(noise) for waves in spectra)
        squares[name] = [waves.of(rows).mean_square(reach) for waves in spectra]
    return squares


def as_series(frames: Sequence[MeanSquare]) -> MeanSquare:
    return MeanSquare(*np.transpose(frames))
