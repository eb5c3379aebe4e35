"""`pba-hydro plot`."""

from pathlib import Path


def plot(run: Path, /, *, out: Path | None = None, movie: bool = False) -> None:
    """Draw and summarise a stored run, finished or not.

    Args:
        run: A result file, such as hydro.nc.
        out: The folder for the figures. By default, that of the result.
        movie: Also write a GIF.
    """
    from pba_hydro.cli.report import report
    from pba_hydro.results.loading import load

    with load(run) as result:
        if not result.sizes.get("tau"):
            raise ValueError(f"{run} holds no frames yet")
        report(result, run, run.parent if out is None else out, movie)
