"""The figures and the printed summary of one result."""

from pathlib import Path

import xarray as xr

from pba_hydro.analysis.diagnostics import NO_SIGNAL, diagnose
from pba_hydro.analysis.linear import linear_diagnostics, shear_peak_time
from pba_hydro.analysis.validity import TAIL_LIMIT
from pba_hydro.plots.movie import save_movie
from pba_hydro.plots.overview import overview_figure, spectra_figure
from pba_hydro.plots.style import save_figure


def report(run: xr.Dataset, path: Path, folder: Path, movie: bool) -> None:
    measured, linear = diagnose(run), linear_diagnostics(run)
    print(*_summary(run, measured, linear), sep="\n")
    written = [
        save_figure(overview_figure(run, measured, linear), folder / f"{path.stem}.png"),
        save_figure(spectra_figure(measured), folder / f"{path.stem}_spectra.png"),
    ]
    if movie:
        written.append(save_movie(run, folder / f"{path.stem}.gif"))
    print(f"Result: {path}\nFigures: {', '.join(map(str, written))}")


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
        label = name.replace("_", " ").capitalize()
        lines.append(
            f"{label}: {_course(measured[name], floor)}; linear theory {_course(linear[name], floor)}"
        )
    if (peak := shear_peak_time(run)) is not None:
        lines.append(f"The box's longest shear wave stops growing at tau_perp = {peak:.4g}")
    knudsen = measured["knudsen"].values
    if run.attrs["source"] != "particles":  # in particle results, noise sets the wavenumber
        beyond = (
            f"; above 1, outside hydrodynamics, from tau = {tau[knudsen > 1][0]:g}"
            if knudsen.max() > 1
            else ""
        )
        lines.append(f"Knudsen number: {knudsen[0]:.3g} to {knudsen[-1]:.3g}{beyond}")
    if "spectral_tail" in run:
        tail = float(run["spectral_tail"].max())
        verdict = "resolved" if tail <= TAIL_LIMIT else "NOT resolved, use a finer grid"
        lines.append(f"Grid: {verdict} (the shortest waves hold at most {tail:.1e} of the amplitude)")
    return lines


def _course(series: xr.DataArray, floor: float) -> str:
    if series.isnull().any():
        return "overflows"
    first, peak, when = float(series[0]), float(series.max()), float(series.idxmax())
    if peak < floor:
        return "stays at 0"
    return f"starts at {first * (first > floor):.3g}, peaks at {peak:.3g} (tau = {when:g})"
