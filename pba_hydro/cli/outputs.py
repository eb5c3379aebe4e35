"""Where a command writes. A path that will not do stops it before it computes."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, get_args

from pba_hydro.harness.locks import exclusive
from pba_hydro.harness.output import Output

FigureFormat = Literal["png", "pdf", "svg"]
_FIGURES = [f".{name}" for name in get_args(FigureFormat)]


def refuse_existing(paths: Iterable[Path | None], overwrite: bool, resume: bool = False) -> None:
    """None stands for a file that was not asked for."""
    for path in paths:
        Output(path, overwrite=overwrite, resume=resume).require_free()


def require_plot_file(plot: Path | None, overwrite: bool) -> None:
    if plot is not None and plot.suffix.lower() not in _FIGURES:
        raise ValueError(f"the name of the plot must end in {', '.join(_FIGURES)}, got {plot}")
    refuse_existing([plot], overwrite)


def set_aside(path: Path, label: str) -> None:
    """Rename a result that is about to be replaced, and its figures, and say where it is."""
    stems = (f"{path.stem}_{label}" + f"_{count}" * (count > 1) for count in itertools.count(1))
    kept = next(path.with_stem(stem) for stem in stems if not any(path.parent.glob(f"{stem}.*")))
    for suffix in (path.suffix, *_FIGURES):
        with contextlib.suppress(FileNotFoundError):
            path.with_suffix(suffix).rename(kept.with_suffix(suffix))
    print(f"The earlier {path.name} is kept as {kept}")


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
