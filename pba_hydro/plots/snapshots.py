"""Pictures of single frames: a map of a plane, or a curve for a box of one axis."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from pba_hydro.analysis.frames import is_noisy
from pba_hydro.harness.arguments import flag, real_number
from pba_hydro.plots.curves import draw_times, end_axis_at, line_style, periodic, refinement
from pba_hydro.plots.legends import add_legend, curve_labels
from pba_hydro.plots.selection import ENGINES, chosen_frames, chosen_names, time_label
from pba_hydro.plots.style import PAGE_WIDTH, figure_of, label_axes, label_length, panels, use_powers_of_ten
from pba_hydro.problem.box import AXES
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.problem.fourier import derivative
from pba_hydro.results.canonical import one_run


class _Quantity(NamedTuple):
    label: str
    variable: str
    component: tuple[int, ...] = ()
    """Without one, a vector or a tensor is shown by its size."""
    colours: str = "RdBu_r"
    centre: float | None = 0.0
    """Of the colours: the value in the uniform gas."""


_QUANTITIES = {
    "density": _Quantity("density $N$", "density", colours="PuOr_r", centre=1.0),
    "vorticity": _Quantity("vorticity", "velocity"),
    "temperature": _Quantity(r"temperature $\Theta$", "temperature", colours="coolwarm", centre=1.0),
    "relative_density": _Quantity(r"density $N/\langle N \rangle$", "density", colours="PuOr_r", centre=1.0),
    **{f"velocity_{a}": _Quantity(f"velocity $w_{a}$", "velocity", (i,)) for i, a in enumerate(AXES)},
    "heat_flux": _Quantity("heat flux $|Q|$", "heat_flux", colours="viridis", centre=None),
    **{f"heat_flux_{a}": _Quantity(f"heat flux $Q_{a}$", "heat_flux", (i,)) for i, a in enumerate(AXES)},
    "stress": _Quantity(r"stress $|\Pi|$", "stress", colours="viridis", centre=None),
    **{
        f"stress_{a}{b}": _Quantity(rf"stress $\Pi_{{{a}{b}}}$", "stress", (i, j))
        for (i, a), (j, b) in itertools.product(enumerate(AXES), repeat=2)
    },
}
_FRAMES = 4
_ROUNDING = 1e-14  # a quantity that varies less is uniform


def fields(
    run: xr.Dataset,
    quantity: Any = None,
    tau: Any = None,
    *,
    z: float = 0.0,
    label: str | None = None,
    legend: bool = True,
    ax: Any = None,
    fig: Any = None,
    **style: Any,
) -> Figure:
    """Maps of a run's fields, with a row for each quantity and a column for each time.

    A box of one axis gets a row for each quantity, with a curve for each time.

    Args:
        run: a result of any engine, or one frame of it.
        quantity: one or several of "density", "vorticity", "temperature", "relative_density" (N over its box
            mean), a component such as "velocity_x", or a field that you have added to the run. A kinetic run
            also has components such as "stress_xy" and "heat_flux_x", and their sizes "stress" and
            "heat_flux". By default the first two.
        tau: one time or several, of which each gets the nearest frame. By default four, spread over the run.
        z: the plane that is shown of a box of three axes, in initial mean free paths.
        label: the run's name in the legend of curves.
        legend: add one, or to maps a colour bar.
        ax: Axes to draw on, one for each panel. A single one gets the density in the last frame.
        fig: a Figure or SubFigure to fill.
        style: keywords of matplotlib's `plot` for curves, and of `imshow` for maps.
    """
    run, legend = one_run(run, fields=True), flag("legend", legend)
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
        if maps:
            images = picture.draw_maps(row, indices, picture.limits(indices), {"label": label, **style})
            if legend:
                picture.add_colour_bar(images[-1])
        else:
            picture.draw_curves(row[0], indices, {"label": label, **style}, own=ax is None)
    if ax is None:
        for axes in grid.flat:
            axes.label_outer()
        for axes in grid[1:].flat:
            axes.set_title("")
    if legend and not maps:
        add_legend(grid[0, 0], beside=ax is None)
    return figure_of(grid[0, 0])


def quantity_names(run: xr.Dataset, quantity: Any, count: int) -> list[str]:
    """Those that the caller named, or else the first `count`."""
    known = [
        name
        for name, (_, variable, component, *_) in _QUANTITIES.items()
        if variable in run and max(component, default=0) < run.sizes["component"]
    ]
    return chosen_names(quantity, known, known[:count], _further_fields(run))


def _further_fields(run: xr.Dataset) -> list[str]:
    dims = run["density"].dims
    return [str(name) for name, field in run.items() if field.dims == dims and name not in FIELD_NAMES]


class Picture:
    """One quantity of a run, along x or in the plane of x and y that lies nearest to `z`."""

    def __init__(self, run: xr.Dataset, name: str, z: Any) -> None:
        self._run, further = run, name in _further_fields(run)
        self._name = None if further else name
        self.quantity = (
            _Quantity(name, name, colours="viridis", centre=None) if further else _QUANTITIES[name]
        )
        # Particles are counted in cells, and a field of the user's may have steps or gaps.
        self._smooth = not (is_noisy(run) or further)
        self._refinement = refinement(run.sizes["x"]) if self._smooth else 1
        self._lengths = np.atleast_1d(run.attrs["lengths"])
        depth = self._lengths[2] if "z" in run.dims else 0
        expected = f"within the box, from 0 to {depth:g}" if depth else "0 in a box without a z axis"
        z = real_number("z", z, expected, lambda x: 0 <= x <= depth)
        self._plane = round(z / depth * run.sizes["z"]) % run.sizes["z"] if depth else None

    def values(self, index: int) -> np.ndarray:
        """In one frame, with x first. The vorticity is that about z, per initial mean free path."""
        axes = self._run["density"].ndim - 1
        field = np.asarray(self._run.variables[self.quantity.variable][index].values, float)
        if self._name == "vorticity":
            turning = derivative(field[1], 0, self._lengths[0])
            field = turning - derivative(field[0], 1, self._lengths[1]) if axes > 1 else turning
        elif self._name == "relative_density":
            field = field / field.mean()
        field = field[self.quantity.component]
        if axes == 1:
            field = periodic(field, self._refinement)
        if field.ndim > axes:
            field = np.linalg.norm(field.reshape(-1, *field.shape[-axes:]), axis=0)
        return field if self._plane is None else field[..., self._plane]

    def caption(self, index: int) -> str:
        plane = "" if self._plane is None else f"\n$z$ = {self._run['z'].values[self._plane]:.4g}"
        return time_label(self._run, index) + plane

    def limits(self, indices: Sequence[int]) -> tuple[float, float]:
        """One scale for all these frames, centred on the uniform gas unless all lie to one side of it."""
        frames = (np.ma.masked_invalid(self.values(index)).compressed() for index in indices)
        extremes = [extreme(values) for values in frames if values.size for extreme in (np.min, np.max)]
        low, high, centre = min(extremes, default=0), max(extremes, default=0), self.quantity.centre
        if centre is None or not low <= centre <= high:
            centre = (low + high) / 2
        spread = max(high - centre, centre - low)
        spread = spread if spread > _ROUNDING else 0.1
        return centre - spread, centre + spread

    def draw_curves(
        self, axes: Axes, indices: Sequence[int], style: Mapping[str, Any], own: bool = False
    ) -> list[Line2D]:
        """Over the whole period. Markers, if the caller asks for them, sit on the points of the grid."""
        curves, style = [self.values(index) for index in indices], line_style(style)
        captions, engine = [self.caption(index) for index in indices], ENGINES[self._run.attrs["source"]]
        labels = curve_labels(axes, captions, style.get("label"), engine)
        x = np.linspace(0, self._lengths[0], len(curves[0]))
        lines = draw_times(axes, x, curves, labels, {"markevery": self._refinement} | style, own)
        end_axis_at(lines[0])
        label_length(axes.xaxis, "x", self._lengths[0])
        label_axes(axes, "", self.quantity.label)
        use_powers_of_ten(axes.yaxis)
        return lines

    def draw_maps(
        self,
        row: Sequence[Axes],
        indices: Sequence[int],
        limits: tuple[float, float],
        style: Mapping[str, Any],
    ) -> list[AxesImage]:
        width, height = self._lengths[:2]
        dx, dy = width / self._run.sizes["x"], height / self._run.sizes["y"]
        look: dict[str, Any] = {
            "origin": "lower",
            "extent": (-dx / 2, width - dx / 2, -dy / 2, height - dy / 2),
            "aspect": "equal" if 1 / 3 < width / height < 3 else "auto",
            "interpolation": "bilinear" if self._smooth else "nearest",
            "cmap": self.quantity.colours,
        }
        if not isinstance(style.get("norm"), Normalize):  # which has limits of its own
            look["vmin"], look["vmax"] = limits
        images = []
        for axes, index in zip(row, indices, strict=True):
            images.append(axes.imshow(self.values(index).T, **{**look, **style}))
            axes.set_title(self.caption(index), fontsize="medium")
            label_length(axes.xaxis, "x", width)
            label_length(axes.yaxis, "y", height)
        return images

    def add_colour_bar(self, image: AxesImage) -> None:
        """As a child of the map, so that it has the map's height and leaves the caller's layout alone."""
        axes = image.axes
        bar = figure_of(axes).colorbar(
            image, cax=axes.inset_axes((1.06, 0, 0.06, 1)), label=self.quantity.label
        )
        use_powers_of_ten(bar.ax.yaxis)
        bar.ax.yaxis.set_offset_position("left")
