"""What all figures share: where they are drawn, how they are titled, and how they are saved."""

import io
import itertools
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from pba_hydro.harness.output import as_path, replacing

PAGE_WIDTH = 7.0  # inches, across both columns of a journal's page
TAU_LABEL = r"rescaled time $\tau$"
LINEAR_THEORY: dict[str, Any] = {
    "color": "black",
    "linestyle": "--",
    "linewidth": 1.1,
    "label": "linear theory",
}
_TITLE_LETTERS_PER_INCH = 11


class _NotebookFigure(Figure):
    """Shows itself in a notebook, which a plain Figure does only once pyplot has drawn something."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float = PAGE_WIDTH, height: float = 4.5, title: str = "") -> Figure:
    """A figure that pyplot does not know of, and that so needs no display."""
    figure = _NotebookFigure(figsize=(width, height), layout="constrained")
    _entitle(figure, title)
    return figure


def canvas(fig: Any, size: tuple[float, float], title: str = "") -> Figure | SubFigure:
    """The caller's figure or subfigure, or else a new one of `size` inches.

    If the caller uses pyplot, a new figure belongs to it, so that `plt.show()` and `plt.savefig()` see it.
    """
    if fig is None:
        pyplot = sys.modules.get("matplotlib.pyplot")
        fig = pyplot.figure(figsize=size) if pyplot else new_figure(*size)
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
    return axes.figure.figure


def time_colours(count: int) -> np.ndarray:
    """From dark to light, without the palest, which print badly."""
    return colormaps["viridis"](np.linspace(0, 0.88, count))


def label_length(axis: Axis, name: str, length: float) -> None:
    """Label an axis of the box. A long one is counted in a power of ten, which keeps its numbers short."""
    power = int(np.log10(length)) if length > 1e4 else 0
    axis.set_major_locator(MaxNLocator(nbins=3, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{value / 10**power:g}")
    axis.set_label_text(rf"${name}/(10^{{{power}}}\ell_0)$" if power else rf"${name}/\ell_0$")


def use_powers_of_ten(axis: Axis) -> None:
    """Take a common factor out of small and large numbers, where they would be long."""
    formatter = ScalarFormatter(useMathText=True)
    formatter.set_powerlimits((-3, 4))
    axis.set_major_formatter(formatter)


def legend_entries(all_axes: Iterable[Axes]) -> dict[str, Any]:
    """The handle of each label, once, however many curves and axes carry it."""
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in all_axes)
    return {label: handle for handle, label in itertools.chain(*pairs)}


def add_legend(axes: Axes, *, beside: bool = False) -> None:
    entries = legend_entries([axes])
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
    axes.legend(entries.values(), entries.keys(), fontsize="small", **place)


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
