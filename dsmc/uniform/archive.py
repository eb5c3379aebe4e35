"""The file of a homogeneous run: each realization as it last stood on its way to any later end."""

import copy
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from dsmc.uniform.case import Case
from dsmc.uniform.control import Realization, Sample
from pba_hydro.harness.checkpoints import Checkpoint


class Snapshot(NamedTuple):
    state: Realization
    velocities: np.ndarray


class Archive:
    """Snapshots by realization number."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._snapshots: dict[int, Snapshot] = {}

    def get(self, number: int) -> Snapshot | None:
        found = self._snapshots.get(number)
        return found and Snapshot(copy.deepcopy(found.state), found.velocities)

    def put(self, number: int, state: Realization, velocities: np.ndarray) -> None:
        self._snapshots[number] = Snapshot(copy.deepcopy(state), velocities[: state.count].copy())

    def contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        scalars = {
            name: getattr(self._case, name) for name in ("realizations", "final_density", "final_time")
        }
        scalars["states"] = {str(n): dataclasses.asdict(kept.state) for n, kept in self._snapshots.items()}
        arrays = {f"velocities_{n}": kept.velocities for n, kept in self._snapshots.items()}
        return arrays, scalars

    def restore(self, checkpoint: Checkpoint) -> None:
        # A run can be extended, to more realizations or a later end, but not cut back.
        for name, growing in (("realizations", 1), ("final_density", -1), ("final_time", 1)):
            stored, asked = checkpoint.scalars[name], getattr(self._case, name)
            if stored is not None and growing * (asked - stored) < 0:
                raise ValueError(
                    f"cannot resume, because the case has changed: {name} was {stored!r} "
                    f"and is now {asked!r}. A run can be extended, but not cut back."
                )
        for number, fields in checkpoint.scalars["states"].items():
            state = Realization(**fields | {"samples": [Sample(*sample) for sample in fields["samples"]]})
            self._snapshots[int(number)] = Snapshot(state, checkpoint.arrays[f"velocities_{number}"])
