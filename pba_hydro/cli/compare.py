"""`pba-hydro compare`."""

import dataclasses
import importlib
from pathlib import Path
from typing import Annotated, Literal

import xarray as xr
from cyclopts import Parameter

from pba_hydro.analysis import comparison
from pba_hydro.cli.case import read_case
from pba_hydro.cli.outputs import FigureFormat, output_folder, refuse_existing
from pba_hydro.cli.report import report_comparison, truncation_line
from pba_hydro.harness.arguments import positive_number
from pba_hydro.harness.output import replacing
from pba_hydro.results.layout import fields_of


def compare(
    case: Path,
    /,
    *,
    against: Literal["particles", "kinetic"] = "particles",
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    tolerance: float = 0.05,
    out: Path | None = None,
    format: FigureFormat = "png",
    resume: bool = False,
    overwrite: bool = False,
) -> None:
    """Run a case with the solver and with a second engine, and say which field parts first.

    Args:
        case: A TOML case file. With hand_over in its [time] table, the second engine starts from the
            solver's frame at that time.
        against: The second engine. The table of that name in the case sets its options.
        settings: Replace a value of the case, as in --set gas.p=0.25. It may be repeated.
        tolerance: The departure at which a field is said to part.
        out: The output folder. By default, results/NAME for the case NAME.toml.
        format: That of the figure.
        resume: Continue interrupted runs, extend finished ones, or reuse the hydro.nc of `pba-hydro run`.
        overwrite: Replace the results in the output folder.
    """

    setup = read_case(case, settings or ())
    first = 0 if setup.hand_over is None else setup.tau.tolist().index(setup.hand_over)
    # Whatever would stop the second engine should stop the command before the solver has run.
    positive_number("--tolerance", tolerance)
    engine = importlib.import_module(f"pba_hydro.runs.{against}")
    engine.require_possible(setup.gas, setup.box, setup.fields, setup.tau[first:], **getattr(setup, against))
    with output_folder(case, out) as folder:
        paths = [folder / f"{name}.nc" for name in ("hydro", against, "comparison")]
        refuse_existing([paths[1]], overwrite, resume)
        with setup.run("hydro", paths[0], resume=resume, overwrite=overwrite) as hydro:
            if first:
                setup = dataclasses.replace(
                    setup, fields=fields_of(hydro.isel(tau=first)), tau=setup.tau[first:]
                )
            with setup.run(against, paths[1], resume=resume, overwrite=overwrite) as second:
                found, notes = comparison.compare(hydro, second, tolerance=tolerance), _reliability(second)
        with replacing(paths[2]) as draft:
            draft.write_bytes(found.to_netcdf(engine="h5netcdf"))
        if first:
            notes.insert(0, f"Handed over from the solver at tau = {setup.hand_over:g}")
        report_comparison(found, paths, folder, format=format, notes=notes)


def _reliability(run: xr.Dataset) -> list[str]:
    """How far the second run can itself be trusted."""
    attrs, last = run.attrs, run.isel(tau=-1)
    if attrs["source"] == "kinetic":
        return [truncation_line(run)]
    return [
        f"Particles: {attrs['realizations']} realizations of {attrs['particles']:,}; "
        f"{float(last['attempts']):.3g} attempts, {float(last['collisions']):.3g} collisions, "
        f"{float(last['exceeded']):.0f} pairs above the rate bound",
        f"Estimated biases: up to {float(run['extra_viscosity'].max()):.1%} of the viscosity, and "
        f"{float(last['correlation_bias']):.1%} of the density and temperature",
    ]
