"""Coefficients against p, and growth rates against k."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pba_hydro.plots.style import new_figure, save_figure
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
    "second-order decay": ("chi_TT", "chi_Tn", "chi_nT", "chi_nn"),
}
_SUFFIXES = (".png", ".pdf", ".svg")


def save_plot(figure: Figure, path: Path) -> None:
    # Matplotlib would add a suffix of its own, and so write a file that nobody has checked for.
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"the name of the plot must end in {', '.join(_SUFFIXES)}, got {path}")
    save_figure(figure, path)


def draw_curve(axes: Axes, x: np.ndarray, y: np.ndarray, converged: np.ndarray, **style: Any) -> None:
    """A curve that turns dotted where it has not converged, and there does not stretch the axes."""
    (line,) = axes.plot(x, np.where(converged, y, np.nan), **style)
    if not converged.all():
        joined = ~converged | np.append(~converged[1:], False)
        limits = axes.dataLim.frozen()
        axes.plot(x, np.where(joined, y, np.nan), ":", color=line.get_color(), linewidth=1.2)
        axes.dataLim.intervaly = limits.intervaly


def shade_unconverged(axes: Axes, x: np.ndarray, converged: np.ndarray, label: str) -> None:
    if not converged.all():
        start = x[max(int(np.argmin(converged)) - 1, 0)]
        axes.axvspan(start, x[-1], color="0.93", zorder=0, label=label)


def coefficients_figure(curves: Columns, marked: Columns, title: str) -> Figure:
    """Both are `coefficient_columns`: `curves` for all p, and `marked` for those of the table."""
    panels = {label: names for label, names in _PANELS.items() if names[0] in curves}
    figure = new_figure(3.7 * len(panels), 3.8, title)
    for axes, (label, names) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for index, name in enumerate(names):
            colour, trusted = f"C{index}", marked["converged"]
            draw_curve(
                axes, curves["p"], curves[name], curves["converged"], color=colour, label=SYMBOLS[name]
            )
            axes.plot(marked["p"][trusted], marked[name][trusted], "o", color=colour, markersize=4)
        shade_unconverged(axes, curves["p"], curves["converged"], "not converged")
        axes.set(xlabel=SYMBOLS["p"], title=label, xlim=(0, 1))
        axes.legend(fontsize="small")
    return figure


def dispersion_figure(rates: Columns, thresholds: Mapping[str, float], title: str) -> Figure:
    figure = new_figure(10, 4, title)
    real, imaginary = figure.subplots(1, 2, sharex=True)
    k = rates["k"]
    real.axhline(0, color="0.7", linewidth=0.8)
    real.plot(k, rates["shear"], "C1--", label="shear")
    for mode in (1, 2, 3):
        real.plot(k, rates[f"re_s{mode}"], "C0", label="longitudinal" if mode == 1 else None)
    # Sorted by real part, a mode changes its number at a crossing, so its frequency would jump.
    for frequency in np.sort([rates[f"im_s{mode}"] for mode in (1, 2, 3)], axis=0):
        imaginary.plot(k, frequency, "C0")
    for axes, name, colour in ((real, "k_perp", "C1"), (real, "k_parallel", "C0"), (imaginary, "k_p", "C0")):
        if 0 < thresholds[name] <= k[-1]:
            label = f"{SYMBOLS[name]} = {thresholds[name]:.4g}"
            axes.axvline(thresholds[name], color=colour, linestyle=":", label=label)
            axes.legend(fontsize="small")
    real.legend(fontsize="small")
    real.set(xlabel=SYMBOLS["k"], ylabel="Re $s$", xlim=(0, k[-1]))
    imaginary.set(xlabel=SYMBOLS["k"], ylabel="Im $s$")
    return figure
