"""The figures and the printed summary of one result."""

from pathlib import Path

import xarray as xr

from pba_hydro.analysis.diagnostics import NO_SIGNAL, diagnose
from pba_hydro.analysis.linear import linear_diagnostics, shear_peak_time
from pba_hydro.analysis.validity import TAIL_LIMIT


def report(
    run: xr.Dataset,
    path: Path,
    folder: Path,
    movie: bool = False,
    *,
    figures: bool = True,
    quiet: bool = False,
) -> dict[str, float]:
    """Print a summary of `run`, which is stored at `path`, and draw it in `folder`.

    Returns:
        The summary's numbers. Peaks are the largest values among the frames.
    """
    measured = diagnose(run)
    if figures or not quiet:
        linear = linear_diagnostics(run)
        lines = [*_summary(run, measured, linear), f"Result: {path}"]
        if figures:
            written = _draw(run, measured, linear, folder / path.stem, movie)
            lines.append(f"Figures: {', '.join(map(str, written))}")
        if not quiet:
            print(*lines, sep="\n")
    return _numbers(run, measured)


def _numbers(run: xr.Dataset, measured: xr.Dataset) -> dict[str, float]:
    numbers = {}
    for label, name in (("peak_contrast", "density_contrast"), ("peak_shear_energy", "shear_energy")):
        numbers |= {label: float(measured[name].max()), f"{label}_tau": float(measured[name].idxmax())}
    for holder, names in ((measured, ("knudsen", "local_knudsen")), (run, ("spectral_tail", "truncation"))):
        numbers |= {f"max_{name}": float(holder[name].max()) for name in names if name in holder}
    return numbers


def _draw(run: xr.Dataset, measured: xr.Dataset, linear: xr.Dataset, stem: Path, movie: bool) -> list[Path]:
    from pba_hydro.plots.movie import save_movie
    from pba_hydro.plots.overview import overview_figure, spectra_figure
    from pba_hydro.plots.style import save_figure

    written = [
        save_figure(overview_figure(run, measured, linear), f"{stem}.png"),
        save_figure(spectra_figure(measured), f"{stem}_spectra.png"),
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
