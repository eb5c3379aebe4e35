"""Solver, linear theory and particles side by side."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from dsmc.spatial.grids import smoothed
from pba_hydro.analysis.comparison import cell_averages, error_covariance, stacked
from pba_hydro.analysis.diagnostics import NO_SIGNAL
from pba_hydro.analysis.linear import linear_frames
from pba_hydro.plots.style import new_figure
from pba_hydro.problem.box import AXES

_TAU = r"rescaled time $\tau$"
_COLOUR = "tab:orange"


def comparison_figure(hydro: xr.Dataset, particles: xr.Dataset, comparison: xr.Dataset) -> Figure:
    """The strongest wave and a profile of each field, the departure, and the box means."""
    tau, shape = hydro["tau"].values, stacked(hydro.isel(tau=0)).shape[1:]
    labels = ["$N$", *(f"$w_{axis}$" for axis in AXES[: hydro.sizes["component"]]), r"$\Theta$"]
    waves = _strongest_waves(hydro)
    parting = comparison.attrs["parting_tau"]
    shown = len(tau) // 2 if np.isnan(parting) else int(np.abs(tau - parting).argmin())

    curves, errors = [], []
    for index, linear in enumerate(linear_frames(hydro)):
        frame = particles.isel(tau=index)
        fields = [
            cell_averages(stacked(hydro.isel(tau=index)), float(frame["survivors"])),
            smoothed(stacked(linear.isel(tau=0)), shape),
            stacked(frame),
        ]
        modes, noise = [_modes(part) for part in fields], np.maximum(_modes(error_covariance(frame)).real, 0)
        curves.append([[(part[wave] / unit).real for part in modes] for wave, unit in waves])
        errors.append(
            [np.sqrt(noise[wave] / (2 if any(wave[1:]) else 1)) / abs(unit) for wave, unit in waves]
        )
        if index == shown:
            profiles = np.stack([*fields, stacked(frame, "_error")])

    figure = new_figure(14, 6.6, hydro.attrs.get("title", ""))
    top, bottom = figure.subplots(2, 4)
    amplitudes, bands = np.transpose(curves, (1, 2, 0)), np.transpose(errors)
    for column, ((field, *mode), _) in enumerate(waves[:3]):
        number = ", ".join(str(m if 2 * m <= size else m - size) for m, size in zip(mode, shape, strict=True))
        _draw(top[column], tau, *np.vstack([amplitudes[column], bands[column]]))
        top[column].set(xlabel=_TAU, title=f"amplitude of {labels[field]} in mode ({number})")
        _draw_profile(bottom[column], hydro, profiles[:, field])
        bottom[column].set_title(rf"{labels[field]} at $\tau$ = {tau[shown]:g}")
    for (solver, _, measured), band, label in zip(
        amplitudes[3:], bands[3:], (labels[0], labels[-1]), strict=True
    ):
        _draw(bottom[3], tau, solver, None, measured, band)
        bottom[3].annotate(label, (tau[-1], solver[-1]), xytext=(3, 0), textcoords="offset points")
    bottom[3].set(xlabel=_TAU, title="box means")
    _draw_departure(top[3], comparison)
    figure.legend(*top[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _modes(fields: np.ndarray) -> np.ndarray:
    return np.fft.rfftn(fields, axes=range(1, fields.ndim), norm="forward")


def _strongest_waves(hydro: xr.Dataset) -> list[tuple[tuple[int, ...], complex]]:
    """For N, w, Θ and the means of N and Θ: the mode's index, and its value at unit amplitude."""
    peak = 0 * _modes(stacked(hydro.isel(tau=0)))
    for index in range(hydro.sizes["tau"]):
        modes = _modes(stacked(hydro.isel(tau=index)))
        peak = np.where(np.abs(modes) > np.abs(peak), modes, peak)
    shape, last = stacked(hydro.isel(tau=0)).shape[1:], len(peak) - 1
    strength = np.where(np.abs(peak) > NO_SIGNAL, np.abs(peak), NO_SIGNAL).reshape(len(peak), -1)
    strength[:, 0] = 0
    waves = []
    for first, end in ((0, 1), (1, last), (last, last + 1)):
        flat = first * strength.shape[1] + strength[first:end].argmax()
        wave = tuple(map(int, np.unravel_index(flat, peak.shape)))
        # Undo the cell average, so that a wave starts at the amplitude that it was given.
        kept = np.prod([np.sinc(np.fft.fftfreq(size)[m]) for m, size in zip(wave[1:], shape, strict=True)])
        waves.append((wave, kept * np.exp(1j * np.angle(peak[wave])) / (2 if any(wave[1:]) else 1)))
    return [*waves, *(((field, *[0] * len(shape)), 1) for field in (0, last))]


def _draw(
    axes: Axes,
    x: np.ndarray,
    solver: np.ndarray,
    linear: np.ndarray | None,
    particles: np.ndarray,
    error: np.ndarray,
) -> None:
    axes.plot(x, solver, color="tab:blue", label="solver")
    if linear is not None:
        axes.plot(x, linear, "k--", linewidth=1.1, label="linear theory")
    axes.fill_between(x, particles - error, particles + error, color=_COLOUR, alpha=0.35, linewidth=0)
    axes.plot(x, particles, ".", color=_COLOUR, markersize=4, label="particles, with one standard error")


def _draw_profile(axes: Axes, hydro: xr.Dataset, profiles: np.ndarray) -> None:
    """Along the grid line on which the solver's field varies most."""
    spans = [np.ptp(profiles[0], axis=axis) for axis in range(profiles.ndim - 1)]
    axis = int(np.argmax([span.max() for span in spans]))
    lines = np.moveaxis(profiles, axis + 1, 1).reshape(len(profiles), profiles.shape[axis + 1], -1)
    _draw(axes, hydro[AXES[axis]].values, *lines[..., spans[axis].argmax()])
    axes.set_xlabel(rf"${AXES[axis]}/\ell_0$")


def _draw_departure(axes: Axes, comparison: xr.Dataset) -> None:
    tolerance, parting = comparison.attrs["tolerance"], comparison.attrs["parting_knudsen"]
    departure, error = 100 * comparison["departure"].values, 100 * comparison["departure_error"].values
    # Short waves may die faster than the mean free path grows, or the path may not grow at all.
    rising = (np.diff(comparison["knudsen"].values) > 0).all() and comparison.attrs["p"] > 0
    x = comparison["knudsen" if rising else "tau"].values
    axes.errorbar(x, departure, [np.minimum(departure, error), error], fmt=".", color=_COLOUR)
    axes.axhline(100 * tolerance, color="0.5", linewidth=1)
    if not np.isnan(parting):
        at = parting if rising else comparison.attrs["parting_tau"]
        axes.axvline(at, color="tab:red", linestyle=":", label=f"they part at $k$ = {parting:.2g}")
        axes.legend(fontsize="small")
    axes.set_yscale("symlog", linthresh=200 * tolerance)
    axes.yaxis.set_major_locator(FixedLocator([0, 2, 5, 10, 20, 50, 100, 1000]))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(
        xlabel="Knudsen number $k$" if rising else _TAU, title="departure from the solver (%)", ylim=(0, None)
    )
