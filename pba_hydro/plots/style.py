"""What all figures share. They are built without pyplot, so they need no display."""

from pathlib import Path

from matplotlib.figure import Figure


def new_figure(width: float = 7.0, height: float = 4.5, title: str = "") -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        # A user's title is plain text: `$` must not start a formula.
        figure.suptitle(title, parse_math=False, usetex=False, wrap=False)
    return figure


def save_figure(figure: Figure, path: str | Path, dpi: int = 110) -> Path:
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=dpi)
    return path
