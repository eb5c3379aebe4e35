"""What a run's frames say: their diagnostics against time, and their values in physical units."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from pba_hydro.analysis.observables import Waves
from pba_hydro.harness.concerns import warn_user
from pba_hydro.harness.runtime import usable_cores
from pba_hydro.problem.box import AXES, Box
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.problem.units import Units
from pba_hydro.results.canonical import along_tau, in_order, require_fields
from pba_hydro.results.labels import (
    cooling_law,
    for_each_run,
    joined_dimensions,
    marked_unscaled,
    own_attributes,
    physical_time,
    require_result,
    start_density,
    with_time,
)
from pba_hydro.results.scales import NUMBER, scale_of

_LONG_NAMES = {
    "mean_density": "box mean of N",
    "mean_velocity": "box mean of w",
    "mean_temperature": "box mean of Theta",
    "shear_energy": "box mean of w^2/2 for the part of w without divergence",
    "compressive_energy": "box mean of w^2/2 for the part of w without curl",
    "density_contrast": "standard deviation of N over its mean",
    "temperature_contrast": "standard deviation of Theta over its mean",
    "knudsen": "root-mean-square wavenumber of the fields, in current mean free paths",
    "longitudinal_knudsen": "the part of knudsen that is due to N, Theta and the compressive flow",
    "local_knudsen": "largest relative gradient anywhere, times the local mean free path",
    "collisions_per_particle": "collisions that a surviving particle has had since tau = 0",
    "shear_spectrum": "shear energy in each shell of k",
    "compressive_spectrum": "compressive energy in each shell of k",
    "density_spectrum": "variance of N in each shell of k",
    "temperature_spectrum": "variance of Theta in each shell of k",
}
_POINTS_AT_ONCE = 2**14  # small frames go in batches, which stay in the processor's cache
_POINTS_IN_HAND = 2**17  # over all threads, so that large frames are worked on one at a time
_SMALLEST_TELLING_P = 1e-3  # below it, the error of a run's mean density hides its losses


def diagnose(run: xr.Dataset) -> xr.Dataset:
    """Box means, energies, contrasts, spectra, Knudsen numbers and collisions per particle, by `tau`.

    The energies leave out the mean flow, and each spectrum sums to its total. `k` is in inverse initial
    mean free paths, in shells as wide as the box's lowest wavenumber. For particles, all include noise.
    Runs that were joined along a new dimension keep it. See docs/results.md.
    """
    run = along_tau(run, "run")
    require_fields(run, "run")
    if "k" in (joined := joined_dimensions(run, FIELD_NAMES)):
        raise ValueError(
            "run is joined along k, which the spectra need for their shells. Rename that dimension"
        )
    return for_each_run(_diagnose, run, joined)


def _diagnose(given: xr.Dataset) -> xr.Dataset:
    run = in_order(given, "run")
    attrs, tau = run.attrs, run["tau"].values.astype(float)
    box = Box(attrs["lengths"], attrs["shape"], attrs["frozen"])
    waves, axes = Waves(box), AXES[: len(box.shape)]
    for name in FIELD_NAMES:
        if run[name].dims != (dims := ("tau", *["component"] * (name == "velocity"), *axes)):
            raise ValueError(f"the {name} of run must have the dimensions {dims}, got {run[name].dims}")
    stretch = np.ones_like(tau) if box.frozen else 1 / cooling_law(attrs).density(tau)
    points = math.prod(box.shape)
    step = max(_POINTS_AT_ONCE // points, 1)

    def describe(first: int) -> dict[str, np.ndarray]:
        frames = slice(first, first + step)
        N, w, T = (np.asarray(run.variables[name][frames].values, float) for name in FIELD_NAMES)
        with np.errstate(all="ignore"):  # frames that have overflowed give NaN
            meetings = (N**2 * np.sqrt(np.maximum(T, 0))).reshape(len(N), -1).mean(axis=1)
            return waves.describe(N, w, T, stretch[frames]) | {"meetings": meetings}

    with ThreadPoolExecutor(min(usable_cores(), max(_POINTS_IN_HAND // (step * points), 1))) as threads:
        batches = list(threads.map(describe, range(0, len(tau), step)))
    found = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    found["collisions_per_particle"] = _collisions(run, found["mean_density"], found["meetings"])
    variables = {}
    for name, long_name in _LONG_NAMES.items():
        extra = ("k",) if name.endswith("spectrum") else ("component",) if name == "mean_velocity" else ()
        variables[name] = (("tau", *extra), found[name], {"long_name": long_name})
    coords = {name: run[name].variable for name in ("tau", "t", "component")}
    result = xr.Dataset(variables, {**coords, "k": waves.shell_centres}, attrs)
    return result if "tau" in given.dims else result.isel(tau=0)


def _collisions(run: xr.Dataset, density: np.ndarray, meetings: np.ndarray) -> np.ndarray:
    """The integral over τ of a particle's collision rate, 2 xi_n ⟨N²√Θ⟩/⟨N⟩. `meetings` is ⟨N²√Θ⟩."""
    p, uniform_rate, tau = run.attrs["p"], 2 * run.attrs["xi_n"], run["tau"].values.astype(float)
    count = np.full(len(tau), np.nan)
    order = np.array([index for index in np.argsort(tau) if density[index] > 0], int)
    if not order.size:
        return count
    tau, density, meetings = tau[order], density[order], meetings[order]
    if p < _SMALLEST_TELLING_P:
        rate = uniform_rate * meetings / density
        count[order] = np.cumsum([uniform_rate * tau[0], *(np.diff(tau) * (rate[1:] + rate[:-1]) / 2)])
        return count
    # Each collision destroys a particle with probability p, so n = n0 exp(−p·count) at every frame.
    n0 = float(run["run_n0"].isel(tau=order[0], missing_dims="ignore").max()) if "run_n0" in run else np.nan
    if tau[0] == 0 or np.isnan(n0):
        n0 = start_density(run.attrs, tau[0], density[0])
    count[order] = uniform_rate * tau + np.log(n0 / density) / p
    return count


