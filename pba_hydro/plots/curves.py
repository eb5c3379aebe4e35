"""Curves as matplotlib's own functions draw them: in the next colour, and in the caller's style."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from pba_hydro.harness.resampling import resampled
from pba_hydro.plots.legends import once

_SMOOTH_POINTS = 512
_LEAST_REFINEMENT = 4  # which gives the shortest wave of a grid eight points


def line_style(style: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's keywords under their full names, so that `c` or `ls` replaces a default of ours."""
    return {name: value for name, value in normalize_kwargs(dict(style), Line2D).items() if value is not None}


def draw_times(
    axes: Axes, x: np.ndarray, curves: Any, labels: Sequence[str], style: Mapping[str, Any], own: bool
) -> list[Line2D]:
    """A curve for each time. On our `own` axes they go from dark to light. In a given colour they fade."""
    lines = []
    for curve, label, age in zip(curves, labels, np.linspace(0, 1, len(labels)), strict=True):
        look: dict[str, Any] = {}
        if "color" in style:
            look = {"alpha": 1 - 0.7 * age} if age else {}
        elif own:
            look = {"color": colormaps["viridis"](0.88 * age)}  # the palest print badly
        lines += axes.plot(x, curve, **{**look, **style, "label": label})
    return lines


def draw_linear_theory(axes: Axes, tau: np.ndarray, values: np.ndarray) -> None:
    axes.plot(tau, values, color="black", linestyle="--", linewidth=1.1, label=once(axes, "linear theory"))


def refinement(points: int) -> int:
    """How many points of a smooth curve there are to each point of a grid."""
    return max(math.ceil(_SMOOTH_POINTS / points), _LEAST_REFINEMENT)


def periodic(values: np.ndarray, factor: int) -> np.ndarray:
    """The Fourier series through `values` on `factor` times as many points, and the end of the period."""
    fine = resampled(values, [factor * values.shape[-1]])
    return np.concatenate([fine, fine[..., :1]], axis=-1)


def end_axis_at(line: Line2D) -> None:
    """No margin beyond its ends. Unlike fixed limits, this leaves room for a longer curve."""
    line.sticky_edges.x.extend(np.asarray(line.get_xdata())[[0, -1]])


@contextlib.contextmanager
def spanning(axes: Axes, low: float, high: float) -> Iterator[None]:
    """What is drawn within counts, for the limits of the y axis, as reaching from `low` to `high`."""
    bottom, top = axes.dataLim.intervaly
    yield
    axes.dataLim.intervaly = min(bottom, low), max(top, high)
    axes.autoscale_view()
