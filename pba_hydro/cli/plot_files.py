"""The file that a command's --plot names."""

from pathlib import Path

from pba_hydro.cli.tables import refuse_existing

_SUFFIXES = (".png", ".pdf", ".svg")


def require_plot_file(plot: Path | None, overwrite: bool) -> None:
    """Stop a command before it computes a plot that it could not write."""
    if plot is not None and plot.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"the name of the plot must end in {', '.join(_SUFFIXES)}, got {plot}")
    refuse_existing([plot], overwrite)
