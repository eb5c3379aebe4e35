"""`compare`: a solver run against a particle run of the same case."""

import math
import warnings

import numpy as np
import xarray as xr

from dsmc.harness.arguments import positive_number
from dsmc.harness.memory import require_memory
from dsmc.spatial.grids import refined, smoothed
from pba_hydro.analysis.departure import Departure, frame_departure, parting_times
from pba_hydro.analysis.diagnostics import diagnose
from pba_hydro.problem.box import AXES
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.layout import box_of, field_variables

_SAME = ("model", "p", "dim", "lengths", "shape", "frozen")
_LARGEST_REFINED_GRID = 2**18
_ROUNDING = 1e-12  # of the fields, which are of order 1
_PER_POINT = {
    "_difference": "particles minus the solver's cell average: ",
    "_error": "standard error of the difference: ",
    "_zscore": "difference in standard errors: ",
}
_SERIES = {
    "knudsen": "Knudsen number of the solver's fields",
    "departure": "distance between particles and solver over the solver's signal, with the noise taken out",
    "departure_error": "standard error of the departure",
    "coverage": "share of the values within one standard error; 0.68 if only noise parts them",
}


def compare(hydro: xr.Dataset, particles: xr.Dataset, *, tolerance: float = 0.05) -> xr.Dataset:
    """The differences between a result of `simulate` and one of `simulate_particles`.

    The solver's fields are first averaged over the cells in which the particles were counted.

    Returns:
        For each field, `*_difference` (particles minus solver), `*_error` and their ratio `*_zscore`. For
        each `tau`, the `departure` with its `departure_error`, `knudsen` and `coverage`. The attributes
        `parting_tau` and `parting_knudsen` say where the departure passes `tolerance`, and
        `parting_knudsen_range` what one standard error allows. They are NaN if it does not pass it by
        more than noise could explain.
    """
    tolerance = positive_number("tolerance", tolerance)
    _require_comparable(hydro, particles)
    box, tau = box_of(particles), particles["tau"].values
    shape = (len(tau), particles.sizes["component"] + 2, *box.shape)
    require_memory(24 * math.prod(shape), f"comparing {len(tau)} frames", "Select fewer with isel(tau=...).")
    difference, error, measures = np.empty(shape), np.empty(shape), []
    realizations = int(particles.attrs.get("realizations", 1))
    for index in range(len(tau)):
        frame = particles.isel(tau=index)
        predicted = cell_averages(stacked(hydro.isel(tau=index)), float(frame.get("survivors", np.inf)))
        difference[index], error[index] = stacked(frame) - predicted, stacked(frame, "_error")
        measures.append(frame_departure(predicted, difference[index], error_covariance(frame), realizations))
    zscore = difference / np.maximum(error, _ROUNDING)
    departure, knudsen = Departure(*np.transpose(measures)), diagnose(hydro)["knudsen"].values
    parting = parting_times(tau, departure, tolerance)
    parting_knudsen = np.exp(np.interp(parting, tau, np.log(knudsen)))

    result = xr.Dataset(coords=particles.coords, attrs={**particles.attrs, "source": "comparison"})
    for (suffix, meaning), values in zip(_PER_POINT.items(), (difference, error, zscore), strict=True):
        parts = values[:, 0], values[:, 1:-1], values[:, -1]
        for (name, (dims, long_name)), part in zip(field_variables(box).items(), parts, strict=True):
            result[name + suffix] = (("tau", *dims), part, {"long_name": meaning + long_name})
    series = {
        "knudsen": knudsen,
        "departure": departure.value(),
        "departure_error": departure.value(1) - departure.value(),
        "coverage": (np.abs(zscore) <= 1).reshape(len(tau), -1).mean(axis=1),
    }
    for name, long_name in _SERIES.items():
        result[name] = ("tau", series[name], {"long_name": long_name})
    return result.assign_attrs(
        tolerance=tolerance,
        parting_tau=float(parting[0]),
        parting_knudsen=float(parting_knudsen[0]),
        parting_knudsen_range=np.sort(parting_knudsen)[[0, -1]].tolist(),
    )


def stacked(frame: xr.Dataset, suffix: str = "") -> np.ndarray:
    """One frame's N, components of w, and Θ along the first axis."""
    density, velocity, temperature = (
        frame[name + suffix].transpose("component", *AXES, missing_dims="ignore").values
        for name in FIELD_NAMES
    )
    return np.stack([density, *velocity, temperature])


def error_covariance(frame: xr.Dataset) -> np.ndarray:
    """Stacked. Without a stored covariance, the errors of different points count as independent."""
    if "density_covariance" in frame:
        return stacked(frame, "_covariance")
    variance = stacked(frame, "_error") ** 2
    covariance = np.zeros(variance.shape)
    covariance.reshape(len(variance), -1)[:, 0] = variance.reshape(len(variance), -1).mean(axis=1)
    return covariance


def cell_averages(fields: np.ndarray, particles: float = np.inf) -> np.ndarray:
    """What that many particles drawn from the stacked `fields` give on average in the output cells."""
    shape, dim = fields.shape[1:], len(fields) - 2
    factor = 2 if math.prod(shape) <= _LARGEST_REFINED_GRID else 1  # room for the products' short waves
    n, *u, heat = refined(fields, len(shape), factor)
    moments = np.stack([n, *(n * part for part in u), n * (sum(part**2 for part in u) + dim * heat)])
    n, *momentum, energy = smoothed(moments, shape)[:, *[slice(None, None, factor)] * len(shape)]
    u = [part / n for part in momentum]
    # A temperature about the mean velocity of M particles is low by 1/M.
    unseen = 1 / np.maximum(particles * n / n.sum(), 1)
    return np.stack([n, *u, (energy / n - sum(part**2 for part in u)) / dim * (1 - unseen)])


def _require_comparable(hydro: xr.Dataset, particles: xr.Dataset) -> None:
    for run in (hydro, particles):
        box_of(run)
        if not run.sizes.get("tau"):
            raise ValueError("hydro and particles must keep their tau dimension: select with isel(tau=[i])")
    if (hydro.attrs["source"], particles.attrs["source"]) != ("hydro", "particles"):
        raise ValueError("compare takes the result of simulate first, and that of simulate_particles second")
    for name in _SAME:
        ours, theirs = (np.atleast_1d(run.attrs[name]).tolist() for run in (hydro, particles))
        if ours != theirs:
            raise ValueError(f"hydro and particles must have the same {name}, got {ours} and {theirs}")
    for name, remedy in (
        ("tau", "Select the times that they share with sel(tau=...)"),
        ("t", "Give both the same xi_n and xi_T, which set the clock"),
    ):
        ours, theirs = hydro[name].values, particles[name].values
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-6, atol=0):
            raise ValueError(
                f"hydro and particles must have the same {name}, got {ours} and {theirs}. {remedy}."
            )
    if hydro.attrs["initial_fields"] != particles.attrs["initial_fields"]:
        warnings.warn("hydro and particles did not start from the same fields.", stacklevel=3)
