"""The figure of a comparison. It has a column for each field, and three rows:

1. how large the field's waves are in each of the two runs,
2. how far the runs depart from each other, beside the tolerance,
3. a profile of the field in both runs, at a time when they have parted.

All of it is drawn from the dataset that `compare` returns, so a stored comparison needs neither run.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator

from pba_hydro.analysis.comparison import compare
from pba_hydro.analysis.frames import ROWS, stacked
from pba_hydro.analysis.linear import linear_frames
from pba_hydro.analysis.verdicts import BEYOND, TOO_NOISY, UNDECIDED, headline
from pba_hydro.harness.arguments import flag
from pba_hydro.plots.curves import draw_linear_theory, line_style, periodic, refinement, spanning
from pba_hydro.plots.legends import add_legend, curve_labels, once, unused
from pba_hydro.plots.selection import ENGINES, time_label
from pba_hydro.plots.style import (
    PAGE_WIDTH,
    TAU_LABEL,
    figure_of,
    label_axes,
    label_length,
    legend_entries,
    panels,
    use_powers_of_ten,
)
from pba_hydro.problem.box import AXES
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.canonical import one_run
from pba_hydro.results.labels import labelled

_WIDTHS = {"first": 2.4, "second": 1.2}  # so that the first run shows from under the second
_FIELD_COLOURS = {"density": "tab:purple", "velocity": "tab:green", "temperature": "tab:red"}
_DEPARTURE_TICKS = np.array([0, 1, 4, 20, 100])  # in tolerances, so 0, 5, 20, 100 and 500% by default


def comparison(
    found: xr.Dataset,
    second: xr.Dataset | None = None,
    *,
    linear: bool = False,
    label: str | None = None,
    landmarks: bool = True,
    legend: bool = True,
    ax: Any = None,
    fig: Any = None,
    **style: Any,
) -> Figure:
    """Two runs side by side, field by field, under the verdict of `compare`.

    Args:
        found: what `compare` returned. Or else a first run, which is compared with `second`.
        linear: also draw what linear theory makes of the first frame that the runs share.
        label: this comparison's name in the legend of its departures.
        landmarks: mark the tolerance and the time of parting.
        legend: add one.
        ax: Axes to draw on. A single one gets the departures of all fields, three get one departure each,
            and 3 x 3 the whole figure.
        fig: a Figure or SubFigure to fill.
        style: keywords of matplotlib's `plot`, such as `color` or `linestyle`.
    """
    found = _checked(found if second is None else compare(found, second))
    title = found.attrs.get("title", "")
    landmarks, legend = flag("landmarks", landmarks), flag("legend", legend)
    style, count = line_style(style), 0 if ax is None else np.size(ax)
    # The files of format 1 hold the departure of all fields together, and no other.
    if "agreement" not in found or count in (1, 3):
        names = FIELD_NAMES if "agreement" in found else ()
        groups = [[name] for name in names] if names and count == 3 else [list(names)]
        (row,) = panels(ax, fig, (1, len(groups)), comparison_size(found), title)
        for axes, group in zip(row, groups, strict=True):
            _draw_departures(axes, found, group, group, style | {"label": label}, landmarks)
            if legend:
                add_legend(axes)
        return figure_of(row[0])

    theory = _linear_sizes(found) if flag("linear", linear) else {}
    grid = panels(ax, fig, (3, 3), comparison_size(found), f"{title}\n{_verdict(found)}".strip())
    for (sizes, departures, profiles), name in zip(grid.T, FIELD_NAMES, strict=True):
        _draw_sizes(sizes, found, name, theory.get(name), style)
        colour = {"color": _FIELD_COLOURS[name]} if ax is None else {}
        _draw_departures(departures, found, [name], FIELD_NAMES, colour | style | {"label": label}, landmarks)
        _add_knudsen_scale(departures, found)
        _draw_profile(profiles, found, name, style)
    for axes in grid[:2, 1:].flat:
        axes.set_ylabel("")
    if legend:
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
    axes: Axes,
    found: xr.Dataset,
    side: str,
    x: np.ndarray,
    y: np.ndarray,
    error: np.ndarray,
    style: Mapping[str, Any],
) -> None:
    """A line for a run without noise. Particles get points, in a band of one standard error."""
    source = found.attrs[f"{side}_source"]
    alike = found.attrs["first_source"] == found.attrs["second_source"]
    label = unused(axes, f"{ENGINES[source]}, {side} run" if alike else ENGINES[source])
    points = {"marker": ".", "linestyle": "", "markersize": 4} if source == "particles" else {}
    (line,) = axes.plot(x, y, **{"linewidth": _WIDTHS[side], "label": label, **points, **style})
    if points:
        axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.3, linewidth=0)
    use_powers_of_ten(axes.yaxis)


def _draw_sizes(
    axes: Axes, found: xr.Dataset, name: str, linear: np.ndarray | None, style: Mapping[str, Any]
) -> None:
    tau = found["tau"].values
    for side in _WIDTHS:
        waves = found[["wave_size", "wave_size_error"]].sel(field=name, side=side)
        _draw_run(axes, found, side, tau, waves["wave_size"].values, waves["wave_size_error"].values, style)
    if linear is not None:
        draw_linear_theory(axes, tau, linear)
    axes.dataLim.y0 = 0
    label_axes(axes, TAU_LABEL, "size of the waves")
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


def _draw_departures(
    axes: Axes,
    found: xr.Dataset,
    names: Sequence[str],
    room_for: Sequence[str],
    style: Mapping[str, Any],
    landmarks: bool,
) -> None:
    """Of the fields `names`, or without any of all together. The scale is logarithmic above the tolerance."""
    tolerance = 100 * found.attrs["tolerance"]
    variables = [f"{name}_departure" for name in room_for] or ["departure"]
    largest = 100 * max(float(found[variable].max()) for variable in variables)
    ticks = tolerance * _DEPARTURE_TICKS
    labels = curve_labels(
        axes,
        names or ["all fields together"],
        style["label"],
        ENGINES[found.attrs.get("second_source", "particles")],
    )
    with spanning(axes, 0, np.clip(1.2 * largest, 2 * tolerance, 2 * ticks[-1])):
        for name, label in zip(names or [""], labels, strict=True):
            _draw_departure(axes, found, name, {**style, "label": label})
        axes.set_yscale("symlog", linthresh=tolerance, linscale=0.6)
        axes.yaxis.set(
            major_locator=FixedLocator(ticks), major_formatter="{x:g}", minor_locator=NullLocator()
        )
    label_axes(axes, TAU_LABEL, "departure in percent")
    if landmarks:
        axes.axhline(tolerance, color="0.5", linewidth=1, label=once(axes, "tolerance"))
    if landmarks and names and (first := found.attrs["parting_field"]) in names:
        label = once(axes, f"{first} parts first")
        axes.axvline(found.attrs[f"{first}_parting_tau"], color="black", linestyle=":", label=label)


def _draw_departure(axes: Axes, found: xr.Dataset, name: str, style: Mapping[str, Any]) -> None:
    """In percent. Frames that could lie on either side of the tolerance are hollow."""
    tau, variable = found["tau"].values, f"{name}_departure" if name else "departure"
    departure, error = 100 * found[variable].values, 100 * found[f"{variable}_error"].values
    unsure = found["agreement"].sel(field=name).values == UNDECIDED if name else np.zeros(len(tau), bool)
    look: dict[str, Any] = {"markersize": 3.5, "marker": "o", "linewidth": 1, **style}
    (line,) = axes.plot(tau, np.where(unsure, np.nan, departure), **look)
    colour = line.get_color()
    if error.any():
        low, high = np.maximum(departure - error, 0), departure + error
        axes.vlines(tau, low, high, color=colour, alpha=0.4, linewidth=1)
    if unsure.any():
        hollow: dict[str, Any] = {
            "color": colour,
            "linestyle": "",
            "markerfacecolor": "white",
            "label": once(axes, TOO_NOISY),
        }
        axes.plot(tau[unsure], departure[unsure], **look | hollow)


def _add_knudsen_scale(axes: Axes, found: xr.Dataset) -> None:
    """Its values at the first, the middle and the last frame, since it need not rise steadily."""
    tau = found["tau"].values
    frames = found.isel(tau=np.unique([0, np.abs(tau - tau[[0, -1]].mean()).argmin(), len(tau) - 1]))
    scale = axes.secondary_xaxis("top", functions=(np.positive, np.positive))  # the default cannot be pickled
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


def _draw_profile(axes: Axes, found: xr.Dataset, name: str, style: Mapping[str, Any]) -> None:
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
    length = np.atleast_1d(found.attrs["lengths"])[AXES.index(axis)]
    for side, values, band in (("first", first, error * (not both)), ("second", first + difference, error)):
        factor = 1 if found.attrs[f"{side}_source"] == "particles" else refinement(len(values))
        x = np.linspace(0, length, factor * len(values) + 1)
        look = {"markevery": factor, **style}
        _draw_run(axes, found, side, x, periodic(values, factor), periodic(band, factor), look)
    symbol = {"density": "$N$", "temperature": r"$\Theta$"}.get(name) or f"$w_{AXES[place['component']]}$"
    axes.set_title(f"{symbol} at {time_label(found, index)}", loc="right", fontsize="medium")
    label_length(axes.xaxis, axis, length)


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
        add_legend(grid[0, 0], key=entries)
