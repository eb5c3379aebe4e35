"""Cell averages of periodic fields. The grid is an array's last axes."""

import numpy as np


def smoothed(field: np.ndarray, cells: tuple[int, ...], power: int = 1) -> np.ndarray:
    """`field` averaged `power` times over a cell of the grid `cells` that is centred on each point."""
    for axis, count in enumerate(cells, start=-len(cells)):
        modes = np.moveaxis(np.fft.rfft(field, axis=axis), axis, -1)
        modes *= np.sinc(np.arange(modes.shape[-1]) / count) ** power
        field = np.fft.irfft(np.moveaxis(modes, -1, axis), field.shape[axis], axis=axis)
    return field
