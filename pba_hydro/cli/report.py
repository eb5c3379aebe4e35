"""The figures and the printed summary of a result."""

import math
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from pba_hydro.analysis.diagnostics import diagnose
from pba_hydro.analysis.frames import is_noisy
from pba_hydro.analysis.landmarks import outside_hydrodynamics, shear_peak_time
from pba_hydro.analysis.linear import linear_diagnostics
from pba_hydro.analysis.observables import NO_SIGNAL
from pba_hydro.analysis.validity import TAIL_LIMIT
from pba_hydro.results.canonical import one_run


def report(run: xr.Dataset, path: Path, folder: Path, movie: bool, format: str = "png") -> str:
    """Draw `run`, which is stored at `path`, in `folder`, and return its summary."""
    run = one_run(run, fields=True)
    measured, linear = diagnose(run), linear_diagnostics(run)
    lines = _summary(run, measured, linear)
    written = _draw(run, measured, linear, folder / path.stem, format, movie)
    return "\n".join([*lines, f"Result: {path}", f"Figures: {', '.join(map(str, written))}"])


def report_comparison(
    found: xr.Dataset, paths: Sequence[Path], folder: Path, *, format: str, notes: Sequence[str] = ()
) -> None:
    """Print the verdict and draw it in `folder`. The last of `paths` is the comparison's own file."""
    from pba_hydro.plots.side_by_side import comparison, comparison_size
    from pba_hydro.plots.style import new_figure, save_figure

    attrs, tau, knudsen = found.attrs, found["tau"].values, found["knudsen"].values
    lines = [
        f"{attrs['model']}, p = {attrs['p']:g}, d = {attrs['dim']}: tau = {tau[0]:g} to {tau[-1]:g}, "
        f"Knudsen number {knudsen[0]:.3g} to {knudsen[-1]:.3g}",
        *notes,
        attrs.get(
            "summary", "This file does not judge each field on its own. For that, compare its runs again."
        ),
    ]
    if not math.isnan(attrs["parting_tau"]):
        low, high = attrs["parting_knudsen_range"]
        lines.append(
            f"All fields together, over their current size, are {100 * attrs['tolerance']:g}% off from "
            f"tau = {attrs['parting_tau']:.3g}, at Knudsen number {attrs['parting_knudsen']:.2g}"
            + f" ({low:.2g} to {high:.2g} within the noise)" * bool(low < high)
            + "."
        )
    if "too noisy" in attrs.get("summary", ""):
        lines.append(
            "More particles or realizations, or a larger amplitude, would show more through the noise."
        )
    print(*lines, sep="\n")
    figure = comparison(found, linear=True, fig=new_figure(*comparison_size(found)))
    drawn = save_figure(figure, folder / f"{paths[-1].stem}.{format}")
    print(f"Results: {', '.join(map(str, paths))}\nFigure: {drawn}")


def truncation_line(run: xr.Dataset) -> str:
    worst = float(run["truncation"].max())
    return (
        f"Kinetic engine: order {run.attrs['order']}, with an estimated truncation error of up to {worst:.2g}"
    )


def extremes(run: xr.Dataset) -> dict[str, float]:
    """A run's row in the table of a scan. Peaks are the largest values among the frames."""
    measured = diagnose(run)
    numbers: dict[str, float] = {}
    for label, name in (("peak_contrast", "density_contrast"), ("peak_shear_energy", "shear_energy")):
        numbers |= {label: float(measured[name].max()), f"{label}_tau": float(measured[name].idxmax())}
    knudsen = () if is_noisy(run) else ("knudsen", "local_knudsen")  # noise would set them
    for holder, names in ((measured, knudsen), (run, ("spectral_tail", "truncation"))):
        numbers |= {f"max_{name}": float(holder[name].max()) for name in names if name in holder}
    return numbers


def _draw(
    run: xr.Dataset, measured: xr.Dataset, linear: xr.Dataset, stem: Path, format: str, movie: bool
) -> list[Path]:
    from pba_hydro.plots.movie import save_movie
    from pba_hydro.plots.overview import overview_figure
    from pba_hydro.plots.spectrum import spectra
    from pba_hydro.plots.style import PAGE_WIDTH, new_figure, save_figure

    written = [
        save_figure(overview_figure(run, measured, linear), f"{stem}.{format}"),
        save_figure(spectra(run, fig=new_figure(PAGE_WIDTH, 3.0)), f"{stem}_spectra.{format}"),
    ]
    return [*written, save_movie(run, Path(f"{stem}.gif"))] if movie else written


def _summary(run: xr.Dataset, measured: xr.Dataset, linear: xr.Dataset) -> list[str]:
    attrs, tau = run.attrs, run["tau"].values
    grid = " x ".join(str(run.sizes[axis]) for axis in "xyz" if axis in run.dims)
    steps = f", {int(run['steps'][-1])} steps" if "steps" in run else ""
    kind = "frozen" if attrs["frozen"] else "fixed"
    lines = [
        f"{attrs['model']}, p = {attrs['p']:g}, d = {attrs['dim']}, {kind} "
        f"box on {grid} points: tau = {tau[0]:g} to {tau[-1]:g}, {len(tau)} frames{steps}"
    ]
    for name, floor in (("shear_energy", NO_SIGNAL**2), ("density_contrast", NO_SIGNAL)):
        label = name.replace("_", " ").capitalize() + ", noise included" * is_noisy(run)
        lines.append(
            f"{label}: {_course(measured[name], floor)}; linear theory {_course(linear[name], floor)}"
        )
    if (peak := shear_peak_time(run, measured)) is not None:
        lines.append(f"In linear theory the strongest shear wave stops growing at tau_perp = {peak:.4g}")
    if not is_noisy(run):  # or else noise sets the wavenumber
        knudsen, outside = measured["knudsen"].values, tau[outside_hydrodynamics(measured)]
        lines.append(
            f"Knudsen number: {knudsen[0]:.3g} to {knudsen[-1]:.3g}, and locally up to "
            f"{float(measured['local_knudsen'].max()):.3g}"
            + (f"; outside hydrodynamics from tau = {outside[0]:g}" if outside.size else "")
        )
    if "spectral_tail" in run:
        tail = float(run["spectral_tail"].max())
        verdict = "resolved" if tail <= TAIL_LIMIT else "NOT resolved, use a finer grid"
        lines.append(f"Grid: {verdict} (the shortest waves hold at most {tail:.1e} of the amplitude)")
    return [*lines, truncation_line(run)] if "truncation" in run else lines


def _course(series: xr.DataArray, floor: float) -> str:
    if series.isnull().any():
        return "overflows"
    first, peak, when = float(series[0]), float(series.max()), float(series.idxmax())
    if peak < floor:
        return "stays at 0"
    return f"starts at {first * (first > floor):.3g}, peaks at {peak:.3g} (tau = {when:g})"
