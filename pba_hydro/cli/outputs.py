"""Where a command writes. A path that will not do stops it before it computes."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, get_args

from pba_hydro.harness.locks import exclusive
from pba_hydro.harness.output import Output

FigureFormat = Literal["png", "pdf", "svg"]


def refuse_existing(paths: Iterable[Path | None], overwrite: bool, resume: bool = False) -> None:
    """None stands for a file that was not asked for."""
    for path in paths:
        Output(path, overwrite=overwrite, resume=resume).require_free()


def require_plot_file(plot: Path | None, overwrite: bool) -> None:
    suffixes = [f".{name}" for name in get_args(FigureFormat)]
    if plot is not None and plot.suffix.lower() not in suffixes:
        raise ValueError(f"the name of the plot must end in {', '.join(suffixes)}, got {plot}")
    refuse_existing([plot], overwrite)


def require_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out must name a folder, but {folder} is a file")


@contextlib.contextmanager
def output_folder(case_path: Path, out: Path | None) -> Iterator[Path]:
    """The folder of a case's results, held so that no other command writes there meanwhile."""
    folder = Path("results", case_path.stem) if out is None else out
    require_folder(folder)
    with exclusive(folder / "folder"):
        yield folder
