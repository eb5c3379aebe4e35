"""The history of a uniform gas of particles beside the theory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pba_hydro.plots.style import PAGE_WIDTH, new_figure

_SYMBOLS = {"density": "$n$", "temperature": "$T$"}
_POINTS: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "elinewidth": 1}


def cooling_figure(history: Mapping[str, np.ndarray], exponents: Mapping[str, float], title: str) -> Figure:
    """`history` and `exponents` are the columns and the summary that `pba-hydro cooling` prints."""
    figure = new_figure(PAGE_WIDTH, 4.4, title)
    decay, ratio, kurtosis = figure.subplot_mosaic("ab;ac", sharex=True).values()
    shown = {name: column[1:] for name, column in history.items()}  # t = 0 has no logarithm
    time = shown["time"]
    for colour, (name, symbol) in zip(("C0", "C1"), _SYMBOLS.items(), strict=True):
        values, error, theory = shown[name], shown[f"{name}_error"], shown[f"{name}_theory"]
        decay.plot(time, theory, color=colour, linewidth=1)
        decay.plot(time, values, "o", color=colour, markersize=3.5, label=symbol)
        ratio.errorbar(time, values / theory - 1, error / theory, color=colour, label=symbol, **_POINTS)
    decay.set(xscale="log", yscale="log", xlabel="$t$", title="particles (points) and theory (lines)")
    decay.legend(loc="lower left")
    if exponents:
        measured = rf"$\gamma_n = {exponents['gamma_n']:.5f} \pm {exponents['gamma_n_error']:.5f}$"
        decay.legend(loc="lower left", title=f"{measured}\ntheory {exponents['gamma_n_theory']:.5f}")

    ratio.axhline(0, color="0.5", linewidth=1)
    ratio.set(title="particles / theory − 1")

    kurtosis.plot(time, shown["kurtosis_theory"], color="0.5", linewidth=1, label="cooling state")
    kurtosis.errorbar(
        time, shown["kurtosis"], shown["kurtosis_error"], color="C2", label="particles", **_POINTS
    )
    kurtosis.set(xlabel="$t$", title="kurtosis $a_2$")
    for axes in (ratio, kurtosis):
        axes.margins(y=0.35)
        axes.legend(loc="upper left", ncols=2, fontsize="small")
    return figure
