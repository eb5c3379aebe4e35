"""A run's diagnostics against time."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pba_hydro.analysis.diagnostics import diagnose
from pba_hydro.analysis.landmarks import outside_hydrodynamics, shear_peak_time
from pba_hydro.analysis.linear import linear_diagnostics
from pba_hydro.harness.arguments import flag
from pba_hydro.plots.selection import ENGINES, chosen_names
from pba_hydro.plots.style import (
    LINEAR_THEORY,
    PAGE_WIDTH,
    TAU_LABEL,
    add_legend,
    figure_of,
    panels,
    use_powers_of_ten,
)
from pba_hydro.results.canonical import one_run

_DEFAULT = (
    "shear_energy",
    "density_contrast",
    "compressive_energy",
    "knudsen",
    "mean_density",
    "mean_temperature",
)
_LABELS = {"knudsen": "Knudsen number", "local_knudsen": "local Knudsen number"}
_MOST_ON_A_LINEAR_SCALE = 30  # times the run's own peak, which linear theory passes by far in a frozen box


def history(
    run: xr.Dataset,
    quantity: Any = None,
    *,
    linear: bool = False,
    label: str | None = None,
    ax: Any = None,
    fig: Any = None,
) -> Figure:
    """A run's diagnostics against τ, with a panel for each.

    A dotted line marks τ⊥, when linear theory stops the growth of the run's strongest shear wave. The times
    at which the solver is outside hydrodynamics are shaded.

    Args:
        run: a result of any engine. The curves of particles include their noise, as `diagnose` does.
        quantity: one or several variables of `diagnose(run)` or of `run` that depend on τ alone. By default
            "shear_energy" and "density_contrast".
        linear: also draw what linear theory makes of the first frame.
        label: the run's name in the legend, for several runs on the same axes. By default its engine.
        ax: Axes to draw on, one for each panel. A single one gets the shear energy.
        fig: a Figure or SubFigure to fill.
    """
    run = one_run(run, fields=True)
    measured = diagnose(run)
    known = [
        str(name)
        for name, series in {**measured, **run}.items()
        if series.dims == ("tau",) and not str(name).startswith("run_")
    ]
    names = chosen_names(quantity, known, _DEFAULT[: 2 if ax is None else np.size(ax)])
    theory = linear_diagnostics(run) if flag("linear", linear) else None
    size = (PAGE_WIDTH * 2 / 3, 1.7 * len(names) + 0.9)
    column = panels(ax, fig, (len(names), 1), size, run.attrs.get("title", ""), sharex=True)[:, 0]
    draw_histories(column, names, run, measured, theory, label)
    add_legend(column[0])
    if ax is None:
        for axes in column:
            axes.label_outer()
    return figure_of(column[0])


def draw_histories(
    column: Iterable[Axes],
    names: Sequence[str],
    run: xr.Dataset,
    measured: xr.Dataset,
    linear: xr.Dataset | None,
    label: str | None = None,
) -> None:
    """`measured` and `linear` are the diagnostics of `run` and of its linear counterpart."""
    tau, peak = run["tau"].values, shear_peak_time(run, measured)
    label = ENGINES[run.attrs["source"]] if label is None else label
    for axes, name in zip(column, names, strict=True):
        values = (measured if name in measured else run)[name].values
        (line,) = axes.plot(tau, values, marker="o" if len(tau) < 4 else "", label=label)
        axes.set(xlabel=TAU_LABEL, ylabel=_LABELS.get(name, name.replace("_", " ")))
        if axes.get_yscale() == "linear":
            use_powers_of_ten(axes.yaxis)
        if linear is not None and name in linear:
            axes.plot(tau, linear[name].values, **LINEAR_THEORY)
            if linear[name].max() > _MOST_ON_A_LINEAR_SCALE * values.max() > 0:
                axes.set_yscale("log")
        if peak is not None and tau[0] <= peak <= tau[-1]:
            axes.axvline(peak, color=line.get_color(), linestyle=":", label=rf"$\tau_\perp$ = {peak:.3g}")
        _shade(axes, tau, outside_hydrodynamics(measured))


def _shade(axes: Axes, tau: np.ndarray, outside: np.ndarray) -> None:
    """Each stretch of such frames, up to halfway to its neighbours."""
    edges = np.concatenate([tau[:1], (tau[1:] + tau[:-1]) / 2, tau[-1:]])
    for start, end in edges[np.flatnonzero(np.diff(outside, prepend=False, append=False))].reshape(-1, 2):
        axes.axvspan(start, end, color="0.9", zorder=0, label="outside hydrodynamics")
