"""`structure_factors`: the thermal fluctuations of a particle run, over those of an ideal gas."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from pba_hydro.problem.box import Box, stretch_rate
from pba_hydro.problem.fourier import mode_numbers, wavevector
from pba_hydro.results.canonical import one_run
from pba_hydro.results.layout import box_of, gas_of
from pba_hydro.results.scales import STRUCTURE_FACTOR

_LONG_NAMES = {
    "shear": "structure factor of the velocity across k",
    "compressive": "structure factor of the velocity along k",
    "density": "structure factor of the density",
}


class _Power(NamedTuple):
    """For each Fourier mode of the output grid: its variance over that in an ideal gas."""

    values: np.ndarray
    samples: int
    """Independent complex amplitudes behind each value."""
    known: np.ndarray | bool = True


def structure_factors(particles: xr.Dataset) -> xr.Dataset:
    """The structure factors `shear`, `compressive` and `density` by `tau` and `k`, each with its `*_error`.

    `shear` is the mean of |Σ v⊥ exp(ik·r)|² over the survivors' number and temperature, and the others are
    alike with v∥ and with 1. All are 1 for an ideal gas. They measure how the realizations differ from their
    mean, so the waves of the start do not count. `k` is in inverse initial mean free paths.

    The run needs at least two realizations, and must not have been refilled. In a box of several axes,
    `keep_realizations=True` lets every wave count in the velocity's factors, and not only those along an
    axis, which makes their errors much smaller.
    """
    single = "tau" not in getattr(particles, "dims", ("tau",))
    particles = one_run(particles, "particles", fields=True)
    if particles.attrs["source"] != "particles":
        raise ValueError(
            "structure factors measure thermal noise, so they need a result of simulate_particles"
        )
    box = box_of(particles)
    _require_usable(particles, box)
    shells = _Shells(box)
    rows = [
        {name: shells.average(power) for name, power in _powers(particles.isel(tau=index), shells).items()}
        for index in range(particles.sizes["tau"])
    ]
    variables = {}
    for name, long_name in _LONG_NAMES.items():
        value, error = np.stack([row[name] for row in rows], axis=1)
        for suffix, prefix, values in (("", "", value), ("_error", "standard error of the ", error)):
            attrs = {"long_name": prefix + long_name, "quantity": STRUCTURE_FACTOR}
            variables[name + suffix] = ("tau", "k"), values, attrs
    k = (
        "k",
        shells.wavenumbers,
        {"long_name": "mean wavenumber of the shell, in inverse initial mean free paths"},
    )
    coordinates = {"tau": particles["tau"].variable, "t": particles["t"].variable, "k": k}
    found = xr.Dataset(variables, coordinates, particles.attrs)
    return found.isel(tau=0) if single else found


def _require_usable(run: xr.Dataset, box: Box) -> None:
    if missing := {"failed", "survivors", "steps", "density_covariance", "velocity_covariance"} - set(run):
        raise ValueError(f"structure factors need the variables {sorted(missing)}, which particles has lost")
    runs = run.attrs["realizations"] - run["failed"].values
    if runs.min() < 2:
        raise ValueError("structure factors need at least 2 realizations, to tell fluctuations from the mean")
    if "realization" in run.coords and run["realization"].size != run.attrs["realizations"]:
        raise ValueError("structure factors need all the realizations of a run, and not a selection")
    if max(box.shape) < 4:
        raise ValueError(f"structure factors need 4 grid points or more along an axis, got {box.shape}")
    if not run.attrs["refill"]:
        return
    if run["steps"][0] > 0:
        raise ValueError(
            "a run with refill=True must include its first frame, which shows whether it has been refilled. "
            "Select times from the structure factors, or run with refill=False."
        )
    # What one particle adds to the density stays as it is until a refill halves it.
    tau, survivors = run["tau"].values, run["survivors"].values
    density = run["density"].values.reshape(len(tau), -1).mean(axis=1)
    mass = runs * density * np.exp(-float(stretch_rate(gas_of(run), box)) * (tau - tau[0]))
    refilled = mass < (1 - 0.1 / runs) * survivors * mass[0] / survivors[0]
    if refilled.any():
        raise ValueError(
            f"the particles were refilled before tau = {tau[refilled].min():g}, and their copies change the "
            "structure factors. Run with refill=False, or pass the frames before that: "
            f"run.sel(tau=slice({float(tau[~refilled].max())!r}))."
        )


class _Shells:
    """Groups the modes that the solver keeps, |m| < N/3, in shells as wide as the lowest wavenumber."""

    def __init__(self, box: Box) -> None:
        lengths, numbers = np.asarray(box.lengths), np.broadcast_arrays(*mode_numbers(box.shape))
        components = np.stack(wavevector(numbers, lengths))
        k = np.linalg.norm(components, axis=0)
        self.direction = components / np.where(k > 0, k, 1)
        self._outer = np.any(
            [abs(m) > most for m, most in zip(numbers, box.highest_modes, strict=True)], axis=0
        )
        self._inner = ~self._outer & (k > 0)
        self._window = np.prod(
            [np.sinc(m / size) ** 2 for m, size in zip(numbers, box.shape, strict=True)], axis=0
        )
        _, self._shell = np.unique(np.rint(k[self._inner] * lengths.max() / (2 * np.pi)), return_inverse=True)
        self.wavenumbers = self._sum(k) / self._sum(np.ones_like(k))

    def average(self, power: _Power) -> np.ndarray:
        """Each shell's structure factor and its error, or NaN if none of its modes is known.

        Counting particles in cells scales a mode's power by `window`, and folds shorter waves into it with
        the weight 1 − window. Their S is taken halfway between 1 and that of the grid's shortest waves, and
        that half is counted as error.
        """
        known = np.broadcast_to(power.known, self._inner.shape)
        count = self._sum(known)
        share = 1 / np.where(count > 0, count, np.nan)
        excess = (power.values[self._outer & known].mean() - 1) / 2
        folded = share * self._sum(known * (1 / self._window - 1))
        unfolded = known * power.values / self._window
        # Amplitudes are Gaussian, and the modes k and −k are one.
        measured = self._sum(unfolded**2) / (power.samples + 1)
        # A value that is low by chance must not get a small error too.
        noise = share * np.sqrt(2 * np.maximum(measured, self._sum(known / self._window**2) / power.samples))
        return np.stack(
            [share * self._sum(unfolded) - folded * (1 + excess), np.hypot(noise, folded * excess)]
        )

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._shell, values[self._inner])


def _powers(frame: xr.Dataset, shells: _Shells) -> dict[str, _Power]:
    density, temperature = frame["density"].values, frame["temperature"].values
    dim, axes = frame.sizes["component"], density.ndim
    runs, survivors = int(frame.attrs["realizations"] - frame["failed"]), float(frame["survivors"])
    if not temperature.any():  # too few survivors to have a temperature
        return dict.fromkeys(_LONG_NAMES, _Power(np.full(density.shape, np.nan), 1))

    def modes(field: np.ndarray) -> np.ndarray:
        return np.fft.fftn(field, axes=range(-axes, 0), norm="forward")

    # A realization with more survivors than the others has more of every wave of the mean density.
    variance = modes(frame["density_covariance"].values).real * survivors / density.mean() ** 2
    wave = np.abs(modes(density / density.mean())) ** 2
    wave.flat[0] = 0
    counted = (variance - wave * variance.flat[0]) / np.maximum(1 - wave, 1e-12)

    if "velocity_realizations" in frame:
        own = frame["velocity_realizations"].values - frame["velocity"].values
        momentum = frame["density_realizations"].values[:, np.newaxis] * own
        amplitudes = modes(np.nan_to_num(momentum))  # a failed realization adds nothing
        ideal = (density * temperature).mean() * density.mean() / survivors * runs * (runs - 1)
        total = (np.abs(amplitudes) ** 2).sum(axis=(0, 1)) / ideal
        along = (np.abs((amplitudes[:, :axes] * shells.direction).sum(axis=1)) ** 2).sum(axis=0) / ideal
        known: np.ndarray | bool = True
    else:
        # Covariances between components are not stored, and only waves along an axis do without them.
        count = np.maximum(density / density.sum() * survivors, 1)
        components = modes(frame["velocity_covariance"].values).real
        components /= (temperature / count).sum() / math.prod(density.shape) ** 2
        total, along = components.sum(axis=0), (components[:axes] * shells.direction**2).sum(axis=0)
        known = np.count_nonzero(shells.direction, axis=0) == 1
    return {
        "shear": _Power((total - along) / (dim - 1), (runs - 1) * (dim - 1), known),
        "compressive": _Power(along, runs - 1, known),
        "density": _Power(counted, runs - 1),
    }
