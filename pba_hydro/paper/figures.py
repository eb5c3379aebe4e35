"""The layout of the paper's ten figures."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pba_hydro.paper import curves as sources
from pba_hydro.paper.curves import Curve
from pba_hydro.plots.linear_theory import SYMBOLS, draw_curve, shade_unconverged
from pba_hydro.plots.style import new_figure


class Panel(NamedTuple):
    """The quantities drawn, settings for the axes, and an interval of x that the paper points out."""

    quantities: tuple[str, ...]
    settings: Mapping[str, Any]
    claim: tuple[str, float, float] | None = None


class Layout(NamedTuple):
    name: str
    title: str
    panels: tuple[Panel, ...]


def _against_p(name: str, claim: tuple[str, float, float] | None = None, **settings: Any) -> Panel:
    return Panel((name,), {"xlabel": "$p$", "ylabel": SYMBOLS.get(name), "xlim": (0, 1), **settings}, claim)


def _against_t(name: str, label: str) -> Panel:
    return Panel((name,), {"xlabel": "$t$", "ylabel": label, "xscale": "log", "yscale": "log"})


def _real_parts(**settings: Any) -> Panel:
    labels = {"xlabel": "$k$", "ylabel": "Re $s$", "xlim": (0, 0.4)}
    return Panel(("shear", "re_s1", "re_s2", "re_s3"), labels | settings)


def _frequency(claim: tuple[str, float, float] | None = None, **settings: Any) -> Panel:
    return Panel(("im_s",), {"xlabel": "$k$", "ylabel": "Im $s$", **settings}, claim)


_DIVERGENCE = ("divergence in the paper", 0.893, 0.893)
_GAP = ("gap in the paper", 0.1006, 0.1046)
LAYOUTS = {
    1: Layout(
        "exponents",
        "Decay exponents of very hard particles, d = 2",
        (_against_p("gamma_n", xlim=(0, 1.05)), _against_p("gamma_v", xlim=(0, 1.05))),
    ),
    2: Layout(
        "decay",
        "Density and thermal speed of very hard particles, d = 2, p = 0.5",
        (_against_t("density", "$n/n_0$"), _against_t("speed", "$v/v_0$")),
    ),
    3: Layout("viscosity", "Shear viscosity, d = 3", (_against_p("eta"),)),
    4: Layout("conductivity", "Thermal conductivity, d = 3", (_against_p("kappa", _DIVERGENCE),)),
    5: Layout("mu", "Heat flux due to a density gradient, d = 3", (_against_p("mu", _DIVERGENCE),)),
    6: Layout(
        "second_order",
        "Transport over second-order decay, very hard particles, d = 3",
        (
            _against_p("kappa_over_p_chi_TT", ylabel=r"$\kappa/(p\,\chi_{TT})$", yscale="log"),
            _against_p("mu_over_p_chi_Tn", ylabel=r"$\mu/(p\,\chi_{Tn})$", yscale="log"),
        ),
    ),
    7: Layout("maxwell_rates", "Growth rates of Maxwell particles, d = 3, p = 0.1", (_real_parts(),)),
    8: Layout(
        "vhp_rates",
        "Growth rates of very hard particles, d = 3, p = 0.1",
        (_real_parts(), _real_parts(xlim=(0, 0.08), ylim=(-0.02, 0.035))),
    ),
    9: Layout(
        "thresholds", "Thresholds of instability, d = 3", (_against_p("k_perp"), _against_p("k_parallel"))
    ),
    10: Layout(
        "propagation",
        "Onset of sound, and its frequency at p = 0.1, d = 3",
        (
            _against_p("k_p"),
            _frequency(xlim=(0, 0.2), ylim=(-0.005, 0.25)),
            _frequency(_GAP, xticks=np.linspace(0.09, 0.11, 5), xlim=(0.09, 0.11), ylim=(-0.002, 0.08)),
        ),
    ),
}
_STYLES: dict[str, dict[str, Any]] = {
    sources.MAXWELL: {"color": "C2"},
    sources.HARD_SPHERES: {"color": "black", "linewidth": 2},
    sources.CORRECTED: {"color": "C0"},
    sources.PRINTED: {"color": "C3", "linewidth": 1},
    sources.HIGH_ORDER: {"color": "C9", "linestyle": "-."},
    sources.THEORY: {"color": "black", "linewidth": 1},
    sources.POWER_LAW: {"color": "0.5", "linewidth": 1, "linestyle": "--"},
}


def paper_figure(number: int, curves: Sequence[Curve]) -> Figure:
    _, title, panels = LAYOUTS[number]
    figure = new_figure(2.2 + 4.2 * len(panels), 4.6, f"Figure {number}. {title}")
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for curve in curves:
            if curve.y_name in panel.quantities:
                _draw(axes, curve)
        if panel.claim:
            label, low, high = panel.claim
            axes.axvspan(low, high, color="C1", alpha=0.3 if high > low else 1, label=label)
        axes.ticklabel_format(useOffset=False)
        axes.set(**panel.settings)
        handles, labels = axes.get_legend_handles_labels()
        unique = dict(zip(labels, handles, strict=True))
        axes.legend(unique.values(), unique.keys(), fontsize="small")
    return figure


def _draw(axes: Axes, curve: Curve) -> None:
    if curve.source == sources.DSMC:
        axes.errorbar(curve.x, curve.y, curve.y_error, curve.x_error, "o", markersize=3.5, label=curve.source)
        return
    style = {"label": curve.source, **_STYLES[curve.source]}
    if curve.y_name == "shear":
        style |= {"linestyle": "--", "label": f"{curve.source}: shear"}
    converged = np.broadcast_to(curve.converged, curve.x.shape)
    draw_curve(axes, curve.x, curve.y, converged, **style)
    shade_unconverged(axes, curve.x, converged, "hard spheres not converged")
