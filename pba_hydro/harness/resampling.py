"""Fourier interpolation from one periodic grid to another."""

from collections.abc import Sequence

import numpy as np


def resampled(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """`values` with `shape` for its last axes. As `scipy.signal.resample`, which is slow to import."""
    for axis, size in enumerate(shape, start=-len(shape)):
        old = values.shape[axis]
        if old == size:
            continue
        fewer = min(old, size)
        modes = np.fft.rfft(np.moveaxis(values, axis, -1))[..., : fewer // 2 + 1]
        if fewer % 2 == 0:  # an even grid holds its shortest wave once, and a finer one twice
            modes[..., -1] *= 2 if size < old else 0.5
        values = np.moveaxis(np.fft.irfft(modes / (old / size), size), -1, axis)
    return values
