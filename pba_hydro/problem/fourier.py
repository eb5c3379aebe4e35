"""Fourier modes of a periodic grid: their numbers and wavevectors, and derivatives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pba_hydro.harness.arrays import array_module


def mode_numbers(shape: Sequence[int]) -> tuple[np.ndarray, ...]:
    """The integers m of each axis in the order of an FFT, 0, 1, …, −1, shaped to broadcast together."""
    lines = (np.fft.ifftshift(np.arange(size) - size // 2) for size in shape)
    return tuple(np.meshgrid(*lines, indexing="ij", sparse=True))


def wavevector(numbers: Sequence[np.ndarray], lengths: Any) -> tuple[Any, ...]:
    """2πm/L for each axis, in the precision of `lengths`, which may be traced."""
    lengths = array_module(lengths).asarray(lengths)
    return tuple((2 * np.pi * m).astype(lengths.dtype) / lengths[axis] for axis, m in enumerate(numbers))


def derivative(values: Any, axis: int, length: Any) -> Any:
    """Along one axis of that length."""
    xp, size = array_module(values, length), values.shape[axis]
    shape = [-1 if index == axis % values.ndim else 1 for index in range(values.ndim)]
    k = (2 * np.pi * np.arange(size // 2 + 1)).astype(values.dtype).reshape(shape) / length
    # The slope of an even grid's shortest wave is imaginary, and irfft drops it, as it should.
    return xp.fft.irfft(1j * k * xp.fft.rfft(values, axis=axis), size, axis=axis)
