"""`simulate`: the solver with progress, warnings, a result file and checkpoints."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from dsmc.harness.checkpoints import Checkpoint, Timer, save_checkpoint
from dsmc.harness.interrupts import deferred_interrupts
from dsmc.harness.progress import advance_to, progress_bar
from pba_hydro.analysis.validity import Watch
from pba_hydro.problem.box import Box
from pba_hydro.problem.fields import FIELD_NAMES, Fields
from pba_hydro.results.layout import case_of, field_variables, skeleton
from pba_hydro.results.recording import Recorder
from pba_hydro.results.resuming import checkpoint_path, claimed, resumable
from pba_hydro.spectral.compiled import march_to, starting_state, to_fields
from pba_hydro.spectral.equations import NonlinearEquations
from pba_hydro.spectral.solve import MAX_STEPS, Problem, failure_message, pose
from pba_hydro.spectral.stepping import State, Status
from pba_hydro.theory.gas import Gas

_SERIES = {
    "steps": ((), "accepted steps so far"),
    "spectral_tail": ((), "largest share of the amplitude in the shortest waves, since the frame before"),
}
# A run pauses to look at the clock and at signals after this many point-steps, about half a second.
_WORK_BETWEEN_PAUSES = 400_000
_MOST_STEPS_BETWEEN_PAUSES = 10


class BreakdownError(RuntimeError):
    """A run stopped short. `frames` is the dataset of what it had reached."""

    frames: xr.Dataset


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
    problem = pose(NonlinearEquations, gas, box, fields, tau, rtol, max_steps, dtype, devices)
    if any(device.process_index != jax.process_index() for device in devices or ()):
        raise ValueError("simulate takes devices of this process only; across processes, use solve")
    case = case_of(gas, box, problem.fields)
    case |= {"source": "hydro", "rtol": float(problem.rtol), "dtype": problem.equations.gas.p.dtype.name}
    times, timer = np.asarray(problem.tau), Timer(checkpoint_interval)
    out = None if out is None else Path(out)
    with claimed(out, resume, overwrite):
        saved = resumable(out, case, times) if out and resume else None
        if out and not saved:
            checkpoint_path(out).unlink(missing_ok=True)
        layout = skeleton(gas, box, times, {**case, "title": str(title)})
        recorder = Recorder(
            layout, field_variables(box) | _SERIES, out, saved.scalars["frames"] if saved else 0
        )
        return _Run(problem, case, out, recorder, saved).complete(timer, progress)


class _Run:
    def __init__(
        self,
        problem: Problem,
        case: dict[str, Any],
        out: Path | None,
        recorder: Recorder,
        saved: Checkpoint | None,
    ) -> None:
        self._problem, self._case, self._out, self._recorder = problem, case, out, recorder
        self._times = np.asarray(problem.tau)
        self._watch = Watch(problem.equations, saved.scalars["tail"] if saved else 0.0)
        self._frames = saved.scalars["frames"] if saved else 0
        if saved:
            self._state = self._restored(saved)
        else:
            self._state = starting_state(problem.equations, problem.fields, self._times[0], problem.rtol)

    def complete(self, timer: Timer, progress: bool | None) -> xr.Dataset:
        first, status = self._times[0], Status.OK
        bar = progress_bar(self._times[-1] - first, "solver", progress, float(self._state.tau) - first)
        with deferred_interrupts() as interrupt, bar:
            while self._frames < len(self._times) and status == Status.OK and not interrupt.requested:
                status = self._advance()
                advance_to(bar, float(self._state.tau) - first)
                if timer.due():
                    self._save()
            self._save()
            run = self._recorder.finish(self._frames)
        if status != Status.OK:
            place = f"in {self._out}" if self._out else "as this error's .frames"
            message = failure_message(status, float(self._state.tau))
            error = BreakdownError(f"{message} The {self._frames} frames before that are kept {place}.")
            error.frames = run
            raise error
        return run

    def _advance(self) -> Status:
        """Step until the next pause, and record a frame if one is reached."""
        equations, fields, _, rtol, max_steps = self._problem
        target = self._times[self._frames]
        if self._frames:
            left = int(max_steps) - int(self._state.steps) - int(self._state.rejected_steps)
            if left <= 0:
                return Status.MAX_STEPS
            steps = max(_WORK_BETWEEN_PAUSES // math.prod(equations.grid.box.shape), 1)
            attempts = np.int32(min(steps, _MOST_STEPS_BETWEEN_PAUSES, left))
            self._state = march_to(equations, self._state, target, rtol, attempts)
        else:
            self._watch.check_start(fields, to_fields(equations, self._state.modes))
        self._watch.check(self._state)
        if float(self._state.tau) == target:
            reached = to_fields(equations, self._state.modes)
            frame = {name: getattr(reached, name) for name in FIELD_NAMES}
            self._recorder.write(
                self._frames, frame | {"steps": self._state.steps, "spectral_tail": self._watch.tail}
            )
            self._frames, self._watch.tail = self._frames + 1, 0.0
        return Status(int(self._state.status))

    def _save(self) -> None:
        if self._out is None:
            return
        self._recorder.sync()
        arrays = {
            field.name: np.asarray(getattr(self._state, field.name)) for field in dataclasses.fields(State)
        }
        # Without the padding that slabs add, so that any number of devices can take the run up.
        arrays["modes"] = arrays["modes"][..., : self._problem.equations.grid.box.highest_modes[-1] + 1]
        scalars = {"frames": self._frames, "tail": self._watch.tail}
        save_checkpoint(
            checkpoint_path(self._out), Checkpoint(self._case, arrays | {"times": self._times}, scalars)
        )

    def _restored(self, saved: Checkpoint) -> State:
        arrays = {field.name: saved.arrays[field.name] for field in dataclasses.fields(State)}
        modes = arrays["modes"]
        padding = self._problem.equations.grid.last_axis_modes - modes.shape[-1]
        arrays["modes"] = np.pad(modes, [(0, 0)] * (modes.ndim - 1) + [(0, padding)])
        return jax.tree.map(jnp.asarray, State(**arrays))
