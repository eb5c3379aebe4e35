"""Legends that name each thing once, and keep clear of the curves."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from pba_hydro.plots.style import legend_entries

_STYLE: dict[str, Any] = {"handlelength": 1.6, "columnspacing": 1, "labelspacing": 0.3}
_SLACK = 1.15  # on a legend's size, since the figure's layout may yet shrink the axes
_FONT_SIZES = ("small", "x-small", "xx-small")
_MOST_HEIGHT = 0.7  # of the axes; a taller legend takes a smaller font, as does one wider than they are


def once(axes: Axes, label: str) -> str:
    """`label`, or else a form that legends skip, if something on these axes has it already."""
    return f"_{label}" if label in legend_entries([axes]) else label


def unused(axes: Axes, name: str) -> str:
    """`name`, with a number if something on these axes has it already."""
    taken = legend_entries([axes])
    numbered = (f"{name} ({number})" for number in itertools.count(2))
    return next(label for label in itertools.chain([name], numbered) if label not in taken)


def curve_labels(axes: Axes, parts: Sequence[str], label: str | None, owner: str) -> list[str]:
    """For curves that `parts` tell apart. The caller's `label` goes first, or `owner` if they are taken."""
    if label is not None:
        return [f"{label}, {part}" if label and len(parts) > 1 else label for part in parts]
    if legend_entries([axes]).keys().isdisjoint(parts):
        return list(parts)
    return [unused(axes, f"{owner}, {part}") for part in parts]


def add_legend(axes: Axes, *, beside: bool = False, key: Mapping[str, Any] | None = None) -> None:
    """Of all that is labelled on these axes, and of the further handles in `key`.

    It goes `beside` them only where the figure's layout will make room. Inside, it takes a free place,
    and if there is none the y axis grows, unless its limits have been set.
    """
    entries = legend_entries([axes]) | dict(key or {})
    if not entries:
        return
    marks = [mark for mark in (*axes.lines, *axes.patches) if mark.get_transform() is not axes.transData]
    entries = dict(sorted(entries.items(), key=lambda entry: entry[1] in marks))  # the curves come first

    def legend(**place: Any) -> Legend:
        return axes.legend(entries.values(), entries, **_STYLE, **place)

    if beside and axes.figure.figure.get_constrained_layout():
        legend(loc="upper left", fontsize="small", bbox_to_anchor=(1, 1))
        return
    points = _curve_points(axes)
    for font in _FONT_SIZES:
        options = []
        for columns in range(1, min(len(entries), 4) + 1):
            box = legend(loc="lower left", ncols=columns, fontsize=font).get_window_extent()
            width, height = axes.transAxes.inverted().transform(box.max)
            if width > 1 and columns > 1:
                break
            stretch, place = _clearest_place(points, _SLACK * width, _SLACK * height)
            options.append((width > 1 or _SLACK * height > _MOST_HEIGHT, stretch, columns, place))
        too_large, stretch, columns, place = min(options)
        if not too_large:
            break
    if stretch > 1 and axes.get_autoscaley_on():
        axes.update_datalim([(axes.transAxes - axes.transData).transform((0, stretch))], updatex=False)
        axes.autoscale_view(scalex=False)
    # "best" follows later changes of scale, but would cover a curve to spare a landmark. It warns of being
    # slow only where it is not asked for by name.
    legend(loc=place if marks else "best", ncols=columns, fontsize=font)


def _clearest_place(points: np.ndarray, width: float, height: float) -> tuple[float, str]:
    """The least stretch of the y axis that frees a place for a legend of that size, and the place."""
    upper, lower = [], []
    for side, left in {"right": 1 - width, "left": 0, "center": (1 - width) / 2}.items():
        heights = points[(left <= points[:, 0]) & (points[:, 0] <= left + width), 1]
        upper.append((max(heights.max(initial=0) / (1 - min(height, _MOST_HEIGHT)), 1), f"upper {side}"))
        if heights.min(initial=1) > height:
            lower.append((1, f"lower {side}"))
    return min(upper + lower, key=lambda option: option[0])


def _curve_points(axes: Axes) -> np.ndarray:
    """All along the curves in view, as fractions of the axes. Lines that span the axes are no curves."""
    axes.autoscale_view()
    found = [np.empty((0, 2))]
    for line in axes.lines:
        if line.get_transform() is axes.transData and len(corners := np.asarray(line.get_xydata())):
            corners = (axes.transData - axes.transAxes).transform(corners)
            steps = np.arange(0, len(corners) - 1, 1 / max(400 // len(corners), 1))
            between = [np.interp(steps, np.arange(len(corners)), column) for column in corners.T]
            found += [corners, np.transpose(between)]
    points = np.concatenate(found)
    return points[((points >= 0) & (points <= 1)).all(axis=1)]
