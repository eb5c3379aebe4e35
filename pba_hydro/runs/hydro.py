"""`simulate`: the solver with progress, warnings, a result file and checkpoints."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from dsmc.harness.checkpoints import Checkpoint
from dsmc.harness.output import Output
from pba_hydro.analysis.validity import Watch
from pba_hydro.problem.box import Box, require_room
from pba_hydro.problem.fields import Fields
from pba_hydro.results.layout import case_of, field_variables
from pba_hydro.results.resuming import as_resumed
from pba_hydro.runs.recorded import FieldEngine, record
from pba_hydro.spectral.compiled import march_to, starting_state, to_fields
from pba_hydro.spectral.equations import NonlinearEquations
from pba_hydro.spectral.solve import MAX_STEPS, failure_message, pose
from pba_hydro.spectral.stepping import State, Status
from pba_hydro.theory.gas import Gas

_SERIES = {
    "steps": ((), "accepted steps so far"),
    "spectral_tail": ((), "largest share of the amplitude in the shortest waves, since the frame before"),
}
# A run pauses to look at the clock and at signals after this many point-steps, about half a second.
_WORK_BETWEEN_PAUSES = 400_000
_MOST_STEPS_BETWEEN_PAUSES = 10


def simulate(
    gas: Gas,
    box: Box,
    fields: Fields,
    tau: Any,
    out: str | Path | None = None,
    *,
    rtol: float = 1e-6,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    checkpoint_interval: float = 60.0,
    title: str = "",
    max_steps: int = MAX_STEPS,
    dtype: Any = None,
    devices: Sequence[jax.Device] | None = None,
) -> xr.Dataset:
    """Run the solver, and return its frames as a dataset. Arguments not listed are those of `solve`.

    It warns once if the grid stops resolving the fields, and once if the signal moves to k > 1. A run that
    breaks down raises `BreakdownError` and keeps its frames.

    Args:
        out: a NetCDF file, written frame by frame. Its checkpoint is `<out>.checkpoint`.
        resume: continue the run in `out`, bit for bit. `tau` may have grown at its end.
        overwrite: replace an existing `out`.
        progress: show a progress bar. By default, only in a terminal or a notebook.
        checkpoint_interval: seconds between checkpoints. Ctrl-C and SIGTERM also write one.
        title: stored with the result, and shown on its figures.
    """
    output = Output(out, resume=resume, overwrite=overwrite)
    engine = _Hydro(as_resumed(gas, output), box, fields, tau, rtol, max_steps, dtype, devices)
    return record(engine, output, progress, checkpoint_interval, title)


class _Hydro(FieldEngine):
    label = "solver"

    def __init__(self, gas: Gas, box: Box, *arguments: Any) -> None:
        self._problem = problem = pose(NonlinearEquations, gas, box, *arguments)
        if any(device.process_index != jax.process_index() for device in arguments[-1] or ()):
            raise ValueError("simulate takes devices of this process only; across processes, use solve")
        require_room(box.shape)
        self.gas, self.box, self.times = gas, box, np.asarray(problem.tau)
        settings = {"rtol": float(problem.rtol), "dtype": problem.equations.gas.p.dtype.name}
        self.case = {**case_of(gas, box, problem.fields), "source": "hydro", **settings}
        self.variables = field_variables(box) | _SERIES
        self._watch = Watch(problem.equations)
        self.concerns = self._watch.concerns

    def start(self) -> None:
        equations, fields, _, rtol, _ = self._problem
        self._state = starting_state(equations, fields, self.times[0], rtol)
        self._watch.check_start(fields, to_fields(equations, self._state.modes))

    def restore(self, saved: Checkpoint) -> None:
        arrays = {field.name: saved.arrays[field.name] for field in dataclasses.fields(State)}
        modes = arrays["modes"]
        padding = self._problem.equations.grid.last_axis_modes - modes.shape[-1]
        arrays["modes"] = np.pad(modes, [(0, 0)] * (modes.ndim - 1) + [(0, padding)])
        self._state, self._watch.tail = jax.tree.map(jnp.asarray, State(**arrays)), saved.scalars["tail"]

    def advance(self, index: int) -> Iterator[dict[str, Any]]:
        equations, _, _, rtol, max_steps = self._problem
        left = int(max_steps) - int(self._state.steps) - int(self._state.rejected_steps)
        if index and left > 0:
            steps = max(_WORK_BETWEEN_PAUSES // math.prod(self.box.shape), 1)
            attempts = np.int32(min(steps, _MOST_STEPS_BETWEEN_PAUSES, left))
            self._state = march_to(equations, self._state, self.times[index], rtol, attempts)
        if status := int(self._state.status) if left > 0 else Status.MAX_STEPS:
            self.failure = failure_message(status, float(self._state.tau))
        self._watch.check(self._state)
        if float(self._state.tau) == self.times[index]:
            reached = to_fields(equations, self._state.modes)
            yield vars(reached) | {"steps": self._state.steps, "spectral_tail": self._watch.tail}
            self._watch.tail = 0.0

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        arrays = {name: np.asarray(value) for name, value in vars(self._state).items()}
        # Without the padding that slabs add, so that any number of devices can take the run up.
        arrays["modes"] = arrays["modes"][..., : self.box.highest_modes[-1] + 1]
        return arrays, {"tail": self._watch.tail}

    def share_done(self) -> float:
        return float(np.interp(float(self._state.tau), self.times[[0, -1]], [0, 1]))
