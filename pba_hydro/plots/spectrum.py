"""A run's spectra at several times."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from pba_hydro.analysis.diagnostics import diagnose
from pba_hydro.analysis.observables import NO_SIGNAL
from pba_hydro.harness.arguments import flag
from pba_hydro.plots.curves import draw_times, line_style, spanning
from pba_hydro.plots.legends import add_legend, curve_labels
from pba_hydro.plots.selection import ENGINES, chosen_frames, chosen_names, time_label
from pba_hydro.plots.style import PAGE_WIDTH, figure_of, label_axes, panels
from pba_hydro.results.canonical import one_run

_TITLES = {
    "shear": "shear energy",
    "compressive": "compressive energy",
    "density": "density variance",
    "temperature": "temperature variance",
}
_FRAMES = 5
_DECADES = 14  # of power below the highest, where amplitudes are under the solver's default tolerance


def spectra(
    run: xr.Dataset,
    quantity: Any = None,
    tau: Any = None,
    *,
    label: str | None = None,
    legend: bool = True,
    ax: Any = None,
    fig: Any = None,
    **style: Any,
) -> Figure:
    """The spectra of `diagnose` against the wavenumber, with a panel for each and a curve for each time.

    Args:
        run: a result of any engine, or one frame of it. The spectra of particles include their noise.
        quantity: one or several of "shear", "compressive", "density" and "temperature". By default the
            first three.
        tau: one time or several, of which each gets the nearest frame. By default five, spread over the run.
        label: the run's name in the legend.
        legend: add one.
        ax: Axes to draw on, one for each panel. A single one gets the shear energy.
        fig: a Figure or SubFigure to fill.
        style: keywords of matplotlib's `plot`, such as `color` or `linestyle`.
    """
    run, legend = one_run(run, fields=True), flag("legend", legend)
    known = [*_TITLES, *(f"{name}_spectrum" for name in _TITLES)]
    names = chosen_names(quantity, known, known[: 3 if ax is None else np.size(ax)])
    names = [name.removesuffix("_spectrum") for name in names]
    indices = chosen_frames(run, tau, _FRAMES)
    measured = diagnose(run.isel(tau=sorted(set(indices))))
    power = np.array([measured[f"{name}_spectrum"].transpose("tau", "k").values for name in names])
    highest = power.max(initial=NO_SIGNAL**2)
    lowest = max(power.min(initial=highest), highest * 10.0**-_DECADES)

    size = (min(2.1 * len(names) + 1.8, PAGE_WIDTH), 3.0)
    (row,) = panels(ax, fig, (1, len(names)), size, run.attrs.get("title", ""), sharey=True)
    k, times = measured["k"].values, [time_label(measured, index) for index in range(measured.sizes["tau"])]
    for axes, name, curves in zip(row, names, power, strict=True):
        labels = curve_labels(axes, times, label, ENGINES[run.attrs["source"]])
        with spanning(axes, lowest / 2, highest * 2):
            draw_times(axes, k, curves, labels, {"marker": "."} | line_style(style), own=ax is None)
        axes.set(xscale="log", yscale="log")
        label_axes(
            axes,
            r"wavenumber $k\,\ell_0$",
            "in each shell" if ax is None else f"{_TITLES[name]} in each shell",
        )
        _label_decades(axes, k)
        if ax is None:
            axes.set_title(_TITLES[name], fontsize="medium")
            axes.label_outer()
    if legend:
        add_legend(row[-1], beside=ax is None)
    return figure_of(row[0])


def _label_decades(axes: Axes, k: np.ndarray) -> None:
    """Labels between the powers of ten would overprint, so the axis is widened until it holds two powers."""
    low, high = np.log10(k[[0, -1]]) if k.size else (0, 0)
    if np.floor(high) <= np.ceil(low):
        first = np.round((low + high - 1) / 2)
        axes.update_datalim([(10**first, 1), (10 ** (first + 1), 1)], updatey=False)
        axes.autoscale_view(scaley=False)
    axes.xaxis.set_major_locator(LogLocator(numticks=5))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_formatter(NullFormatter())
