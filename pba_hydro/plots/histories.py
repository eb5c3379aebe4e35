"""The diagnostics of runs against time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pba_hydro.analysis.diagnostics import diagnose
from pba_hydro.analysis.landmarks import outside_hydrodynamics, shear_peak_time
from pba_hydro.analysis.linear import linear_diagnostics
from pba_hydro.harness.arguments import flag
from pba_hydro.plots.curves import draw_linear_theory, line_style
from pba_hydro.plots.legends import add_legend, once, unused
from pba_hydro.plots.selection import chosen_labels, chosen_names, chosen_runs
from pba_hydro.plots.style import (
    PAGE_WIDTH,
    TAU_LABEL,
    figure_of,
    label_axes,
    legend_entries,
    panels,
    use_powers_of_ten,
)
from pba_hydro.results.labels import LABELS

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
    run: xr.Dataset | Sequence[xr.Dataset],
    quantity: Any = None,
    *,
    linear: bool = False,
    label: str | Sequence[str] | None = None,
    landmarks: bool = True,
    legend: bool = True,
    ax: Any = None,
    fig: Any = None,
    **style: Any,
) -> Figure:
    """Diagnostics against τ, with a panel for each quantity and a curve for each run.

    Args:
        run: a result of any engine, a list of results, or a joined result. The curves of particles include
            their noise, as `diagnose` does.
        quantity: one or several variables of `run` or of `diagnose(run)` that depend on τ alone. By default
            "shear_energy" and "density_contrast".
        linear: also draw what linear theory makes of the first frame.
        label: the name of each run in the legend. By default its engine, or what tells the runs apart.
        landmarks: mark τ⊥, when linear theory stops the growth of the run's strongest shear wave, and shade
            the times at which the solver is outside hydrodynamics.
        legend: add one, if a label was given or there is more than one thing to name.
        ax: Axes to draw on, one for each panel. A single one gets the shear energy.
        fig: a Figure or SubFigure to fill.
        style: keywords of matplotlib's `plot`, such as `color` or `linestyle`.
    """
    runs, run_names = chosen_runs(run)
    labels, diagnostics = chosen_labels(label, len(runs)), [diagnose(each) for each in runs]
    stored = [name for name in _series(runs[0]) if all(name in _series(each) for each in runs)]
    names = chosen_names(
        quantity, _series(diagnostics[0]), _DEFAULT[: 2 if ax is None else np.size(ax)], stored
    )
    linear, landmarks, legend = flag("linear", linear), flag("landmarks", landmarks), flag("legend", legend)
    titles = {each.attrs.get("title", "") for each in runs}
    size = (PAGE_WIDTH * 2 / 3, 1.9 * len(names) + 0.9)
    column = panels(ax, fig, (len(names), 1), size, titles.pop() if len(titles) == 1 else "", sharex=True)[
        :, 0
    ]
    for each, measured, given, name in zip(runs, diagnostics, labels, run_names, strict=True):
        look = line_style(style) | {"label": unused(column[0], name) if given is None else given}
        theory = linear_diagnostics(each) if linear else None
        draw_histories(column, names, each, measured, theory, look, landmarks)
    if legend and (ax is None or label is not None or len(legend_entries(column[:1])) > 1):
        add_legend(column[0])
    if ax is None:
        for axes in column:
            axes.label_outer()
    return figure_of(column[0])


def _series(run: xr.Dataset) -> list[str]:
    return [str(name) for name, values in run.items() if values.dims == ("tau",) and name not in LABELS]


def draw_histories(
    column: Iterable[Axes],
    names: Sequence[str],
    run: xr.Dataset,
    measured: xr.Dataset,
    linear: xr.Dataset | None,
    style: Mapping[str, Any],
    landmarks: bool = True,
) -> None:
    """`measured` and `linear` are the diagnostics of `run` and of its linear counterpart."""
    tau, peak = run["tau"].values, shear_peak_time(run, measured) if landmarks else None
    points: dict[str, Any] = {"marker": "o"} if len(tau) < 4 else {}
    for axes, name in zip(column, names, strict=True):
        values = (run if name in _series(run) else measured)[name].values
        (line,) = axes.plot(tau, values, **{**points, **style})
        label_axes(axes, TAU_LABEL, _LABELS.get(name, name.replace("_", " ")))
        use_powers_of_ten(axes.yaxis)
        if linear is not None and name in linear:
            draw_linear_theory(axes, tau, linear[name].values)
            if linear[name].max() > _MOST_ON_A_LINEAR_SCALE * values.max() > 0:
                axes.set_yscale("log")
        if peak is not None and tau[0] <= peak <= tau[-1]:
            mark = once(axes, r"$\tau_\perp$")
            axes.axvline(peak, color=line.get_color(), linestyle=":", linewidth=1, label=mark)
        if landmarks:
            _shade(axes, tau, outside_hydrodynamics(measured), line.get_color())


def _shade(axes: Axes, tau: np.ndarray, outside: np.ndarray, colour: Any) -> None:
    """Each stretch of such frames, up to halfway to its neighbours."""
    edges = np.concatenate([tau[:1], (tau[1:] + tau[:-1]) / 2, tau[-1:]])
    for start, end in edges[np.flatnonzero(np.diff(outside, prepend=False, append=False))].reshape(-1, 2):
        label = once(axes, "outside hydrodynamics")
        axes.axvspan(start, end, color=colour, alpha=0.08, linewidth=0, zorder=0, label=label)
