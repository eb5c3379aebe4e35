"""The growth rates and frequencies of small waves against k."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from pba_hydro.harness.arguments import checked, flag
from pba_hydro.harness.arrays import is_traced
from pba_hydro.plots.curves import end_axis_at, line_style
from pba_hydro.plots.legends import add_legend, once, unused
from pba_hydro.plots.linear_theory import SYMBOLS, zero_line
from pba_hydro.plots.selection import chosen_labels, chosen_runs, telling_names
from pba_hydro.plots.style import PAGE_WIDTH, figure_of, label_axes, panels
from pba_hydro.results.layout import gas_of
from pba_hydro.theory.columns import gas_title, has_converged, wavenumber_past_instability
from pba_hydro.theory.dispersion import growth_rates
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.thresholds import thresholds

POINTS = 801  # of a curve against k
_REAL = r"other $s_\parallel$"
_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 3}
# Colour tells the branches of one gas apart. Where it has to tell gases apart, the dashes do that.
_COLOURED: dict[str, dict[str, Any]] = {
    "shear": {"color": "C1", "linestyle": "--"},
    "sound": {"color": "C0"},
    "heat": {"color": "C2"},
    _REAL: {"color": "C3"},
    "Boltzmann": {"color": "black", **_DOTS},
}
_DASHED: dict[str, dict[str, Any]] = {
    "shear": {"linestyle": "-"},
    "sound": {"linestyle": "--"},
    "heat": {"linestyle": "-."},
    _REAL: {"linestyle": "-", "linewidth": 0.6},
    "Boltzmann": _DOTS,
}
_THRESHOLDS = ({"k_perp": "shear", "k_parallel": _REAL}, {"k_p": "sound"})  # of each panel, with their branch


def dispersion(
    gas: Gas | Sequence[Gas] | xr.Dataset,
    k: ArrayLike | None = None,
    *,
    kinetic: bool = False,
    label: str | Sequence[str] | None = None,
    landmarks: bool = True,
    legend: bool = True,
    ax: Any = None,
    fig: Any = None,
    **style: Any,
) -> Figure:
    """Draw the growth rates Re s and the frequencies Im s of small waves against k, with the thresholds.

    Each gas has a colour, and each branch its dashes. One gas on new axes has a colour for each branch.

    Args:
        gas: a gas, a list of gases, or a joined result, whose gases are drawn.
        k: the wavenumbers, in current inverse mean free paths. By default they go a little past k_perp.
        kinetic: add the rates of the Boltzmann equation as dots, as far as they reach. The thresholds stay
            those of hydrodynamics.
        label: the name of each gas in the legend.
        landmarks: mark the thresholds, and s = 0.
        legend: add one.
        ax: two Axes to draw on, or one for the growth rates alone.
        fig: in place of `ax`, a figure or subfigure to draw in.
        style: keywords of matplotlib's `plot`, such as `color` or `linestyle`.
    """
    gases, style = _chosen_gases(gas), line_style(style)
    labels = chosen_labels(label, len(gases))
    kinetic, landmarks, legend = (
        flag("kinetic", kinetic),
        flag("landmarks", landmarks),
        flag("legend", legend),
    )
    if k is None:
        k = np.linspace(0, max(map(wavenumber_past_instability, gases)), POINTS)
    k = np.unique(checked("k", k, "finite and not negative", lambda x: x >= 0))
    if len(k) < 2:
        raise ValueError("k must hold at least two wavenumbers, as in np.linspace(0, 0.4, 200)")
    first, shape = gases[0], (1, 1 if ax is not None and np.size(ax) == 1 else 2)
    title = f"{gas_title(first)}, p = {float(first.p):g}{_caveat(first)}" if len(gases) == 1 else ""
    (row,) = panels(ax, fig, shape, (PAGE_WIDTH, 3.3), title, sharex=True)

    alone = len(gases) == 1 and ax is None and label is None and "color" not in style
    for each, given, name in zip(gases, labels, _names(gases), strict=True):
        for axes, curves, marked in zip(row, _branches(each, k, kinetic), _THRESHOLDS, strict=False):
            named = None if alone else unused(axes, name) if given is None else given
            colour = _draw_branches(axes, k, curves, named, style)
            if landmarks:
                _mark_thresholds(axes, each, k, marked, None if alone else colour)
    for axes, name in zip(row, ("Re $s$", "Im $s$"), strict=False):
        label_axes(axes, SYMBOLS["k"], name)
    if legend and alone:
        for axes in row:
            add_legend(axes)
    elif legend:
        drawn = {"shear", *(str(line.get_label()).lstrip("_") for line in row[0].lines)}
        shown = drawn & {"Boltzmann"} if "linestyle" in style else drawn
        key = {name: Line2D([], [], color="0.3", **look) for name, look in _DASHED.items() if name in shown}
        add_legend(row[0], key=key)
    return figure_of(row[0])


def _chosen_gases(given: Any) -> list[Gas]:
    if isinstance(given, xr.Dataset):
        return [gas_of(run) for run in chosen_runs(given)[0]]
    gases = list(given) if isinstance(given, list | tuple) and given else [given]
    for gas in gases:
        if not isinstance(gas, Gas) or is_traced(gas) or np.ndim(gas.p):
            raise ValueError(
                f"gas must be one Gas or a list, made outside jit, vmap and grad; got {type(gas).__name__}"
            )
    return gases


def _names(gases: Sequence[Gas]) -> list[str]:
    traits = [
        {
            "model": gas.model,
            "p": float(gas.p),
            "d": gas.dim,
            "order": "second order" if gas.second_order else "first order",
            "coefficients": "as published" if gas.published else "corrected",
        }
        for gas in gases
    ]
    return [name + _caveat(gas) for gas, name in zip(gases, telling_names(traits, "model", "p"), strict=True)]


def _caveat(gas: Gas) -> str:
    return "" if has_converged(gas) else ": NOT CONVERGED"


def _branches(gas: Gas, k: np.ndarray, kinetic: bool) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The growth rates and the frequencies by name, with a column for each curve."""
    shear, longitudinal = map(np.asarray, growth_rates(gas, k))
    rates, frequencies = {"shear": shear}, {"sound": longitudinal.imag.max(axis=1)}
    # Sorted rates swap places where they cross, so the branches are told apart by their frequency.
    by_frequency = np.take_along_axis(longitudinal, np.argsort(longitudinal.imag, axis=1), axis=1).real
    propagates = longitudinal.imag.any(axis=1)
    if propagates.any():
        rates["sound"], rates["heat"], _ = np.where(propagates, by_frequency.T, np.nan)
    if (~propagates & (k > 0)).any():
        joined = np.convolve(~propagates, [1, 1, 1])[1:-1] > 0  # one point further, to meet the sound
        rates[_REAL] = np.where(joined[:, None], longitudinal.real, np.nan)
    if kinetic:
        shear, longitudinal = map(np.asarray, growth_rates(gas, k, kinetic=True))
        rates["Boltzmann"] = np.column_stack([shear, longitudinal.real])
        frequencies["Boltzmann"] = longitudinal.imag.max(axis=1)
    return rates, frequencies


