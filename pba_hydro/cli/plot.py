"""`pba-hydro plot`."""

from pathlib import Path

from pba_hydro.cli.outputs import FigureFormat, require_folder
from pba_hydro.cli.report import report, report_comparison
from pba_hydro.harness.concerns import warn_user
from pba_hydro.results.loading import load


def plot(run: Path, /, *, out: Path | None = None, format: FigureFormat = "png", movie: bool = False) -> None:
    """Draw and summarise a stored run of any engine, finished or not, or a stored comparison.

    Args:
        run: A result file, such as hydro.nc or comparison.nc.
        out: The folder for the figures. By default, that of the result.
        format: That of the figures.
        movie: Also write a GIF of a run.
    """

    folder = run.parent if out is None else out
    require_folder(folder)
    with load(run) as result:
        if not result.sizes.get("tau"):
            raise ValueError(f"{run} holds no frames yet")
        if result.attrs.get("source") != "comparison":
            print(report(result, run, folder, movie, format))
            return
        if movie:
            warn_user("a comparison has no movie. Give --movie one of its two runs.")
        report_comparison(result, [run], folder, format=format)
