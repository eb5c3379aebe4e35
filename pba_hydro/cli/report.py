"""The figures and the printed summary of a result."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.analysis.diagnostics import diagnose
from pba_hydro.analysis.frames import is_noisy, read_frame, unstacked
from pba_hydro.analysis.landmarks import Largest, largest_values, outside_hydrodynamics, shear_peak_time
from pba_hydro.analysis.linear import linear_diagnostics
from pba_hydro.analysis.validity import TAIL_LIMIT
from pba_hydro.analysis.verdicts import peak_frame
from pba_hydro.analysis.wave_power import without_noise
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.canonical import one_run
from pba_hydro.results.layout import box_of


def report(run: xr.Dataset, path: Path, folder: Path, movie: bool, format: str = "png") -> str:
    """Draw `run`, which is stored at `path`, in `folder`, and return its summary."""
    run = one_run(run, fields=True)
    measured, linear = diagnose(run), linear_diagnostics(_with_quiet_start(run))
    lines = _summary(run, measured, linear)
    written = _draw(run, measured, linear, folder / path.stem, format, movie)
    return "\n".join([*lines, f"Result: {path}", f"Figures: {', '.join(map(str, written))}"])


def report_comparison(
    found: xr.Dataset, paths: Sequence[Path], folder: Path, *, format: str, notes: Sequence[str] = ()
) -> None:
    """Print the verdict and draw it in `folder`. The last of `paths` is the comparison's own file."""
    attrs, tau, knudsen = found.attrs, found["tau"].values, found["knudsen"].values
    lines = [
        f"{attrs['model']}, p = {attrs['p']:g}, d = {attrs['dim']}: tau = {tau[0]:g} to {tau[-1]:g}, "
        f"Knudsen number {knudsen[0]:.3g} to {knudsen[-1]:.3g}",
        *notes,
        attrs.get(
            "summary", "This file does not judge each field on its own; `pba-hydro compare --resume` does."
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
    print(*lines, sep="\n")
    drawn = draw_comparison(found, folder / f"{paths[-1].stem}.{format}")
    print(f"Results: {', '.join(map(str, paths))}\nFigure: {drawn}")


def draw_comparison(found: xr.Dataset, path: Path) -> Path:
    from pba_hydro.plots.side_by_side import comparison, comparison_size
    from pba_hydro.plots.style import new_figure, save_figure

    return save_figure(comparison(found, linear=True, fig=new_figure(*comparison_size(found))), path)


def truncation_line(run: xr.Dataset) -> str:
    worst = float(run["truncation"].max())
    return (
        f"Kinetic engine: order {run.attrs['order']}, with an estimated truncation error of up to {worst:.2g}"
    )


def partings(found: xr.Dataset) -> dict[str, Any]:
    """A comparison's row in the table of a scan."""
    row = {name: found.attrs[name] for name in ("verdict", "parting_field")}
    for name in FIELD_NAMES:
        # Before their peak the waves may be tiny, and a large departure then says little.
        peak = peak_frame(found, name)
        departure, error = (found[f"{name}_departure{part}"].values[peak:] for part in ("", "_error"))
        surest = (departure - 2 * error).argmax()  # the largest value could be mere noise
        row |= {key: found.attrs[key] for key in (f"{name}_parting_tau", f"{name}_parting_knudsen")}
        row[f"{name}_departure"] = float(departure[surest])
        if found.attrs["second_source"] == "particles":
            row[f"{name}_departure_error"] = float(error[surest])
    return row


def extremes(run: xr.Dataset) -> dict[str, Any]:
    """A run's row in the table of a scan."""
    measured = diagnose(run)
    peaks = largest_values(run, measured)
    numbers: dict[str, Any] = {}
    for label, name in (("peak_contrast", "density_contrast"), ("peak_shear_energy", "shear_energy")):
        numbers[label] = peaks[name].value
        if is_noisy(run):
            numbers[f"{label}_error"] = peaks[name].error
        numbers[f"{label}_tau"] = peaks[name].tau
    numbers["still_rising"] = " ".join(name for name, peak in peaks.items() if peak.rising)
    knudsen = () if is_noisy(run) else ("knudsen", "local_knudsen")  # noise would set them
    for holder, names in ((measured, knudsen), (run, ("spectral_tail", "truncation"))):
        numbers |= {f"max_{name}": float(holder[name].max()) for name in names if name in holder}
    return numbers


def _with_quiet_start(run: xr.Dataset) -> xr.Dataset:
    """Linear theory would amplify the noise in the first frame of particles, which is all that it reads."""
    if not is_noisy(run):
        return run
    start = without_noise(read_frame(run, 0), box_of(run))
    return run[list(FIELD_NAMES)].copy(
        data=unstacked(np.broadcast_to(start, (run.sizes["tau"], *start.shape)))
    )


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
    predicted = largest_values(linear, linear)
    for name, peak in largest_values(run, measured).items():
        label = name.replace("_", " ").capitalize() + ", less the noise" * is_noisy(run)
        lines.append(f"{label}: {_course(peak, tau)}; linear theory {_course(predicted[name], tau)}")
    if (stop := shear_peak_time(run, measured)) is not None:
        lines.append(f"In linear theory the strongest shear wave stops growing at tau_perp = {stop:.4g}")
    if not is_noisy(run):  # or else noise sets the wavenumber
        knudsen, outside = measured["knudsen"].values, tau[outside_hydrodynamics(measured)]
        lines.append(
            f"Knudsen number: {knudsen[0]:.3g} to {knudsen[-1]:.3g}, and locally up to "
            f"{float(measured['local_knudsen'].max()):.3g}"
            + (f"; outside hydrodynamics from tau = {outside[0]:g}" if outside.size else "")
        )
    if "spectral_tail" in run:
        tail = float(run["spectral_tail"].max())
        verdict = (
            "resolved" if tail <= TAIL_LIMIT else "NOT resolved, use a larger box.shape and another --out"
        )
        lines.append(f"Grid: {verdict} (the shortest waves hold at most {tail:.1e} of the amplitude)")
    return [*lines, truncation_line(run)] if "truncation" in run else lines


def _course(peak: Largest, tau: np.ndarray) -> str:
    if not math.isfinite(peak.value):
        return "overflows"
    if not peak.value:
        return f"stays within the noise, below {2 * peak.error:.2g}" if peak.error else "stays at 0"
    value = f"{peak.value:.3g}" + f" +- {peak.error:.2g}" * bool(peak.error)
    if peak.tau == tau[0]:
        return f"starts at {value}, and never rises above that"
    if not peak.rising:
        return f"starts at {peak.first:.3g}, peaks at {value} (tau = {peak.tau:g})"
    state = "may still be rising" if peak.error else "is still rising"
    return f"starts at {peak.first:.3g}, reaches {value} (tau = {peak.tau:g}), and {state}"
