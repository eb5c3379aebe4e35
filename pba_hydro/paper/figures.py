"""The layout of the paper's ten figures."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pba_hydro.paper import curves as sources
from pba_hydro.paper.curves import Curve
from pba_hydro.plots.linear_theory import SYMBOLS, draw_curve, zero_line
from pba_hydro.plots.style import PAGE_WIDTH, new_figure


class Panel(NamedTuple):
    """One pair of axes.

    Attributes:
        quantities, settings: what is drawn, and the keywords of `Axes.set`.
        claim: the name and the ends of an interval of x that the paper points out.
        branches: for each label, the quantity and the x where it stands, and its side: 1 above, −1 below.
        width: beside the other panels.
    """

    quantities: tuple[str, ...]
    settings: Mapping[str, Any]
    claim: tuple[str, float, float] | None = None
    branches: tuple[tuple[str, str, float, int], ...] = ()
    width: float = 1.0


class Layout(NamedTuple):
    name: str
    title: str
    panels: tuple[Panel, ...]


def _against_p(name: str, claim: tuple[str, float, float] | None = None, **settings: Any) -> Panel:
    return Panel((name,), {"xlabel": "$p$", "ylabel": SYMBOLS.get(name), "xlim": (0, 1), **settings}, claim)


def _against_t(name: str, label: str) -> Panel:
    return Panel((name,), {"xlabel": "$t$", "ylabel": label, "xscale": "log", "yscale": "log"})


def _real_parts(*branches: tuple[str, str, float, int], **settings: Any) -> Panel:
    labels = {"xlabel": "$k$", "ylabel": "Re $s$", "xlim": (0, 0.4)}
    return Panel(("shear", "re_s1", "re_s2", "re_s3"), labels | settings, branches=branches)


def _frequency(claim: tuple[str, float, float] | None = None, **settings: Any) -> Panel:
    return Panel(("im_s",), {"xlabel": "$k$", "ylabel": "Im $s$", **settings}, claim)


_DIVERGENCE = ("divergence in the paper", 0.893, 0.893)
_GAP = ("gap in the paper", 0.1006, 0.1046)
_SHEAR, _LONGITUDINAL = r"$s_\perp$, shear", r"$s_\parallel$"
_SOUND, _HEAT = f"{_LONGITUDINAL}, sound", f"{_LONGITUDINAL}, heat"
LAYOUTS = {
    1: Layout(
        "exponents",
        "Decay exponents of very hard particles, d = 2",
        (_against_p("gamma_n", xlim=(0, 1.05)), _against_p("gamma_v", xlim=(0, 1.05))),
    ),
    2: Layout(
        "decay",
        "Decay of very hard particles, d = 2, p = 0.5",
        (_against_t("density", "$n/n_0$"), _against_t("speed", "$v/v_0$")),
    ),
    3: Layout("viscosity", "Shear viscosity, d = 3", (_against_p("eta"),)),
    4: Layout("conductivity", "Thermal conductivity, d = 3", (_against_p("kappa", _DIVERGENCE),)),
    5: Layout("mu", "Density-driven heat flux, d = 3", (_against_p("mu", _DIVERGENCE),)),
    6: Layout(
        "second_order",
        "Second-order decay of very hard particles, d = 3",
        (
            _against_p("kappa_over_p_chi_TT", ylabel=r"$\kappa/(p\,\chi_{TT})$", yscale="log"),
            _against_p("mu_over_p_chi_Tn", ylabel=r"$\mu/(p\,\chi_{Tn})$", yscale="log"),
        ),
    ),
    7: Layout(
        "maxwell_rates",
        "Maxwell growth rates, d = 3, p = 0.1",
        (_real_parts((_SHEAR, "shear", 0.33, -1), (_SOUND, "re_s1", 0.15, -1), (_HEAT, "re_s3", 0.1, 1)),),
    ),
    8: Layout(
        "vhp_rates",
        "Growth rates of very hard particles, d = 3, p = 0.1",
        (
            _real_parts((_SHEAR, "shear", 0.33, -1), (_SOUND, "re_s2", 0.25, -1), (_HEAT, "re_s1", 0.31, 1)),
            _real_parts(
                (_SHEAR, "shear", 0.07, -1),
                (_LONGITUDINAL, "re_s1", 0.02, -1),
                (_LONGITUDINAL, "re_s2", 0.02, 1),
                (_SOUND, "re_s1", 0.048, 1),
                xlim=(0, 0.08),
                ylim=(-0.02, 0.035),
            ),
        ),
    ),
    9: Layout(
        "thresholds", "Thresholds of instability, d = 3", (_against_p("k_perp"), _against_p("k_parallel"))
    ),
    10: Layout(
        "propagation",
        "Onset of sound, and its frequency at p = 0.1, d = 3",
        (
            _against_p("k_p")._replace(width=2.4),
            _frequency(xlim=(0, 0.2), ylim=(-0.005, 0.25)),
            _frequency(_GAP, xticks=(0.09, 0.11), xlim=(0.09, 0.11), ylim=(-0.002, 0.08)),
        ),
    ),
}
_STYLES: dict[str, dict[str, Any]] = {
    sources.MAXWELL: {"color": "C2"},
    sources.HARD_SPHERES: {"color": "black", "linewidth": 2},
    sources.SERIES: {"color": "0.5", "linewidth": 1, "zorder": 1.5},
    sources.CORRECTED: {"color": "C0"},
    sources.PRINTED: {"color": "C3", "linewidth": 1},
    sources.HIGH_ORDER: {"color": "C9", "linestyle": "-."},
    sources.THEORY: {"color": "black", "linewidth": 1},
    sources.POWER_LAW: {"color": "0.5", "linewidth": 1, "linestyle": "--"},
}


_BELOW: Any = "outside lower center"  # missing from matplotlib's type hints
_ONE_PANEL_WIDTH = 5.0  # inches


def paper_figure(number: int, curves: Sequence[Curve]) -> Figure:
    _, title, panels = LAYOUTS[number]
    width = PAGE_WIDTH if len(panels) > 1 else _ONE_PANEL_WIDTH
    figure = new_figure(width, 3.9, f"Figure {number}. {title}")
    legend: dict[str, Any] = {}
    (row,) = figure.subplots(1, len(panels), squeeze=False, width_ratios=[panel.width for panel in panels])
    for axes, panel in zip(row, panels, strict=True):
        shown = [curve for curve in curves if curve.y_name in panel.quantities]
        for curve in shown:
            _draw(axes, curve)
        for label, quantity, x, side in panel.branches:
            _label_branch(axes, next(curve for curve in shown if curve.y_name == quantity), label, x, side)
        if panel.claim:
            label, low, high = panel.claim
            axes.axvspan(low, high, color="C1", alpha=0.3 if high > low else 1, label=label)
        axes.ticklabel_format(useOffset=False)
        axes.set(**panel.settings)
        if axes.get_yscale() == "linear" and axes.get_ylim()[0] < 0:
            zero_line(axes)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc=_BELOW, ncols=3, fontsize="small", frameon=False)
    return figure


def _draw(axes: Axes, curve: Curve) -> None:
    if curve.source == sources.DSMC:
        axes.errorbar(curve.x, curve.y, curve.y_error, curve.x_error, "o", markersize=3.5, label=curve.source)
        return
    style = {"label": curve.source, **_STYLES[curve.source]}
    if curve.y_name == "shear":
        style |= {"linestyle": "--", "label": None}
    draw_curve(axes, curve.x, curve.y, np.broadcast_to(curve.converged, curve.x.shape), **style)


def _label_branch(axes: Axes, curve: Curve, label: str, x: float, side: int) -> None:
    """The text hangs by the corner that keeps it clear of the sloping curve."""
    point = x, np.interp(x, curve.x, curve.y)
    rising = np.interp(x, curve.x, np.gradient(curve.y)) > 0
    corner: dict[str, Any] = {
        "ha": "right" if rising == (side > 0) else "left",
        "va": "bottom" if side > 0 else "top",
    }
    axes.annotate(label, point, (0, 2 * side), textcoords="offset points", fontsize="small", **corner)
