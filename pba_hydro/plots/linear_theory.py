"""Coefficients against p, and growth rates against k."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pba_hydro.harness.arguments import checked, flag
from pba_hydro.harness.arrays import is_traced
from pba_hydro.plots.style import PAGE_WIDTH, figure_of, new_figure, panels
from pba_hydro.theory.columns import Columns, gas_title, has_converged, wavenumber_past_instability
from pba_hydro.theory.dispersion import growth_rates
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.thresholds import thresholds

POINTS = 801  # of a curve against k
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


def dispersion(
    gas: Gas, k: ArrayLike | None = None, *, kinetic: bool = False, ax: Any = None, fig: Any = None
) -> Figure:
    """Draw the growth rates Re s and the frequencies Im s of small waves against k, with the thresholds.

    Args:
        gas: one gas.
        k: the wavenumbers, in current inverse mean free paths. By default they go a little past k_perp.
        kinetic: add the rates of the Boltzmann equation as black dots, as far as they reach. The thresholds
            stay those of hydrodynamics.
        ax: two Axes to draw on, or one for the growth rates alone.
        fig: in place of `ax`, a figure or subfigure to draw in.
    """
    if not isinstance(gas, Gas) or is_traced(gas) or np.ndim(gas.p):
        raise ValueError(f"gas must be one Gas, made outside jit, vmap and grad; got {type(gas).__name__}")
    if k is None:
        k = np.linspace(0, wavenumber_past_instability(gas), POINTS)
    k = np.unique(checked("k", k, "finite and not negative", lambda x: x >= 0))
    if len(k) < 2:
        raise ValueError("k must hold at least two wavenumbers, as in np.linspace(0, 0.4, 200)")
    title = f"{gas_title(gas)}, p = {float(gas.p):g}" + ("" if has_converged(gas) else ": NOT CONVERGED")
    shape = (1, 1 if ax is not None and np.size(ax) == 1 else 2)
    (row,) = panels(ax, fig, shape, (PAGE_WIDTH, 3.3), title, sharex=True)

    shear, longitudinal = map(np.asarray, growth_rates(gas, k))
    _draw_growth_rates(row[0], k, shear, longitudinal)
    for axes in row[1:]:
        axes.plot(k, longitudinal.imag.max(axis=1), "C0", label="sound")
        axes.set(ylabel="Im $s$")
    if flag("kinetic", kinetic):
        _draw_kinetic_rates(row, gas, k)
    row[0].legend(fontsize="small", handlelength=1.2)

    limits, marks = thresholds(gas)._asdict(), []
    for axes, colours in zip(row, ({"k_perp": "C1", "k_parallel": "C3"}, {"k_p": "C0"}), strict=False):
        zero_line(axes)
        axes.set(xlabel=SYMBOLS["k"], xlim=(k[0], k[-1]))
        for name, colour in colours.items():
            if k[0] < (limit := float(limits[name])) <= k[-1]:
                label = f"{SYMBOLS[name]} = {limit:.4g}"
                marks.append(axes.axvline(limit, color=colour, linestyle=":", linewidth=1, label=label))
                axes.text(limit, 1.025, SYMBOLS[name], ha="center", transform=axes.get_xaxis_transform())
    if marks and len(row) == 2:
        row[1].legend(handles=marks, fontsize="small", handlelength=1.2)
    return figure_of(row[0])


def _draw_growth_rates(axes: Axes, k: np.ndarray, shear: np.ndarray, longitudinal: np.ndarray) -> None:
    """Sorted rates swap places where they cross, so the branches are told apart by their frequency."""
    by_frequency = np.take_along_axis(longitudinal, np.argsort(longitudinal.imag, axis=1), axis=1).real
    propagates = longitudinal.imag.any(axis=1)
    axes.plot(k, shear, "C1--", label="shear")
    if propagates.any():
        axes.plot(k, np.where(propagates, by_frequency[:, 0], np.nan), "C0", label="sound")
        axes.plot(k, np.where(propagates, by_frequency[:, 1], np.nan), "C2", label="heat")
    if (~propagates & (k > 0)).any():
        joined = np.convolve(~propagates, [1, 1, 1])[1:-1] > 0  # one point further, to meet the sound
        lines = axes.plot(k, np.where(joined[:, None], longitudinal.real, np.nan), "C3")
        lines[0].set_label(r"other $s_\parallel$")
    axes.set(ylabel="Re $s$")


def _draw_kinetic_rates(row: np.ndarray, gas: Gas, k: np.ndarray) -> None:
    shear, longitudinal = map(np.asarray, growth_rates(gas, k, kinetic=True))
    style = {
        "color": "black",
        "linestyle": "",
        "marker": ".",
        "markersize": 3,
        "markevery": len(k) // 40 or 1,
    }
    row[0].plot(k, shear, label="Boltzmann", **style)
    row[0].plot(k, longitudinal.real, **style)
    for axes in row[1:]:
        axes.plot(k, longitudinal.imag.max(axis=1), label="Boltzmann", **style)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color="0.6", linewidth=0.7, zorder=1)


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
        axes.legend(fontsize="small")
    return figure
