"""The figure of docs/hard-spheres.md."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

import pba_hydro as pba
from pba_hydro.plots.style import PAGE_WIDTH, new_figure, save_figure
from pba_hydro.theory.columns import coefficient_columns, scan
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.transport.collocation import Collocation

_DIM = 3  # of the paper's figures
_ORDERS = (1, 4, 8, 12)
_PAPERS_POLE = 0.893
_POINTS = {"fmt": "o", "markersize": 3.5, "elinewidth": 1, "zorder": 5}


class Histogram(NamedTuple):
    """The share of the particles between each two `edges` of speed: in theory, measured, and its error."""

    gas: pba.Gas
    edges: np.ndarray
    expected: np.ndarray
    share: np.ndarray
    error: np.ndarray

    @property
    def volumes(self) -> np.ndarray:
        d = self.gas.dim
        return np.diff(math.pi ** (d / 2) / math.gamma(d / 2 + 1) * self.edges**d)

    @property
    def gaussian(self) -> np.ndarray:
        return -np.diff(stats.chi.sf(self.edges, self.gas.dim))


def draw(
    grids: Mapping[int, Collocation], found: Mapping[Any, Any], histograms: Sequence[Histogram], path: str
) -> Path:
    """`found` holds the particles' kappa and mu by (d, p)."""
    figure = new_figure(PAGE_WIDTH, 6.2)
    (kappa, mu), (modes, speeds) = figure.subplots(2, 2)
    _draw_coefficients({"kappa": kappa, "mu": mu}, found)
    kappa.set(title=rf"(a) $\kappa$, d = {_DIM}", ylim=(0.1, 1.4))
    mu.set(title=rf"(b) $\mu$, d = {_DIM}", ylim=(-0.3, 1.0))
    figure.legend(*kappa.get_legend_handles_labels(), loc="outside upper center", ncols=5, fontsize="small")
    _draw_modes(modes, grids)
    _draw_speeds(speeds, histograms)
    for axes in (kappa, mu, modes):
        axes.axvline(_PAPERS_POLE, color="0.5", linestyle=":", linewidth=1)
        axes.set(xlabel="$p$", xlim=(0, 1.03))
    return save_figure(figure, path)


def _draw_coefficients(panels: Mapping[str, Axes], found: Mapping[Any, Any]) -> None:
    ps = np.linspace(0, 1, 201)
    curves = [
        ("hard spheres", "hard_spheres", None, {"color": "black", "linewidth": 2, "zorder": 4}),
        ("very hard particles", "vhp", 8, {"color": "0.45", "linestyle": "--"}),
        ("Maxwell particles", "maxwell", None, {"color": "0.45", "linestyle": "-."}),
        *((f"Sonine order {order}", "hard_spheres", order, {"linewidth": 0.9}) for order in _ORDERS),
    ]
    for label, model, order, style in curves:
        columns = coefficient_columns(scan(model, ps, _DIM, sonine_order=order))
        # A short series loses its cooling state at large p. Its curve ends where a2 first jumps.
        lost = np.cumsum(np.abs(np.diff(columns["a2"], prepend=0)) > 0.01) > 0
        for name, axes in panels.items():
            axes.plot(ps, np.where(lost, np.nan, columns[name]), label=label, **style)
    for name, axes in panels.items():
        p, value, error = np.transpose([(p, *row[name]) for (d, p), row in found.items() if d == _DIM])
        axes.errorbar(p, value, error, color="black", markerfacecolor="white", label="particles", **_POINTS)


def _draw_modes(axes: Axes, grids: Mapping[int, Collocation]) -> None:
    ps = np.linspace(0, 1, 26)
    for d, grid in grids.items():
        solutions, colour = [grid.solve(p) for p in ps], f"C{d + 2}"
        axes.plot(ps, [solution.slowest_heat_mode for solution in solutions], color=colour, label=f"d = {d}")
        axes.plot(ps, -ps * [solution.coefficients["xi_T"] for solution in solutions], "--", color=colour)
    axes.text(0.04, -0.3, r"resonance, $-p\,\xi_T$", fontsize="small")
    axes.text(0.3, -0.59, "slowest heat mode", fontsize="small")
    axes.set(title="(c) no resonance", ylabel=r"rate per unit $\tau$")
    axes.legend(loc="lower center", fontsize="small")


def _draw_speeds(axes: Axes, histograms: Sequence[Histogram]) -> None:
    for histogram in histograms:
        gas, edges, expected, share, error = histogram
        state, colour = MODELS[gas.model].cooling_state, f"C{gas.dim + 2}"
        assert state is not None
        f, speed = state(float(gas.p), gas.dim), np.linspace(0, edges[-1] + 0.3, 200)
        axes.plot(speed, f(speed), color=colour, linewidth=1, label=f"d = {gas.dim}")
        axes.plot(speed, stats.norm.pdf(speed) / (2 * np.pi) ** ((gas.dim - 1) / 2), ":", color=colour)
        # f falls steeply across a bin, so a bin's mean is moved to its middle by the theory's own shape.
        middles = (edges[1:] + edges[:-1]) / 2
        axes.errorbar(
            middles, f(middles) * share / expected, f(middles) * error / expected, color=colour, **_POINTS
        )
    axes.text(2.4, 3e-8, "dotted: Gaussians", fontsize="small")
    axes.set(title="(d) the cooling state at $p = 1$", xlabel="speed $|c|$", ylabel="$f$", yscale="log")
    axes.set(xlim=(0, None), ylim=(1e-8, 0.5))
    axes.legend(loc="best", fontsize="small")
