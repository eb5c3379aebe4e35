"""`pba-hydro compare`."""

import dataclasses
import functools
import importlib
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from cyclopts import Parameter

from pba_hydro.analysis import comparison
from pba_hydro.analysis.verdicts import TOO_NOISY
from pba_hydro.cli.case import Case, read_case
from pba_hydro.cli.outputs import FigureFormat, output_folder, refuse_existing, set_aside
from pba_hydro.cli.report import draw_comparison, partings, report_comparison, truncation_line
from pba_hydro.cli.scanning import run_scan
from pba_hydro.cli.settings import warn_of_ignored
from pba_hydro.harness.arguments import positive_number
from pba_hydro.harness.output import replacing
from pba_hydro.results.layout import fields_of
from pba_hydro.results.loading import load


def compare(
    case: Path,
    /,
    *,
    against: Literal["particles", "kinetic"] = "particles",
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    scan: list[str] | None = None,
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
        scan: Compare for each value, as in --scan gas.p=0.1,0.2, and write scan.csv. Repeat it for a grid.
        tolerance: The departure at which a field is said to part.
        out: The output folder. By default, results/NAME for the case NAME.toml.
        format: That of the figure.
        resume: Continue interrupted runs, extend finished ones, or reuse the hydro.nc of `pba-hydro run`.
            An earlier comparison is kept under another name.
        overwrite: Replace the results in the output folder.
    """
    positive_number("--tolerance", tolerance)
    settings, engines = settings or [], ["hydro", against]
    compared = functools.partial(_compared, against, tolerance, resume=resume, overwrite=overwrite)

    def row(setup: Case, folder: Path) -> dict[str, Any]:
        _require_possible(setup, against)
        found, _ = compared(setup, folder)
        draw_comparison(found, folder / f"comparison.{format}")
        return partings(found)

    if scan:
        return run_scan(case, settings, scan, engines, row, out, resume=resume, overwrite=overwrite)
    setup = read_case(case, settings)
    _require_possible(setup, against)
    warn_of_ignored(settings, engines)
    with output_folder(case, out) as folder:
        found, notes = compared(setup, folder)
        paths = [folder / f"{name}.nc" for name in (*engines, "comparison")]
        report_comparison(found, paths, folder, format=format, notes=notes)
    if TOO_NOISY in found.attrs["summary"]:
        print(_against_noise(case, settings, tolerance, folder, found.attrs["particles"]))


def _first_frame(setup: Case) -> int:
    """That from which the second engine starts."""
    return 0 if setup.hand_over is None else setup.tau.tolist().index(setup.hand_over)


def _require_possible(setup: Case, against: str) -> None:
    """Whatever would stop the second engine should stop the command before the solver has run."""
    engine, tau = importlib.import_module(f"pba_hydro.runs.{against}"), setup.tau[_first_frame(setup) :]
    engine.require_possible(setup.gas, setup.box, setup.fields, tau, **getattr(setup, against))


def _compared(
    against: str, tolerance: float, setup: Case, folder: Path, *, resume: bool, overwrite: bool
) -> tuple[xr.Dataset, list[str]]:
    """Store both runs and their comparison in `folder`. Returns it, with notes on the second run."""
    second_path, notes = folder / f"{against}.nc", []
    refuse_existing([second_path], overwrite, resume)
    with setup.run("hydro", folder / "hydro.nc", resume=resume, overwrite=overwrite) as hydro:
        if first := _first_frame(setup):
            setup = dataclasses.replace(setup, fields=fields_of(hydro.isel(tau=first)), tau=setup.tau[first:])
            notes.append(f"Handed over from the solver at tau = {setup.hand_over:g}")
        with setup.run(against, second_path, resume=resume, overwrite=overwrite) as second:
            found = comparison.compare(hydro, second, tolerance=tolerance)
            notes += _reliability(second)
    _store(found, folder / "comparison.nc", overwrite)
    return found, notes


def _store(found: xr.Dataset, path: Path, overwrite: bool) -> None:
    """Another comparison at `path` is kept, unless `overwrite` has just replaced both of its runs."""
    with replacing(path) as draft:
        draft.write_bytes(found.to_netcdf(engine="h5netcdf"))
        if not path.exists():
            return
        with load(path) as earlier, load(draft) as latest:
            engine = earlier.attrs.get("second_source", "particles")
            replaced = (overwrite and engine == latest.attrs["second_source"]) or _identical(earlier, latest)
        if not replaced:
            set_aside(path, engine)


def _identical(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Attributes are compared as arrays, since xarray 2025.10 holds two NaN scalars to differ."""
    first, second = (
        found.assign_attrs({name: np.asarray(value) for name, value in found.attrs.items()})
        for found in (first, second)
    )
    return first.identical(second)


def _against_noise(
    case: Path, settings: Sequence[str], tolerance: float, folder: Path, particles: int
) -> str:
    """Whole commands, since a changed case can neither be resumed nor share the folder."""

    def command(settings: Sequence[str], *options: str) -> str:
        changes = [f"--set={setting}" for setting in settings]
        return shlex.join(["pba-hydro", "compare", str(case), *changes, f"--tolerance={tolerance}", *options])

    more = f"particles.particles={4 * particles}"
    shared = [setting for setting in settings if not setting.startswith("particles")]
    return (
        "Four times the particles halve the noise, and the kinetic engine has none:\n"
        f"  {command([*settings, more], '--out', str(folder / 'more_particles'))}\n"
        f"  {command(shared, '--out', str(folder), '--against', 'kinetic', '--resume')}"
    )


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
