"""Coefficients against p, and what the figures of the theory share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pba_hydro.plots.style import PAGE_WIDTH, new_figure
from pba_hydro.theory.columns import Columns

SYMBOLS = {
    "p": "$p$",
    "k": "$k$",
    "xi_n": r"$\xi_n$",
    "xi_T": r"$\xi_T$",
    "a2": "$a_2$",
    "eta": r"$\eta$",
    "kappa": r"$\kappa$",
    "mu": r"$\mu$",
    "zeta_T": r"$\zeta_T$",
    "zeta_n": r"$\zeta_n$",
    "chi_TT": r"$\chi_{TT}$",
    "chi_Tn": r"$\chi_{Tn}$",
    "chi_nT": r"$\chi_{nT}$",
    "chi_nn": r"$\chi_{nn}$",
    "chi_perp": r"$\chi_\perp$",
    "chi_parallel": r"$\chi_\parallel$",
    "gamma_n": r"$\gamma_n$",
    "gamma_v": r"$\gamma_v$",
    "k_perp": r"$k_\perp$",
    "k_parallel": r"$k_\parallel$",
    "k_p": "$k_p$",
}
_PANELS = {
    "transport": ("eta", "kappa", "mu"),
    "annihilation force": ("zeta_T", "zeta_n"),
    "cooling state": ("xi_n", "xi_T", "a2"),
    "second order": ("chi_TT", "chi_Tn", "chi_nT", "chi_nn", "chi_perp", "chi_parallel"),
}


def zero_line(axes: Axes) -> None:
    if all(line.get_label() != "_zero" for line in axes.lines):
        axes.axhline(0, color="0.6", linewidth=0.7, zorder=1, label="_zero")


def draw_curve(axes: Axes, x: np.ndarray, y: np.ndarray, converged: np.ndarray, **style: Any) -> None:
    """A curve that turns dotted where it has not converged, and there does not stretch the axes."""
    (line,) = axes.plot(x, np.where(converged, y, np.nan), **style)
    if not converged.all():
        joined = ~converged | np.append(~converged[1:], False)
        limits = axes.dataLim.frozen()
        axes.plot(x, np.where(joined, y, np.nan), ":", color=line.get_color(), linewidth=1.2)
        axes.dataLim.intervaly = limits.intervaly


def coefficients_figure(curves: Columns, marked: Columns, title: str) -> Figure:
    """Both are `coefficient_columns`: `curves` for all p, and `marked` for those of the table."""
    groups = {label: names for label, names in _PANELS.items() if names[0] in curves}
    rows, converged, trusted = 2 if len(groups) == 4 else 1, curves["converged"], marked["converged"]
    figure = new_figure(PAGE_WIDTH, 0.6 + 2.5 * rows, title)
    for axes, (label, names) in zip(
        figure.subplots(rows, len(groups) // rows).flat, groups.items(), strict=True
    ):
        zero_line(axes)
        for index, name in enumerate(names):
            draw_curve(axes, curves["p"], curves[name], converged, color=f"C{index}", label=SYMBOLS[name])
            axes.plot(marked["p"][trusted], marked[name][trusted], "o", color=f"C{index}", markersize=3)
        if not converged.all():
            start = curves["p"][max(int(np.argmin(converged)) - 1, 0)]
            axes.axvspan(start, 1, color="0.93", zorder=0, label="not converged" if "mu" in names else None)
        axes.set(xlabel=SYMBOLS["p"], title=label, xlim=(0, 1))
        axes.legend(loc="best", fontsize="small")
    return figure
