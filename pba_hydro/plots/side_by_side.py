"""The figure of a comparison. It has a column for each field, and three rows:

1. how large the field's waves are in each of the two runs,
2. how far the runs depart from each other, beside the tolerance,
3. a profile of the field in both runs, at a time when they have parted.

All of it is drawn from the dataset that `compare` returns, so a stored comparison needs neither run.
"""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pba_hydro.analysis.comparison import compare
from pba_hydro.analysis.frames import ROWS, stacked
from pba_hydro.analysis.linear import linear_frames
from pba_hydro.analysis.verdicts import BEYOND, TOO_NOISY, UNDECIDED, headline
from pba_hydro.harness.arguments import flag
from pba_hydro.plots.selection import ENGINES, time_label
from pba_hydro.plots.style import (
    LINEAR_THEORY,
    PAGE_WIDTH,
    TAU_LABEL,
    add_legend,
    figure_of,
    label_length,
    legend_entries,
    panels,
    use_powers_of_ten,
)
from pba_hydro.problem.box import AXES
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.canonical import one_run
from pba_hydro.results.labels import labelled

_RUN_COLOURS = {"first": "tab:blue", "second": "tab:orange"}
_FIELD_COLOURS = {"density": "tab:purple", "velocity": "tab:green", "temperature": "tab:red"}
_DEPARTURE_TICKS = np.array([0, 1, 4, 20, 100])  # in tolerances, so 0, 5, 20, 100 and 500% by default


def comparison(
    found: xr.Dataset,
    second: xr.Dataset | None = None,
    *,
    linear: bool = False,
    ax: Any = None,
    fig: Any = None,
) -> Figure:
    """Two runs side by side, field by field, under the verdict of `compare`.

    Args:
        found: what `compare` returned. Or else a first run, which is compared with `second`.
        linear: also draw what linear theory makes of the first frame that the runs share.
        ax: Axes to draw on. A single one gets the departures of all fields, three get one departure each,
            and 3 x 3 the whole figure.
        fig: a Figure or SubFigure to fill.
    """
    found = _checked(found if second is None else compare(found, second))
    title = found.attrs.get("title", "")
    # The files of format 1 hold the departure of all fields together, and no other.
    if "agreement" not in found or (ax is not None and np.size(ax) == 1):
        ((axes,),) = panels(ax, fig, (1, 1), comparison_size(found), title)
        _draw_all_departures(axes, found)
        return figure_of(axes)
    if ax is not None and np.size(ax) == 3:
        (row,) = panels(ax, fig, (1, 3), (PAGE_WIDTH, 2.5))
        for axes, name in zip(row, FIELD_NAMES, strict=True):
            _draw_departure(axes, found, name)
            _finish_departures(axes, found, [name])
            add_legend(axes)
        return figure_of(row[0])

    theory = _linear_sizes(found) if flag("linear", linear) else {}
    grid = panels(ax, fig, (3, 3), comparison_size(found), f"{title}\n{_verdict(found)}".strip())
    for (sizes, departures, profiles), name in zip(grid.T, FIELD_NAMES, strict=True):
        _draw_sizes(sizes, found, name, theory.get(name))
        _draw_departure(departures, found, name)
        _finish_departures(departures, found, FIELD_NAMES)
        _add_knudsen_scale(departures, found)
        _draw_profile(profiles, found, name)
    for axes in grid[:2, 1:].flat:
        axes.set_ylabel("")
    _add_shared_legend(grid, on_figure=ax is None)
    return figure_of(grid[0, 0])


def comparison_size(found: xr.Dataset) -> tuple[float, float]:
    return PAGE_WIDTH, 7.2 if "agreement" in found else 3.4


def _checked(found: xr.Dataset) -> xr.Dataset:
    if not isinstance(found, xr.Dataset) or found.attrs.get("source") != "comparison":
        raise ValueError("plots.comparison takes the result of compare, or two runs")
    return one_run(found, "the comparison")