def _draw_branches(
    axes: Axes, k: np.ndarray, curves: Mapping[str, np.ndarray], label: str | None, style: Mapping[str, Any]
) -> Any:
    """With a `label`, all are in one colour, which is returned. Without, each has its own colour and name."""
    lines: list[Line2D] = []
    for branch, values in curves.items():
        look = {**(_COLOURED if label is None else _DASHED)[branch], **style}
        if branch == "Boltzmann":
            look |= _DOTS | {"markevery": len(k) // 40 or 1}
        if lines and label is not None:
            look["color"] = lines[0].get_color()
        name = branch if label is None else f"_{branch}" if lines else label
        drawn = axes.plot(k, values, **look)
        drawn[0].set_label(name)
        lines += drawn
    end_axis_at(lines[0])
    return lines[0].get_color()


def _mark_thresholds(axes: Axes, gas: Gas, k: np.ndarray, marked: Mapping[str, str], colour: Any) -> None:
    """In the gas's `colour`. Without one, each is in the colour of its branch, and named with its value."""
    zero_line(axes)
    limits = thresholds(gas)._asdict()
    for name, branch in marked.items():
        if not k[0] < (limit := float(limits[name])) <= k[-1]:
            continue
        line = axes.axvline(limit, linestyle=":", linewidth=1)
        if colour is None:
            line.set(color=_COLOURED[branch]["color"], label=f"{SYMBOLS[name]} = {limit:.4g}")
            axes.text(limit, 1.025, SYMBOLS[name], ha="center", transform=axes.get_xaxis_transform())
        else:
            line.set(color=colour, label=once(axes, ", ".join(SYMBOLS[each] for each in marked)))
