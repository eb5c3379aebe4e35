"""Pictures of single frames: a map of a plane, or a curve for a box of one axis."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

QUANTITIES = {"vorticity": ("vorticity", "RdBu_r"), "density": ("density $N$", "PuOr_r")}


def snapshot(run: xr.Dataset, index: int, quantity: str) -> np.ndarray:
    """The density, or the vorticity about z per initial mean free path, along x or in the plane z = 0."""
    frame = run.isel(tau=index, z=0, missing_dims="ignore")
    if quantity == "density":
        return frame["density"].transpose("x", ...).values
    u, v = frame["velocity"].transpose("component", "x", ...).values[:2]
    lengths = np.atleast_1d(run.attrs["lengths"])
    return _derivative(v, 0, lengths[0]) - (_derivative(u, 1, lengths[1]) if u.ndim == 2 else 0)


def value_range(run: xr.Dataset, indices: Sequence[int], quantity: str) -> tuple[float, float]:
    """One scale for all these frames, centred on the uniform state."""
    centre = float(quantity == "density")
    spread = max(np.abs(snapshot(run, index, quantity) - centre).max() for index in indices)
    spread = max(spread, 1e-12) * (1 if "y" in run.dims else 1.05)
    return centre - spread, centre + spread


def draw_snapshot(
    axes: Axes, run: xr.Dataset, index: int, quantity: str, limits: tuple[float, float]
) -> AxesImage | None:
    """Draw one frame. Returns the image, for a colour bar, if it is a map."""
    values, lengths = snapshot(run, index, quantity), np.atleast_1d(run.attrs["lengths"])
    if values.ndim == 1:
        axes.plot(run["x"], values)
        axes.set(xlim=(0, lengths[0]), ylim=limits)
        return None
    dx, dy = lengths[:2] / values.shape
    return axes.imshow(
        values.T,
        origin="lower",
        extent=(-dx / 2, lengths[0] - dx / 2, -dy / 2, lengths[1] - dy / 2),
        aspect="equal" if 1 / 3 < lengths[0] / lengths[1] < 3 else "auto",
        cmap=QUANTITIES[quantity][1],
        vmin=limits[0],
        vmax=limits[1],
    )


def time_label(run: xr.Dataset, index: int) -> str:
    return rf"$\tau$ = {float(run['tau'][index]):.4g}" + (", z = 0" if "z" in run.dims else "")


def _derivative(values: np.ndarray, axis: int, length: float) -> np.ndarray:
    size = values.shape[axis]
    k = 2 * np.pi * np.fft.rfftfreq(size, length / size)
    return np.fft.irfft(1j * k * np.fft.rfft(values.swapaxes(axis, -1)), size).swapaxes(axis, -1)
