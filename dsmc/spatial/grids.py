"""Fourier interpolation and cell averages of periodic fields. The grid is an array's last axes."""

import numpy as np


def refined(field: np.ndarray, axes: int, factor: int) -> np.ndarray:
    """The interpolant of `field` on a grid `factor` times finer."""
    for axis in range(-axes, 0):
        size = field.shape[axis]
        if factor > 1 and size > 1:
            modes = np.fft.rfft(field, axis=axis, norm="forward")
            if size % 2 == 0:  # the shortest wave is its own mirror image only on the coarse grid
                np.moveaxis(modes, axis, 0)[-1] /= 2
            field = np.fft.irfft(modes, factor * size, axis=axis, norm="forward")
    return field


def smoothed(field: np.ndarray, cells: tuple[int, ...], power: int = 1) -> np.ndarray:
    """`field` averaged `power` times over a cell of the grid `cells` that is centred on each point."""
    for axis, count in enumerate(cells, start=-len(cells)):
        modes = np.moveaxis(np.fft.rfft(field, axis=axis), axis, -1)
        modes *= np.sinc(np.arange(modes.shape[-1]) / count) ** power
        field = np.fft.irfft(np.moveaxis(modes, -1, axis), field.shape[axis], axis=axis)
    return field