def _verdict(found: xr.Dataset) -> str:
    return headline(found).replace("tau", "τ")


def _draw_run(
    axes: Axes, found: xr.Dataset, side: str, x: np.ndarray, y: np.ndarray, error: np.ndarray
) -> None:
    """A line for a run without noise. Particles get points, in a band of one standard error."""
    source, colour = found.attrs[f"{side}_source"], _RUN_COLOURS[side]
    alike = found.attrs["first_source"] == found.attrs["second_source"]
    label = f"{ENGINES[source]}, {side} run" if alike else ENGINES[source]
    if source == "particles":
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.3, linewidth=0)
    width = 2.4 if side == "first" else 1.2  # so that the first shows from under the second
    axes.plot(x, y, "." if source == "particles" else "-", color=colour, ms=4, lw=width, label=label)
    use_powers_of_ten(axes.yaxis)


def _draw_sizes(axes: Axes, found: xr.Dataset, name: str, linear: np.ndarray | None) -> None:
    tau = found["tau"].values
    for side in _RUN_COLOURS:
        waves = found[["wave_size", "wave_size_error"]].sel(field=name, side=side)
        _draw_run(axes, found, side, tau, waves["wave_size"].values, waves["wave_size_error"].values)
    if linear is not None:
        axes.plot(tau, linear, **LINEAR_THEORY)
    axes.set(
        xlabel=TAU_LABEL, ylabel="size of the waves", ylim=np.multiply([-0.03, 1.05], axes.get_ylim()[1])
    )
    axes.set_title(name, loc="right", fontsize="medium")


def _linear_sizes(found: xr.Dataset) -> dict[str, np.ndarray]:
    """Linear theory starts from the run that has no noise, and is left out if both have some."""
    if found.attrs["first_source"] == found.attrs["second_source"] == "particles":
        return {}
    to_second = found.attrs["first_source"] == "particles"
    run = found.assign(
        {name: found[f"{name}_first"] + to_second * found[f"{name}_difference"] for name in FIELD_NAMES}
    )
    frames = (stacked(frame, 0) for frame in linear_frames(labelled(run.assign_attrs(source="hydro"))))
    with np.errstate(all="ignore"):  # unchecked growth in a frozen box can overflow
        variances = np.array([frame.reshape(len(frame), -1).var(axis=1) for frame in frames])
    return {name: np.sqrt(variances[:, rows].sum(axis=1)) for name, rows in ROWS.items()}


def _draw_departure(axes: Axes, found: xr.Dataset, name: str) -> None:
    """In percent. Frames that could lie on either side of the tolerance are hollow."""
    tau, colour = found["tau"].values, _FIELD_COLOURS[name]
    departure, error = (100 * found[f"{name}_departure{suffix}"].values for suffix in ("", "_error"))
    unsure = found["agreement"].sel(field=name).values == UNDECIDED
    if error.any():
        axes.vlines(tau, np.maximum(departure - error, 0), departure + error, colour, alpha=0.4, linewidth=1)
    points: dict[str, Any] = {"color": colour, "markersize": 3.5, "marker": "o"}
    axes.plot(tau, np.where(unsure, np.nan, departure), linewidth=1, label=name, **points)
    if unsure.any():
        axes.plot(tau[unsure], departure[unsure], linestyle="", mfc="white", label=TOO_NOISY, **points)
    if name == found.attrs["parting_field"]:
        axes.axvline(
            found.attrs[f"{name}_parting_tau"], color="black", linestyle=":", label=f"{name} parts first"
        )


def _draw_all_departures(axes: Axes, found: xr.Dataset) -> None:
    names = FIELD_NAMES if "agreement" in found else ()
    for name in names:
        _draw_departure(axes, found, name)
    if names:
        letters = max(int(15 * axes.bbox.width / figure_of(axes).dpi), 20)
        axes.set_title(textwrap.fill(_verdict(found), letters), fontsize="small", usetex=False)
    else:
        departure, error = 100 * found["departure"].values, 100 * found["departure_error"].values
        axes.errorbar(found["tau"].values, departure, error, fmt="k.", label="all fields together")
    _finish_departures(axes, found, names)
    add_legend(axes)


