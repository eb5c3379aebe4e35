"""What a run's frames say: box means, energies, spectra, the Knudsen number and unscaled fields."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.problem.box import AXES, Box, stretch_rate
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.layout import box_of, gas_of
from pba_hydro.theory.cooling import cooling

NO_SIGNAL = 1e-13  # a departure from uniformity this small is rounding error

_LONG_NAMES = {
    "mean_density": "box mean of N",
    "mean_velocity": "box mean of w",
    "mean_temperature": "box mean of Theta",
    "shear_energy": "box mean of w^2/2 for the part of w without divergence",
    "compressive_energy": "box mean of w^2/2 for the part of w without curl",
    "density_contrast": "standard deviation of N over its mean",
    "knudsen": "root-mean-square wavenumber of the fields, in current mean free paths",
    "shear_spectrum": "shear energy in each shell of k",
    "compressive_spectrum": "compressive energy in each shell of k",
    "density_spectrum": "variance of N in each shell of k",
    "temperature_spectrum": "variance of Theta in each shell of k",
}


def diagnose(run: xr.Dataset) -> xr.Dataset:
    """Box means, shear and compressive energy, density contrast, spectra and Knudsen number, by `tau`.

    The energies leave out the mean flow, and each spectrum sums to its total. `k` is in inverse initial
    mean free paths, in shells as wide as the box's lowest wavenumber. For particles, all include noise.
    """
    box = box_of(run)
    if "tau" not in run.dims:
        return diagnose(run.expand_dims("tau").assign_coords(t=("tau", [float(run["t"])]))).isel(tau=0)
    rate = float(stretch_rate(gas_of(run), box))
    waves = Waves(box)
    ordered = run[list(FIELD_NAMES)].transpose("tau", "component", *AXES, missing_dims="ignore")
    rows = [
        waves.describe(
            **{name: ordered[name][index].values for name in FIELD_NAMES}, stretch=np.exp(rate * tau)
        )
        for index, tau in enumerate(run["tau"].values)
    ]
    variables = {}
    for name, long_name in _LONG_NAMES.items():
        extra = ("k",) if name.endswith("spectrum") else ("component",) if name == "mean_velocity" else ()
        variables[name] = (("tau", *extra), np.array([row[name] for row in rows]), {"long_name": long_name})
    coords = {name: run[name].variable for name in ("tau", "t", "component")}
    return xr.Dataset(variables, {**coords, "k": waves.shell_centres}, run.attrs)


def unscaled(run: xr.Dataset) -> xr.Dataset:
    """`run` with the physical n, u and T in place of the rescaled fields, in units of the initial n and T.

    Errors are converted alike. The physical time is the coordinate `t`.
    """
    state, tau = cooling(gas_of(run)), run["tau"]
    density, temperature = (
        xr.DataArray(np.asarray(of(tau.values)), dims=tau.dims) for of in (state.density, state.temperature)
    )
    units = {"density": density, "velocity": temperature**0.5, "temperature": temperature}
    converted = {
        name: (run[name] * unit).drop_attrs(deep=False)
        for field, unit in units.items()
        for name in (field, f"{field}_error")
        if name in run
    }
    return run.assign(converted).assign_attrs(variables="unscaled")


class Waves:
    """All the Fourier modes of a box's grid, including those that the solver drops."""

    def __init__(self, box: Box) -> None:
        lengths = np.asarray(box.lengths)
        lines = [
            2 * np.pi * np.fft.fftfreq(size, lengths[axis] / size) for axis, size in enumerate(box.shape)
        ]
        self._wavevector = np.meshgrid(*lines, indexing="ij", sparse=True)
        self._k = np.sqrt(functools.reduce(np.add, (k**2 for k in self._wavevector)))
        self._lowest = 2 * np.pi / lengths.max()
        self._shell = np.rint(self._k / self._lowest).astype(int)
        self.shell_centres = self._lowest * np.arange(1, self._shell.max() + 1)

    def describe(
        self, density: np.ndarray, velocity: np.ndarray, temperature: np.ndarray, stretch: float
    ) -> dict[str, Any]:
        def modes(field: np.ndarray) -> np.ndarray:
            return np.fft.fftn(field - field.mean(), norm="forward")

        w = [modes(component) for component in velocity]
        direction = [k / np.maximum(self._k, self._lowest) for k in self._wavevector]
        parallel = sum(e * w_i for e, w_i in zip(direction, w, strict=False))
        transverse = [w_i - direction[i] * parallel if i < len(direction) else w_i for i, w_i in enumerate(w)]
        power = {
            "shear": sum(np.abs(w_i) ** 2 for w_i in transverse) / 2,
            "compressive": np.abs(parallel) ** 2 / 2,
            "density": np.abs(modes(density)) ** 2,
            "temperature": np.abs(modes(temperature)) ** 2,
        }
        signal = 2 * (power["shear"] + power["compressive"]) + power["density"] + power["temperature"]
        has_signal = signal.sum() > NO_SIGNAL**2
        k = np.sqrt((signal * self._k**2).sum() / signal.sum()) if has_signal else self._lowest
        spectra = {name: np.bincount(self._shell.ravel(), value.ravel())[1:] for name, value in power.items()}
        return {
            "mean_density": density.mean(),
            "mean_velocity": velocity.reshape(len(velocity), -1).mean(axis=1),
            "mean_temperature": temperature.mean(),
            "shear_energy": spectra["shear"].sum(),
            "compressive_energy": spectra["compressive"].sum(),
            "density_contrast": density.std() / density.mean(),
            "knudsen": k * stretch / density.mean(),
            **{f"{name}_spectrum": spectrum for name, spectrum in spectra.items()},
        }
