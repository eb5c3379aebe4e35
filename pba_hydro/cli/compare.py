"""`pba-hydro compare`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def compare(case: Path, /, *, out: Path | None = None, resume: bool = False, overwrite: bool = False) -> None:
    """Run a case with the solver and with particles, and show them beside linear theory.

    Args:
        case: A TOML case file. Its [particles] table sets the size of the particle run.
        out: The output folder. By default, results/NAME for the case NAME.toml.
        resume: Continue interrupted runs, extend finished ones, or reuse the hydro.nc of `pba-hydro run`.
        overwrite: Replace the results in the output folder.
    """
    from dsmc.harness.output import Output, replacing
    from pba_hydro.analysis import comparison
    from pba_hydro.cli.case import output_folder, read_case
    from pba_hydro.plots.comparison import comparison_figure
    from pba_hydro.plots.style import save_figure
    from pba_hydro.runs.hydro import simulate
    from pba_hydro.runs.particles import require_possible, simulate_particles

    setup = read_case(case)
    problem = setup.gas, setup.box, setup.fields, setup.tau
    # Whatever would stop the particles should stop the command before the solver has run.
    require_possible(*problem, **setup.particles)
    with output_folder(case, out) as folder:
        hydro_path, particle_path, path = (
            folder / f"{name}.nc" for name in ("hydro", "particles", "comparison")
        )
        Output(particle_path, resume=resume, overwrite=overwrite).require_free()
        with (
            simulate(*problem, hydro_path, resume=resume, overwrite=overwrite, **setup.solver) as hydro,
            simulate_particles(
                *problem, out=particle_path, resume=resume, overwrite=overwrite, **setup.particles
            ) as particles,
        ):
            result = comparison.compare(hydro, particles)
            print(*_summary(particles, result), sep="\n")
            with replacing(path) as draft:
                draft.write_bytes(result.to_netcdf(engine="h5netcdf"))
            figure = save_figure(comparison_figure(hydro, particles, result), path.with_suffix(".png"))
        print(f"Results: {hydro_path}, {particle_path}, {path}\nFigure: {figure}")


def _summary(particles: "xr.Dataset", result: "xr.Dataset") -> list[str]:
    attrs, last = result.attrs, particles.isel(tau=-1)
    tau, knudsen, tolerance = result["tau"].values, result["knudsen"].values, attrs["tolerance"]
    lines = [
        f"{attrs['model']}, p = {attrs['p']:g}, d = {attrs['dim']}: tau = {tau[0]:g} to {tau[-1]:g}, "
        f"Knudsen number {knudsen[0]:.3g} to {knudsen[-1]:.3g}",
        f"Particles: {attrs['realizations']} realizations of {attrs['particles']:,}; "
        f"{float(last['attempts']):.3g} attempts, {float(last['collisions']):.3g} collisions, "
        f"{float(last['exceeded']):.0f} pairs above the rate bound",
        f"Estimated biases: up to {float(particles['extra_viscosity'].max()):.1%} of the viscosity, and "
        f"{float(last['correlation_bias']):.1%} of the density and temperature",
    ]
    parted = not math.isnan(attrs["parting_tau"])
    before = result.sel(tau=slice(None, attrs["parting_tau"] if parted else None))
    close = ((before["departure"] + before["departure_error"]).values <= tolerance).nonzero()[0]
    if close.any():
        coverage = float(before["coverage"][: close[-1] + 1].mean())
        lines.append(
            f"Solver and particles agree within {tolerance:.0%} up to tau = {tau[close[-1]]:g}, at Knudsen "
            f"number {knudsen[close[-1]]:.2g}. There {coverage:.0%} of the values lie within one standard "
            "error; noise alone gives 68%."
        )
    if parted:
        low, high = attrs["parting_knudsen_range"]
        lines.append(
            f"They part by {tolerance:.0%} from Knudsen number {attrs['parting_knudsen']:.2g} "
            f"({low:.2g} to {high:.2g} within the noise), at tau = {attrs['parting_tau']:.3g}. The departure "
            f"ends at {float(result['departure'][-1]):.1%} +- {float(result['departure_error'][-1]):.1%}."
        )
    elif len(close) and close[-1] == len(tau) - 1:
        lines.append("They do not part in this run. A later end reaches a larger Knudsen number.")
    else:
        lines.append(
            f"The noise is too large to tell whether they part by {tolerance:.0%} at a larger Knudsen "
            "number. Use more particles or realizations, or a larger amplitude."
        )
    return lines
