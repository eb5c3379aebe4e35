"""What a run's frames say: box means, energies, spectra, the Knudsen number and unscaled fields."""

import numpy as np
import xarray as xr

from pba_hydro.analysis.observables import NO_SIGNAL, Waves
from pba_hydro.problem.box import AXES, stretch_rate
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.layout import box_of, gas_of
from pba_hydro.theory.cooling import cooling

__all__ = ["NO_SIGNAL", "Waves", "diagnose", "unscaled"]

_LONG_NAMES = {
    "mean_density": "box mean of N",
    "mean_velocity": "box mean of w",
    "mean_temperature": "box mean of Theta",
    "shear_energy": "box mean of w^2/2 for the part of w without divergence",
    "compressive_energy": "box mean of w^2/2 for the part of w without curl",
    "density_contrast": "standard deviation of N over its mean",
    "knudsen": "root-mean-square wavenumber of the fields, in current mean free paths",
    "local_knudsen": "largest relative gradient anywhere, times the local mean free path",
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
