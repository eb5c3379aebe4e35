"""The times and values of a run that its figures and its summary mark."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pba_hydro.analysis.frames import ROWS, Frame, is_noisy, read_frame
from pba_hydro.analysis.observables import NO_SIGNAL
from pba_hydro.analysis.wave_power import (
    MeanSquare,
    as_series,
    modes,
    spectrum,
    wavevectors,
    without_noise,
)
from pba_hydro.navier_stokes.limits import LOCAL_LIMIT, shortness
from pba_hydro.problem.box import Box
from pba_hydro.results.layout import box_of, gas_of
from pba_hydro.theory.transient import transient

_LEAST_SHEAR = 1e-10  # as a share of the flow's energy; less is rounding error, even in single precision


class Largest(NamedTuple):
    """A curve's largest value among the frames. That of mere noise is 0, and its `tau` NaN."""

    value: float
    error: float
    tau: float
    first: float
    """The value in the first frame."""
    rising: bool
    """Whether it has risen to that value, and has not been seen to fall."""


def largest_values(run: xr.Dataset, measured: xr.Dataset) -> dict[str, Largest]:
    """Of the shear energy and the density contrast in `measured`, but for particles without their noise."""
    tau = run["tau"].values
    if not is_noisy(run):
        return {
            name: _largest(tau, measured[name].values, 0 * tau, quiet=measured[name].values < floor)
            for name, floor in (("shear_energy", NO_SIGNAL**2), ("density_contrast", NO_SIGNAL))
        }
    box = box_of(run)
    squares = [_shear_and_density(read_frame(run, index), box) for index in range(len(tau))]
    shear, density = map(as_series, zip(*squares, strict=True))
    contrast, error = np.array([density.root(), density.root_error()]) / measured["mean_density"].values
    return {
        "shear_energy": _largest(
            tau, shear.value / 2, (shear.high - shear.value.clip(0)) / 4, shear.value <= shear.noise_limit
        ),
        "density_contrast": _largest(tau, contrast, error, density.value <= density.noise_limit),
    }


def _largest(tau: np.ndarray, values: np.ndarray, errors: np.ndarray, quiet: np.ndarray) -> Largest:
    """In the `quiet` frames the value could be mere noise or rounding."""
    if quiet.all():
        bound = (values.clip(0) + 2 * errors).max() if errors.any() else 0.0
        return Largest(0.0, float(bound) / 2, np.nan if bound else float(tau[0]), 0.0, rising=False)
    signal = np.where(quiet, 0, values)
    top = int(signal.argmax())
    level = values + 2 * np.hypot(errors, errors[top]) >= values[top]  # with the top, within the errors
    if level[0] and not quiet[0]:
        top = 0
    rising = bool(top > 0 and level[top:].all())
    return Largest(float(values[top]), float(errors[top]), float(tau[top]), float(signal[0]), rising)


def _shear_and_density(frame: Frame, box: Box) -> list[MeanSquare]:
    """The mean squares of the flow without divergence, and of the density's waves."""
    waves, k = spectrum(frame, box), wavevectors(box)
    flow, along = waves.of(ROWS["velocity"]), k / waves.wavenumber
    parallel = (along * modes(frame.fields)[ROWS["velocity"]][: len(k)]).sum(axis=0)
    power = flow.power.sum(axis=0) - np.abs(parallel) ** 2
    noise = flow.noise.sum(axis=0) - (along**2 * flow.noise[: len(k)]).sum(axis=0)
    parts = waves._replace(power=power[None], noise=noise[None]), waves.of(ROWS["density"])
    return [part.mean_square(part.reach(np.median(part.noise) if k.size else 0.0)) for part in parts]


def shear_peak_time(run: xr.Dataset, measured: xr.Dataset) -> float | None:
    """τ⊥, when linear theory stops the growth of the run's strongest shear wave.

    That wave is picked from the frame with the most shear energy in `measured`, the run's diagnostics. The
    result is None if there is no such wave, or if it never grows, or never stops.
    """
    box = box_of(run)
    frame = read_frame(run, int(measured["shear_energy"].values.argmax()))
    flow, k = modes(without_noise(frame, box))[ROWS["velocity"]], wavevectors(box)
    wavenumber, energy = np.linalg.norm(k, axis=0), (np.abs(flow) ** 2).sum(axis=0)
    shear = energy - np.abs((k * flow[: len(k)]).sum(axis=0) / wavenumber) ** 2
    if box.frozen or shear.sum() <= max(_LEAST_SHEAR * energy.sum(), NO_SIGNAL**2):
        return None
    peak = float(transient(gas_of(run), 2 * np.pi / wavenumber[shear.argmax()]).tau)
    return peak if 0 < peak < np.inf else None


def outside_hydrodynamics(measured: xr.Dataset) -> np.ndarray:
    """For each frame of the solver's diagnostics, whether it or an earlier one is past the limits."""
    waves = shortness(measured["knudsen"], measured["longitudinal_knudsen"], measured["tau"] == 0)
    is_past = (waves > 1) | (measured["local_knudsen"] > LOCAL_LIMIT)
    return np.logical_or.accumulate(is_past.values) & (measured.attrs["source"] == "hydro")