def unscaled(run: xr.Dataset, units: Units | None = None) -> xr.Dataset:
    """`run` with the physical n, u and T in place of the rescaled fields. The physical time is `t`.

    Every variable is converted: errors, covariances, fluxes, and those of `diagnose` and `compare`. One that
    is not ours is left as it is, with a warning. Runs that were joined each keep their own cooling.

    Args:
        units: convert to these, positions, wavenumbers and `t` included. By default the units are the
            initial n, T and mean free path, and the particle's mass.
    """
    require_result(run, "run")
    if units is not None and not isinstance(units, Units):
        raise TypeError(f"units must be a pba_hydro.Units, got {type(units).__name__}")
    scales = {name: scale_of(str(name), variable) for name, variable in run.data_vars.items()}
    state = _cooling_state(run, [str(name) for name, scale in scales.items() if scale], units)
    n, speed, t = (state[name].variable for name in ("n", "speed", "time"))
    mass, length = (units.mass, units.length) if units else (1.0, 1.0)
    result = run.copy()
    for name, scale in scales.items():
        if scale is not None and scale is not NUMBER:
            factor = n**scale.density * speed**scale.speed * mass**scale.mass * length**scale.length
            converted = run.variables[name] * factor
            result[name] = (converted.dims, converted.data, {"variables": "unscaled"})
    if unknown := [str(name) for name, scale in scales.items() if scale is None]:
        warn_user(
            f"unscaled does not know what {', '.join(unknown)} is measured in, and has not converted it."
        )
    if "t" not in run.dims:
        result = with_time(result, t)
    result.attrs = state.attrs
    return marked_unscaled(_with_coordinates_in(units, result) if units else result)


def _cooling_state(run: xr.Dataset, variables: list[str], units: Units | None) -> xr.Dataset:
    """n_H, the thermal speed and t at each frame of each run in `run`, with the attributes that all share."""

    def of_one(member: xr.Dataset) -> xr.Dataset:
        attrs, tau = own_attributes(member), member["tau"].variable.astype(float)
        if units and attrs.get("dim", units.dim) != units.dim:
            raise ValueError(f"units must have the dim of the run's gas, {attrs['dim']}, got {units.dim}")
        law = cooling_law(attrs)
        values = {
            "n": law.density(tau.values) * (units.density if units else 1),
            "speed": law.temperature(tau.values / 2) * (units.speed if units else 1),  # √T
            "time": physical_time(attrs, tau.values),
        }
        return xr.Dataset({name: (tau.dims, value) for name, value in values.items()}, attrs=attrs)

    # Labels show along which dimensions runs were joined. Without them, any foreign dimension may be one.
    ours = {"normal", "k", "realization", "particle", "axis", *run["tau"].dims}
    suspects = [dim for dim in joined_dimensions(run, variables) if dim not in ours]
    dims = joined_dimensions(run, ()) if "run_p" in run else suspects
    state = for_each_run(of_one, run, [dim for dim in dims if dim != "t"])
    # Where the runs share a clock, `t` stays a coordinate along tau alone.
    for dim in set(state["time"].dims) - set(run["t"].dims if "t" in run.variables else run["tau"].dims):
        if (state["time"] == state["time"].isel({dim: 0})).all():
            state["time"] = state["time"].isel({dim: 0}, drop=True)
    return state


def _with_coordinates_in(units: Units, run: xr.Dataset) -> xr.Dataset:
    factors = {**dict.fromkeys(AXES, units.length), "k": 1 / units.length, "t": units.time}
    coords = {
        name: (run[name].dims, run[name].values * factor)
        for name, factor in factors.items()
        if name in run.coords
    }
    names = ("density", "diameter", "temperature", "mass", "length", "time", "speed")
    return run.assign_coords(coords).assign_attrs({f"units_{name}": getattr(units, name) for name in names})