def _finish_departures(axes: Axes, found: xr.Dataset, names: Any) -> None:
    """A scale with room for these fields: linear up to the tolerance, and logarithmic above it."""
    tolerance = 100 * found.attrs["tolerance"]
    variables = [f"{name}_departure" for name in names] or ["departure"]
    largest = 100 * max(float(found[variable].max()) for variable in variables)
    axes.axhline(tolerance, color="0.5", linewidth=1, label="tolerance")
    axes.set_yscale("symlog", linthresh=tolerance, linscale=0.6)
    ticks = tolerance * _DEPARTURE_TICKS
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    top = np.clip(1.5 * largest, 2 * tolerance, 2 * ticks[-1])
    axes.set(xlabel=TAU_LABEL, ylabel="departure in percent", ylim=(-tolerance / 10, top))


def _add_knudsen_scale(axes: Axes, found: xr.Dataset) -> None:
    """Its values at the first, the middle and the last frame, since it need not rise steadily."""
    tau = found["tau"].values
    frames = found.isel(tau=np.unique([0, np.abs(tau - tau[[0, -1]].mean()).argmin(), len(tau) - 1]))
    scale = axes.secondary_xaxis("top")
    scale.set_xticks(frames["tau"].values, [f"{k:.2g}" for k in frames["knudsen"].values], fontsize="small")
    scale.set_xlabel("Knudsen number", fontsize="small")


def _telling_frame(found: xr.Dataset) -> int:
    """Where the field that parts first differs most, or else where the density waves are largest."""
    name = found.attrs["parting_field"]
    size = found["wave_size"].sel(field=name or "density", side="first").values
    if not name:
        return int(size.argmax())
    difference = found[f"{name}_departure"].values * np.maximum.accumulate(size)
    return int(np.where(found["agreement"].sel(field=name) == BEYOND, difference, -1).argmax())


def _draw_profile(axes: Axes, found: xr.Dataset, name: str) -> None:
    """Along the grid line, and for the velocity in the component, on which the first run varies most."""
    index = _telling_frame(found)
    frame = found.isel(tau=index)
    field = frame[f"{name}_first"]
    spans = {axis: field.max(axis) - field.min(axis) for axis in AXES if axis in field.dims}
    axis = max(spans, key=lambda along: float(spans[along].max()))
    place = dict(
        zip(spans[axis].dims, np.unravel_index(spans[axis].values.argmax(), spans[axis].shape), strict=True)
    )
    line = frame.isel(place)
    first, difference, error = (line[name + suffix].values for suffix in ("_first", "_difference", "_error"))
    # Of two particle runs, the second's band shows the error of the difference.
    both = found.attrs["first_source"] == found.attrs["second_source"]
    _draw_run(axes, found, "first", line[axis].values, first, error * (not both))
    _draw_run(axes, found, "second", line[axis].values, first + difference, error)
    symbol = {"density": "$N$", "temperature": r"$\Theta$"}.get(name) or f"$w_{AXES[place['component']]}$"
    axes.set_title(f"{symbol} at {time_label(found, index)}", loc="right", fontsize="medium")
    label_length(axes.xaxis, axis, np.atleast_1d(found.attrs["lengths"])[AXES.index(axis)])


def _add_shared_legend(grid: np.ndarray, on_figure: bool) -> None:
    """The columns are titled, so the fields need no entries."""
    entries = {
        label: handle for label, handle in legend_entries(grid.flat).items() if label not in FIELD_NAMES
    }
    if on_figure:
        grid[0, 0].figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=3, frameon=False
        )
    else:
        grid[0, 0].legend(entries.values(), entries, fontsize="small")
