"""The file of a homogeneous run: each realization as it last stood on its way to any later end."""

import copy
import dataclasses
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from dsmc.harness.checkpoints import Checkpoint, load_checkpoint, save_checkpoint
from dsmc.uniform.case import Case
from dsmc.uniform.control import Realization, Sample


class Snapshot(NamedTuple):
    state: Realization
    velocities: np.ndarray


class Archive:
    """Snapshots by realization number, and the checkpoint that holds them."""

    def __init__(self, path: Path, case: Case, *, resume: bool, overwrite: bool) -> None:
        self._path, self._case, self._identity = path, case, case.identity()
        self._snapshots: dict[int, Snapshot] = {}
        if path.is_dir():
            raise IsADirectoryError(f"out must be a file, such as {path / 'cooling.npz'}, not a folder")
        if resume and not overwrite:
            self._read()
        elif path.exists() and not overwrite:
            raise FileExistsError(
                f"{path} exists. Continue it with resume=True, replace it with overwrite=True, "
                "or give another out."
            )

    def get(self, number: int) -> Snapshot | None:
        found = self._snapshots.get(number)
        return found and Snapshot(copy.deepcopy(found.state), found.velocities)

    def put(self, number: int, state: Realization, velocities: np.ndarray) -> None:
        self._snapshots[number] = Snapshot(copy.deepcopy(state), velocities[: state.count].copy())

    def write(self) -> None:
        if jax.process_index() > 0:
            return
        scalars = {
            name: getattr(self._case, name) for name in ("realizations", "final_density", "final_time")
        }
        scalars["states"] = {str(n): dataclasses.asdict(kept.state) for n, kept in self._snapshots.items()}
        arrays = {f"velocities_{n}": kept.velocities for n, kept in self._snapshots.items()}
        save_checkpoint(self._path, Checkpoint(self._identity, arrays, scalars))

    def _read(self) -> None:
        checkpoint = load_checkpoint(self._path, self._identity)
        if checkpoint is None:
            return
        # A run can be extended, to more realizations or a later end, but not cut back.
        for name, growing in (("realizations", 1), ("final_density", -1), ("final_time", 1)):
            stored, asked = checkpoint.scalars[name], getattr(self._case, name)
            if stored is not None and growing * (asked - stored) < 0:
                raise ValueError(
                    f"cannot resume from {self._path}, because the case has changed: {name} was {stored!r} "
                    f"and is now {asked!r}. A run can be extended, but not cut back."
                )
        for number, fields in checkpoint.scalars["states"].items():
            state = Realization(**fields | {"samples": [Sample(*sample) for sample in fields["samples"]]})
            self._snapshots[int(number)] = Snapshot(state, checkpoint.arrays[f"velocities_{number}"])
