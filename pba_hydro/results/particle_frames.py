"""The variables of a particle result, and how a snapshot of the realizations becomes one frame."""

from typing import Any

import jax
import numpy as np

from dsmc.spatial.moments import estimate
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


def particle_variables(box: Box) -> Variables:
    fields = field_variables(box)
    covariances = {
        f"{name}_covariance": (dims, f"covariance of the rescaled {name}'s errors, by separation")
        for name, (dims, _) in fields.items()
    }
    series = {name: ((), long_name) for name, long_name in _SERIES.items()}
    return {**fields, **field_variables(box, "_error"), **covariances, **series}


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
    units = np.array([density, *[temperature**0.5] * (len(result.fields) - 2), temperature])
    units = np.expand_dims(units, tuple(range(1, result.fields.ndim)))
    frame: dict[str, Any] = {name: total.sum() for name, total in kept.tally._asdict().items()}
    for suffix, values in (
        ("", result.fields / units),
        ("_error", result.error / units),
        ("_covariance", result.covariance / units**2),
    ):
        frame |= {
            name + suffix: part
            for name, part in zip(FIELD_NAMES, (values[0], values[1:-1], values[-1]), strict=True)
        }
    return frame | {
        "survivors": result.population.sum(),
        "steps": kept.steps.max(),
        "cell_width": kept.cell_size.max(),
        "failed": len(snapshot.time) - len(kept.time),
    }
