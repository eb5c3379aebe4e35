"""`pba-hydro run`."""

from pathlib import Path


def run(
    case: Path,
    /,
    *,
    out: Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    movie: bool = False,
) -> None:
    """Solve a case, and write hydro.nc, figures and a summary.

    Args:
        case: A TOML case file. `pba-hydro init` writes one.
        out: The output folder. By default, results/NAME for the case NAME.toml.
        resume: Continue an interrupted run, or extend a finished one.
        overwrite: Replace the results in the output folder.
        movie: Also write a GIF.
    """
    from pba_hydro.cli.case import output_folder, read_case
    from pba_hydro.cli.report import report
    from pba_hydro.runs.hydro import simulate

    setup = read_case(case)
    with output_folder(case, out) as folder:
        path = folder / "hydro.nc"
        result = simulate(
            setup.gas,
            setup.box,
            setup.fields,
            setup.tau,
            path,
            resume=resume,
            overwrite=overwrite,
            **setup.solver,
        )
        with result:
            report(result, path, folder, movie)
