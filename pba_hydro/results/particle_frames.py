"""The variables of a particle result, and how a snapshot of the realizations becomes one frame."""

from typing import Any

import jax
import numpy as np

from dsmc.spatial.moments import estimate, fields_from_moments
from dsmc.spatial.realizations import Snapshot
from pba_hydro.problem.box import Box
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.layout import field_variables
from pba_hydro.results.recording import Variables

_SERIES = {
    "survivors": "simulated particles, summed over realizations",
    "attempts": "pairs tested so far, summed over realizations",
    "collisions": "collisions so far, summed over realizations",
    "exceeded": "pairs so far whose rate exceeded the bound, summed over realizations",
    "missed": "expected number of collisions that those pairs lost",
    "steps": "steps so far, in the slowest realization",
    "cell_width": "widest side of a collision cell, in current mean free paths",
    "extra_viscosity": "estimated share that the width of the collision cells has added to the viscosity",
    "correlation_bias": "estimated relative bias of density and temperature from too few particles",
    "failed": "realizations that have broken down, and are left out",
}


_SAMPLE = {
    "sample_position": (
        ("particle", "axis"),
        "position of each sampled particle, in initial mean free paths",
    ),
    "sample_velocity": (
        ("particle", "component"),
        "rescaled velocity of each sampled particle, v / sqrt(T_H)",
    ),
    "sample_realization": (("particle",), "the realization of each sampled particle"),
}


def particle_layout(box: Box, realizations: int, sample: int) -> tuple[Variables, dict[str, np.ndarray]]:
    """The variables and extra coordinates of a result that keeps this many realizations and particles."""
    fields = field_variables(box)
    covariances = {
        f"{name}_covariance": (dims, f"covariance of the rescaled {name}'s errors, by separation")
        for name, (dims, _) in fields.items()
    }
    series = {name: ((), long_name) for name, long_name in _SERIES.items()}
    variables = {**fields, **field_variables(box, "_error"), **covariances, **series}
    coordinates = {}
    if realizations:
        coordinates["realization"] = np.arange(realizations)
        for name, (dims, long_name) in fields.items():
            variables[f"{name}_realizations"] = ("realization", *dims), f"each realization's {long_name}"
    if sample:
        coordinates |= {"particle": np.arange(sample), "axis": np.arange(len(box.shape))}
        variables |= _SAMPLE
    return variables, coordinates


def healthy(snapshot: Snapshot) -> np.ndarray:
    """For each realization, whether it can be used."""
    return np.isfinite(snapshot.time) & np.isfinite(snapshot.sums.reshape(len(snapshot.sums), -1)).all(axis=1)


def without_failures(snapshot: Snapshot) -> Snapshot:
    usable = healthy(snapshot)
    return snapshot if usable.all() else jax.tree.map(lambda array: array[usable], snapshot)


def frame_of(snapshot: Snapshot, density: float, temperature: float) -> dict[str, Any]:
    """One frame, rescaled by the cooling state's `density` and `temperature`."""
    kept = without_failures(snapshot)
    result = estimate(kept.sums, kept.weight)
    return {
        **_rescaled(result.fields, "", density, temperature),
        **_rescaled(result.error, "_error", density, temperature),
        **_rescaled(result.covariance, "_covariance", density**2, temperature**2),
        **{name: total.sum() for name, total in kept.tally._asdict().items()},
        "survivors": result.population.sum(),
        "steps": kept.steps.max(),
        "cell_width": kept.cell_size.max(),
        "failed": len(snapshot.time) - len(kept.time),
    }


def realizations_of(snapshot: Snapshot, density: float, temperature: float) -> dict[str, Any]:
    """Each realization's own fields, which are NaN once it has broken down."""
    each = np.full(snapshot.sums.shape, np.nan)
    for number in np.flatnonzero(healthy(snapshot)):
        sums = snapshot.sums[number].astype(float)
        each[number] = fields_from_moments(sums * snapshot.weight[number] * sums[0].size, sums[0])
    frame = _rescaled(each.swapaxes(0, 1), "_realizations", density, temperature)
    return frame | {"velocity_realizations": frame["velocity_realizations"].swapaxes(0, 1)}


def sample_counts(snapshot: Snapshot, size: int) -> np.ndarray:
    """How many particles each realization gives to a sample: the first all that it can, then the next."""
    reached = np.minimum(np.cumsum(snapshot.survivors * healthy(snapshot), dtype=int), size)
    return np.diff(reached, prepend=0)


def sample_of(picked: np.ndarray, size: int, box: Box, temperature: float) -> dict[str, Any]:
    """From the rows of `Realizations.pick`. NaN makes up for too few survivors."""
    rows = np.pad(picked, ((0, size - len(picked)), (0, 0)), constant_values=np.nan)
    number, turns, velocity = np.split(rows, [1, 1 + len(box.shape)], axis=1)
    parts = turns * np.asarray(box.lengths), velocity / temperature**0.5, number[:, 0]
    return dict(zip(_SAMPLE, parts, strict=True))


def _rescaled(values: np.ndarray, suffix: str, density: float, temperature: float) -> dict[str, Any]:
    parts = values[0] / density, values[1:-1] / temperature**0.5, values[-1] / temperature
    return {name + suffix: part for name, part in zip(FIELD_NAMES, parts, strict=True)}
