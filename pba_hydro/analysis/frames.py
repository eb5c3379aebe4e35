"""One frame of any engine as arrays that hold N, the components of w, and Θ along their first axis.

Every run here has been through `one_run`, which puts its dimensions in order.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from dsmc.spatial.grids import smoothed
from pba_hydro.harness.resampling import resampled
from pba_hydro.problem.fields import FIELD_NAMES

ROWS = {"density": slice(0, 1), "velocity": slice(1, -1), "temperature": slice(-1, None)}
_LARGEST_REFINED_GRID = 2**18  # points; a finer grid resolves the products of its fields by itself


class Frame(NamedTuple):
    fields: np.ndarray
    error: np.ndarray
    covariance: np.ndarray
    """Of the errors at two points, by their separation. Its Fourier transform is each mode's variance."""
    per_cell: float = np.inf
    """The particles in a cell, over all realizations."""

    def minus(self, other: "Frame") -> "Frame":
        """The difference from an independent frame."""
        error = np.hypot(self.error, other.error)
        covariance, per_cell = self.covariance + other.covariance, min(self.per_cell, other.per_cell)
        return Frame(self.fields - other.fields, error, covariance, per_cell)


def is_noisy(run: xr.Dataset) -> bool:
    return run.attrs["source"] == "particles"


def stacked(run: xr.Dataset, index: int, suffix: str = "") -> np.ndarray:
    density, velocity, temperature = (run.variables[name + suffix][index].values for name in FIELD_NAMES)
    return np.stack([density, *velocity, temperature], dtype=float)


def unstacked(frames: np.ndarray) -> dict[str, np.ndarray]:
    """Each field by name, from stacked frames with time first."""
    return dict(zip(FIELD_NAMES, (frames[:, 0], frames[:, 1:-1], frames[:, -1]), strict=True))


def read_frame(run: xr.Dataset, index: int) -> Frame:
    fields = stacked(run, index)
    if not np.isfinite(fields).all():
        tau = run["tau"].values[index]
        raise ValueError(
            f"a run must have finite fields, but at tau = {tau:g} some values are missing or infinite"
        )
    if not is_noisy(run):
        return Frame(fields, np.zeros(fields.shape), np.zeros(fields.shape))
    if missing := [f"{name}_error" for name in FIELD_NAMES if f"{name}_error" not in run]:
        raise ValueError(f"a run of particles must keep its errors, but this one has no {', '.join(missing)}")
    error = stacked(run, index, "_error")
    per_cell = float(run.variables["survivors"][index]) / fields[0].size if "survivors" in run else np.inf
    if all(f"{name}_covariance" in run for name in FIELD_NAMES):
        return Frame(fields, error, stacked(run, index, "_covariance"), per_cell)
    # Without a stored covariance, the errors of different points count as independent.
    covariance = np.zeros(fields.shape)
    covariance.reshape(len(fields), -1)[:, 0] = (error**2).reshape(len(fields), -1).mean(axis=1)
    return Frame(fields, error, covariance, per_cell)


def on_equal_terms(first: xr.Dataset, second: xr.Dataset, index: int) -> tuple[Frame, Frame]:
    """That frame of both runs. One beside particles is turned into what they would measure of it."""
    ours, theirs = read_frame(first, index), read_frame(second, index)
    if is_noisy(first) and is_noisy(second):
        own, other = (_temperature_share(ours.fields[0], run, index) for run in (first, second))
        ours.fields[-1] *= other / own
    elif is_noisy(first) or is_noisy(second):
        smooth, particles = (theirs.fields, first) if is_noisy(first) else (ours.fields, second)
        smooth[:] = cell_averages(smooth)
        smooth[-1] *= _temperature_share(smooth[0], particles, index)
    return ours, theirs


def cell_averages(fields: np.ndarray) -> np.ndarray:
    """The fields that follow from the mass, momentum and energy in a cell around each grid point."""
    shape, dim = fields.shape[1:], len(fields) - 2
    factor = 2 if math.prod(shape) <= _LARGEST_REFINED_GRID else 1  # room for the products' short waves
    n, *u, heat = resampled(fields, [factor * size for size in shape])
    moments = np.stack([n, *(n * part for part in u), n * (sum(part**2 for part in u) + dim * heat)])
    n, *momentum, energy = smoothed(moments, shape)[:, *[slice(None, None, factor)] * len(shape)]
    u = [part / n for part in momentum]
    return np.stack([n, *u, (energy / n - sum(part**2 for part in u)) / dim])


def _temperature_share(density: np.ndarray, particles: xr.Dataset, index: int) -> np.ndarray:
    """A temperature that is measured about the mean velocity of M particles is low by 1/M."""
    if "survivors" not in particles:
        return np.ones_like(density)
    return 1 - 1 / np.maximum(float(particles.variables["survivors"][index]) * density / density.sum(), 2)
