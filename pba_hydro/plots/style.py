"""What all figures share: where they are drawn, how they are titled, and how they are saved."""

import functools
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from pba_hydro.harness.output import as_path, replacing
from pba_hydro.plots.notebooks import NotebookFigure, draws_inline, shown_once

PAGE_WIDTH = 7.0  # inches, across both columns of a journal's page
TAU_LABEL = r"rescaled time $\tau$"
_TITLE_LETTERS_PER_INCH = 11


def new_figure(width: float = PAGE_WIDTH, height: float = 4.5, title: str = "") -> Figure:
    """A figure that pyplot does not know of, and that so needs no display."""
    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    _entitle(figure, title)
    return figure


def canvas(fig: Any, size: tuple[float, float], title: str = "") -> Figure | SubFigure:
    """The caller's figure or subfigure, or else a new one of `size` inches.

    In a notebook, or if the caller uses pyplot, a new figure belongs to pyplot, so that `plt.show()` sees it.
    """
    if fig is None and ("matplotlib.pyplot" in sys.modules or draws_inline()):
        import matplotlib.pyplot as plt

        fig = plt.figure(figsize=size)
    elif fig is None:
        fig = new_figure(*size)
    if not isinstance(fig, Figure | SubFigure):
        raise ValueError(f"fig must be a matplotlib Figure or SubFigure, got {type(fig).__name__}")
    if isinstance(fig, Figure) and not fig.axes and fig.get_layout_engine() is None:
        fig.set_layout_engine("constrained")
    if not fig.get_suptitle():
        _entitle(fig, title)
    return fig


def panels(
    ax: Any, fig: Any, shape: tuple[int, int], size: tuple[float, float], title: str = "", **sharing: Any
) -> np.ndarray:
    """Axes in `shape` rows and columns: the caller's `ax`, or new ones on `canvas(fig, size, title)`."""
    if ax is None:
        return canvas(fig, size, title).subplots(*shape, squeeze=False, **sharing)
    if fig is not None:
        raise ValueError("ax and fig contradict each other: give one of them")
    given = np.asarray(ax, dtype=object)
    if not all(isinstance(axes, Axes) for axes in given.flat):
        raise ValueError(f"ax must be matplotlib Axes, or a list or array of them, got {type(ax).__name__}")
    if given.size != shape[0] * shape[1]:
        raise ValueError(
            f"this figure has {shape[0]} x {shape[1]} panels, but ax holds {given.size}. Give one Axes for "
            "each panel, ask for other panels, or give fig."
        )
    return given.reshape(shape)


def figure_of(axes: Axes) -> Figure:
    """The whole figure, also where `axes` lie in a subfigure."""
    return shown_once(axes.figure.figure)


def label_axes(axes: Axes, x: str, y: str) -> None:
    """Labels that the caller has set stay."""
    axes.set(xlabel=axes.get_xlabel() or x, ylabel=axes.get_ylabel() or y)


def label_length(axis: Axis, name: str, length: float) -> None:
    """Label an axis of the box. A long one is counted in a power of ten, which keeps its numbers short."""
    power = int(np.log10(length)) if length > 1e4 else 0
    axis.set_major_locator(MaxNLocator(nbins=3, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(functools.partial(_in_units_of, 10**power))  # a lambda could not be pickled
    if not axis.get_label_text():
        axis.set_label_text(rf"${name}/(10^{{{power}}}\ell_0)$" if power else rf"${name}/\ell_0$")


def _in_units_of(unit: float, value: float, _position: int) -> str:
    return f"{value / unit:g}"


def use_powers_of_ten(axis: Axis) -> None:
    """Take a common factor out of small and large numbers, unless the axis has a format of its own."""
    if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
        formatter.set_useMathText(True)
        formatter.set_powerlimits((-3, 4))


def legend_entries(all_axes: Iterable[Axes]) -> dict[str, Any]:
    """The first handle of each label, however many curves and axes carry it."""
    entries: dict[str, Any] = {}
    for axes in all_axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries


def save_figure(figure: Figure, path: str | Path, dpi: int = 150) -> Path:
    """In the format that the suffix of `path` names."""
    path = as_path("path", path)
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=dpi)
    return path


def _entitle(figure: Figure | SubFigure, title: str) -> None:
    if title:
        letters = max(int(_TITLE_LETTERS_PER_INCH * figure.bbox.width / figure.figure.dpi), 20)
        lines = [textwrap.fill(line, letters) for line in title.splitlines()]
        # A user's title is plain text: `$` must not start a formula, as in matplotlib's own wrapping.
        figure.suptitle("\n".join(lines), parse_math=False, usetex=False, wrap=False)
