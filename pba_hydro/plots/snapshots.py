"""Pictures of single frames: a map of a plane, or a curve for a box of one axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from pba_hydro.analysis.frames import is_noisy, stacked
from pba_hydro.harness.arguments import real_number
from pba_hydro.plots.selection import chosen_frames, chosen_names, time_label
from pba_hydro.plots.style import (
    PAGE_WIDTH,
    add_legend,
    figure_of,
    label_length,
    panels,
    time_colours,
    use_powers_of_ten,
)
from pba_hydro.problem.box import AXES
from pba_hydro.problem.fourier import derivative
from pba_hydro.results.canonical import one_run

# Each quantity's label, colour map, and value in the uniform gas, on which the colours are centred.
_QUANTITIES = {
    "density": ("density $N$", "PuOr_r", 1.0),
    "vorticity": ("vorticity", "RdBu_r", 0.0),
    "temperature": (r"temperature $\Theta$", "coolwarm", 1.0),
    "relative_density": (r"density $N/\langle N \rangle$", "PuOr_r", 1.0),
    **{f"velocity_{axis}": (f"velocity $w_{axis}$", "RdBu_r", 0.0) for axis in AXES},
}
_DEFAULT = tuple(_QUANTITIES)
_FRAMES = 4
_ROUNDING = 1e-14  # a quantity that varies less is uniform


def fields(
    run: xr.Dataset, quantity: Any = None, tau: Any = None, *, z: float = 0.0, ax: Any = None, fig: Any = None
) -> Figure:
    """Maps of a run's fields, with a row for each quantity and a column for each time.

    A box of one axis gets a row for each quantity, with a curve for each time.

    Args:
        run: a result of any engine, or one frame of it.
        quantity: one or several of "density", "vorticity", "temperature", "velocity_x", "velocity_y",
            "velocity_z" and "relative_density", which is N over its box mean. By default the first two.
        tau: one time or several, of which each gets the nearest frame. By default four, spread over the run.
        z: the plane that is shown of a box of three axes, in initial mean free paths.
        ax: Axes to draw on, one for each panel. A single one gets the density in the last frame.
        fig: a Figure or SubFigure to fill.
    """
    run = one_run(run, fields=True)
    maps, count = "y" in run.dims, 0 if ax is None else np.size(ax)
    if ax is None or not maps:
        rows = count or 2
    else:
        rows = len(ax) if np.ndim(ax) == 2 else 1 if tau is None else count // max(np.size(tau), 1)
    pictures = [Picture(run, name, z) for name in quantity_names(run, quantity, max(rows, 1))]
    indices = chosen_frames(run, tau, max(count // len(pictures), 1) if maps and count else _FRAMES)
    rows, columns = len(pictures), len(indices) if maps else 1
    side = min((PAGE_WIDTH - 1.5) / columns, 2.4)  # inches of a panel, with the rest left for labels
    size = (side * columns + 1.5, side * rows + 0.9) if maps else (PAGE_WIDTH, 1.7 * rows + 0.9)
    grid = panels(ax, fig, (rows, columns), size, run.attrs.get("title", ""), sharex=True)
    for row, picture in zip(grid, pictures, strict=True):
        picture.draw_row(row, indices)
    if ax is None:
        for axes in grid.flat:
            axes.label_outer()
        for axes in grid[1:].flat:
            axes.set_title("")
    if not maps:
        add_legend(grid[0, 0], beside=ax is None)
    return figure_of(grid[0, 0])


def quantity_names(run: xr.Dataset, quantity: Any, count: int) -> list[str]:
    """Those that the caller named, or else the first `count`."""
    known = [name for name in _QUANTITIES if name != "velocity_z" or run.sizes["component"] == 3]
    return chosen_names(quantity, known, _DEFAULT[:count])


class Picture:
    """One quantity of a run, along x or in the plane of x and y that lies nearest to `z`."""

    def __init__(self, run: xr.Dataset, quantity: str, z: Any) -> None:
        self._run, self._quantity = run, quantity
        self.label, self.colours, self._centre = _QUANTITIES[quantity]
        self._lengths = np.atleast_1d(run.attrs["lengths"])
        depth = self._lengths[2] if "z" in run.dims else 0
        expected = f"within the box, from 0 to {depth:g}" if depth else "0 in a box without a z axis"
        z = real_number("z", z, expected, lambda x: 0 <= x <= depth)
        self._plane = round(z / depth * run.sizes["z"]) % run.sizes["z"] if depth else None

    def values(self, index: int) -> np.ndarray:
        """In one frame, with x first. The vorticity is that about z, per initial mean free path."""
        frame = stacked(self._run, index)
        density, *velocity, temperature = frame if self._plane is None else frame[..., self._plane]
        if self._quantity == "vorticity":
            turning = derivative(velocity[1], 0, self._lengths[0])
            return turning - derivative(velocity[0], 1, self._lengths[1]) if density.ndim == 2 else turning
        components = {f"velocity_{axis}": part for axis, part in zip(AXES, velocity, strict=False)}
        scalars = {
            "density": density,
            "temperature": temperature,
            "relative_density": density / frame[0].mean(),
        }
        return (scalars | components)[self._quantity]

    def caption(self, index: int) -> str:
        plane = "" if self._plane is None else f"\n$z$ = {self._run['z'].values[self._plane]:.4g}"
        return time_label(self._run, index) + plane

    def limits(self, indices: Sequence[int]) -> tuple[float, float]:
        """One scale for all these frames, centred on the uniform gas unless all lie to one side of it."""
        extremes = [extreme(values) for values in map(self.values, indices) for extreme in (np.min, np.max)]
        low, high = min(extremes), max(extremes)
        centre = self._centre if low <= self._centre <= high else (low + high) / 2
        spread = max(high - centre, centre - low)
        spread = spread if spread > _ROUNDING else 0.1
        return centre - spread, centre + spread

    def draw_row(self, row: Sequence[Axes], indices: Sequence[int]) -> None:
        if "y" not in self._run.dims:
            for index, colour in zip(indices, time_colours(len(indices)), strict=True):
                self.draw_curve(row[0], index, colour)
            return
        limits = self.limits(indices)
        images = [self.draw_map(axes, index, limits) for axes, index in zip(row, indices, strict=True)]
        self.add_colour_bar(images[-1])

    def draw_curve(self, axes: Axes, index: int, colour: Any = None) -> None:
        axes.plot(self._run["x"].values, self.values(index), color=colour, label=self.caption(index))
        axes.set(xlim=(0, self._lengths[0]), ylabel=self.label)
        label_length(axes.xaxis, "x", self._lengths[0])
        use_powers_of_ten(axes.yaxis)

    def draw_map(self, axes: Axes, index: int, limits: tuple[float, float]) -> AxesImage:
        values, (width, height) = self.values(index), self._lengths[:2]
        dx, dy = self._lengths[:2] / values.shape
        image = axes.imshow(
            values.T,
            origin="lower",
            extent=(-dx / 2, width - dx / 2, -dy / 2, height - dy / 2),
            aspect="equal" if 1 / 3 < width / height < 3 else "auto",
            # Particles are counted in cells, while the other engines give smooth fields.
            interpolation="nearest" if is_noisy(self._run) else "bilinear",
            cmap=self.colours,
            vmin=limits[0],
            vmax=limits[1],
        )
        axes.set_title(self.caption(index), fontsize="medium")
        label_length(axes.xaxis, "x", width)
        label_length(axes.yaxis, "y", height)
        return image

    def add_colour_bar(self, image: AxesImage) -> None:
        """As a child of the map, so that it has the map's height and leaves the caller's layout alone."""
        axes = image.axes
        bar = figure_of(axes).colorbar(image, cax=axes.inset_axes((1.06, 0, 0.06, 1)), label=self.label)
        use_powers_of_ten(bar.ax.yaxis)
        bar.ax.yaxis.set_offset_position("left")
