"""`pba-hydro run`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from pba_hydro.cli.case import Case, read_case
from pba_hydro.cli.outputs import output_folder
from pba_hydro.cli.report import extremes, report
from pba_hydro.cli.scanning import run_scan
from pba_hydro.cli.settings import warn_of_ignored


def run(
    case: Path,
    /,
    *,
    out: Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    movie: bool = False,
    engine: Literal["hydro", "kinetic", "particles"] = "hydro",
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    scan: list[str] | None = None,
) -> None:
    """Solve a case, and write its result, figures and a summary.

    Args:
        case: A TOML case file. `pba-hydro init` writes one.
        out: The output folder. By default, results/NAME for the case NAME.toml.
        resume: Continue an interrupted run or scan, or extend a finished one.
        overwrite: Replace the results in the output folder.
        movie: Also write a GIF.
        engine: Navier-Stokes, the Boltzmann equation by moments, or particles. It names the result's file.
        settings: Change one key of the case, as in --set gas.p=0.25. May be repeated.
        scan: Run once for each value, as in --scan gas.p=0.1,0.2, and write scan.csv. Repeat it for a grid.
    """

    def row(setup: Case, folder: Path) -> dict[str, Any]:
        path = folder / f"{engine}.nc"
        with setup.run(engine, path, resume=resume, overwrite=overwrite) as result:
            if movie:
                report(result, path, folder, movie)
            return extremes(result)

    settings = settings or []
    if scan:
        return run_scan(case, settings, scan, [engine], row, out, resume=resume, overwrite=overwrite)
    setup = read_case(case, settings)
    warn_of_ignored(settings, [engine])
    with output_folder(case, out) as folder:
        path = folder / f"{engine}.nc"
        with setup.run(engine, path, resume=resume, overwrite=overwrite) as result:
            print(report(result, path, folder, movie))
