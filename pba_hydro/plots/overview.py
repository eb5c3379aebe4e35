"""The figures of one run: snapshots with the energy beside linear theory, and spectra."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pba_hydro.analysis.linear import shear_peak_time
from pba_hydro.plots.snapshots import QUANTITIES, draw_snapshot, time_label, value_range
from pba_hydro.plots.style import new_figure

_SNAPSHOTS = 4
_SPECTRA = 6


def overview_figure(run: xr.Dataset, measured: xr.Dataset, linear: xr.Dataset) -> Figure:
    """`measured` and `linear` are the diagnostics of `run` and of its linear counterpart."""
    figure = new_figure(13, 5.2, run.attrs.get("title", ""))
    maps, curves = figure.subfigures(1, 2, squeeze=False, width_ratios=(2.4, 1))[0]
    indices = spread_indices(run, _SNAPSHOTS)
    grid = maps.subplots(2, len(indices), sharex=True, sharey="row", squeeze=False)
    for row, (quantity, (label, _)) in zip(grid, QUANTITIES.items(), strict=True):
        limits = value_range(run, indices, quantity)
        images = [draw_snapshot(axes, run, i, quantity, limits) for axes, i in zip(row, indices, strict=True)]
        if images[0] is not None:
            maps.colorbar(images[0], ax=row, label=label, shrink=0.85, pad=0.02)
        row[0].set_ylabel(label if images[0] is None else r"$y/\ell_0$")
    for top, bottom, index in zip(*grid, indices, strict=True):
        top.set_title(time_label(run, index))
        bottom.set_xlabel(r"$x/\ell_0$")

    energy, contrast = curves.subplots(2, 1, sharex=True)
    for axes, name in ((energy, "shear_energy"), (contrast, "density_contrast")):
        axes.plot(
            run["tau"],
            measured[name],
            label="particles" if run.attrs["source"] == "particles" else "nonlinear",
        )
        axes.plot(run["tau"], linear[name], "k--", linewidth=1.2, label="linear theory")
        axes.set(ylabel=name.replace("_", " "))
        if linear[name].max() > 30 * measured[name].max() > 0:
            axes.set_yscale("log")
        else:
            axes.set_ylim(bottom=0)
        _mark_times(axes, run, measured)
    energy.legend(fontsize="small")
    contrast.set_xlabel(r"rescaled time $\tau$")
    return figure


def spectra_figure(measured: xr.Dataset) -> Figure:
    figure = new_figure(11, 3.6, measured.attrs.get("title", ""))
    indices = spread_indices(measured, _SPECTRA)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(indices)))
    names = {"shear": "shear energy", "compressive": "compressive energy", "density": "density variance"}
    top = max(float(measured[f"{name}_spectrum"].values.max(initial=1e-20)) for name in names)
    panels = figure.subplots(1, len(names), sharey=True)
    for axes, (name, label) in zip(panels, names.items(), strict=True):
        axes.set(xscale="log", yscale="log", xlabel=r"$k\,\ell_0$", title=label, ylim=(top * 1e-18, top * 10))
        for index, colour in zip(indices, colours, strict=True):
            spectrum = np.maximum(measured[f"{name}_spectrum"][index], top * 1e-30)
            axes.plot(measured["k"], spectrum, color=colour, label=time_label(measured, index))
    panels[0].set_ylabel("per shell")
    panels[-1].legend(fontsize="small")
    return figure


def spread_indices(run: xr.Dataset, most: int) -> list[int]:
    """Up to `most` frames, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, run.sizes["tau"] - 1, most).round().astype(int)).tolist()


def _mark_times(axes: Axes, run: xr.Dataset, measured: xr.Dataset) -> None:
    tau = run["tau"].values
    peak = shear_peak_time(run)
    if peak is not None and tau[0] <= peak <= tau[-1]:
        axes.axvline(peak, color="tab:red", linestyle=":", label=rf"$\tau_\perp$ = {peak:.1f}")
    beyond = tau[measured["knudsen"].values > 1]
    if len(beyond) and run.attrs["source"] != "particles":
        axes.axvspan(beyond[0], tau[-1], color="0.9", label="$k > 1$")
