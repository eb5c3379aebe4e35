"""`simulate`: the solver with progress, warnings, a result file and checkpoints."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from pba_hydro.analysis.validity import (
    KnudsenWarning,
    KnudsenWatch,
    ResolutionWarning,
    check_start,
    check_tail,
    usable_until,
)
from pba_hydro.harness.arguments import require_untraced
from pba_hydro.harness.checkpoints import Checkpoint
from pba_hydro.harness.concerns import Concerns
from pba_hydro.harness.output import Output
from pba_hydro.navier_stokes.equations import NonlinearEquations
from pba_hydro.navier_stokes.solve import pose
from pba_hydro.problem.box import Box
from pba_hydro.problem.fields import Fields
from pba_hydro.results.layout import case_of, field_variables
from pba_hydro.results.resuming import as_resumed
from pba_hydro.runs.marching import MARCH_SERIES, MarchEngine
from pba_hydro.runs.recorded import record
from pba_hydro.stepping.batches import batch_size, filled
from pba_hydro.stepping.control import Control
from pba_hydro.stepping.integrate import MAX_STEPS
from pba_hydro.stepping.march import State, march
from pba_hydro.theory.gas import Gas

# A run pauses to look at the clock and at signals after this many point-steps, about half a second.
_WORK_BETWEEN_PAUSES = 1_000_000
_MOST_STEPS_BETWEEN_PAUSES = 50
_HALVINGS = 14  # of the time between two pauses, to find where hydrodynamics ends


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

    It warns once if the grid stops resolving the fields, and once if they vary within a few mean free
    paths, with the time up to which the run can be used. A run that breaks down raises `BreakdownError` and
    keeps its frames.

    Args:
        out: a NetCDF file, written frame by frame. Its checkpoint is `<out>.checkpoint`.
        resume: continue the run in `out`, bit for bit. `tau` may have grown at its end.
        overwrite: replace an existing `out`.
        progress: show a progress bar. By default, only in a terminal or a notebook.
        checkpoint_interval: seconds between checkpoints. Ctrl-C and SIGTERM also write one.
        title: stored with the result, and shown on its figures.
    """
    require_untraced("simulate", (gas, box, fields, tau, rtol), "Use solve, which is a pure function.")
    output = Output(out, resume=resume, overwrite=overwrite)
    engine = _Hydro(as_resumed(gas, output), box, fields, tau, rtol, max_steps, dtype, devices)
    return record(engine, output, progress, checkpoint_interval, title)


class _Hydro(MarchEngine):
    label = "solver"

    def __init__(self, gas: Gas, box: Box, *arguments: Any) -> None:
        problem = pose(NonlinearEquations, gas, box, *arguments)
        *_, dtype, devices = arguments
        if any(device.process_index != jax.process_index() for device in devices or ()):
            raise ValueError("simulate takes devices of this process only; across processes, use solve")
        problem.system.require_room()
        pause = min(max(_WORK_BETWEEN_PAUSES // math.prod(box.shape), 1), _MOST_STEPS_BETWEEN_PAUSES)
        super().__init__(gas, box, problem, pause)
        self._dtype = np.dtype(dtype or problem.tau.dtype)
        settings = {"rtol": float(problem.rtol), "dtype": self._dtype.name}
        self.case = {**case_of(gas, box, problem.fields), "source": "hydro", **settings}
        self.variables = field_variables(box) | MARCH_SERIES
        self.concerns = Concerns(
            {"start": ResolutionWarning, "grid": ResolutionWarning, "knudsen": KnudsenWarning}
        )
        self._knudsen = KnudsenWatch(self.concerns, problem.fields, self._dtype)
        self._verdict = ""  # how much of the run can be used, once it has passed a limit
        self._watched_from = -math.inf

    def advance(self, index: int) -> Iterator[dict[str, Any]]:
        before = self._state
        yield from super().advance(index)
        if (past := self._knudsen.time_past_limits()) is not None:
            self._verdict = self._verdict or self._judge(before, past)
            self._knudsen.note(self._verdict)

    def _judge(self, before: State, past: float) -> str:
        last = self._last_time_within_limits(before, past)
        if last > self._watched_from:
            return usable_until(last)
        return (
            f"hydrodynamics ended before tau = {self._watched_from:.4g}, where an older version stopped this "
            "run, and plots.history shades the frames that cannot be used"
        )

    def _last_time_within_limits(self, state: State, past: float) -> float:
        """Bisect the stretch that began at `state`. Output times change no step, so this is the same run."""
        system, fields, _, rtol, max_steps = self.problem
        within, control = float(state.last.tau), Control(rtol, np.int32(max_steps))
        for _ in range(_HALVINGS if past > within else 0):
            middle = (within + past) / 2
            targets, _ = filled(np.array([middle], self.times.dtype), None, batch_size(fields))
            later, reached = march(system, state, targets, control)
            if self._knudsen.are_within_limits(np.asarray(reached.gauges.largest)[0, 1:]):
                state, within = later, middle
            else:
                past = middle
        return within

    def variables_of(self, frame: Fields, gauges: np.ndarray, index: int) -> dict[str, Any]:
        tail = gauges[0]
        if index == 0:
            tail = max(tail, check_start(self.concerns, self.box, self.problem.fields, frame, self._dtype))
            self._knudsen.check_frame(self.gas, self.box, frame, self.times[0], gauges[1])
            if self._knudsen.time_past_limits() is not None:
                self._verdict = "hydrodynamics does not hold even at the start"
        return vars(frame) | {"spectral_tail": tail}

    def watch(self, gauges: np.ndarray, tau: np.ndarray) -> None:
        check_tail(self.concerns, gauges[0], tau[0])
        self._knudsen.check(gauges[1:], tau[1:])

    def restore(self, saved: Checkpoint) -> None:
        super().restore(saved)
        self._knudsen.worst = saved.arrays.get("worst_knudsen", self._knudsen.worst)
        self._verdict = saved.scalars.get("verdict", "")
        if "verdict" not in saved.scalars:  # older versions had looser limits
            self._watched_from = float(self._state.position.tau)

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        arrays, scalars = super().state()
        return arrays | {"worst_knudsen": self._knudsen.worst}, scalars | {"verdict": self._verdict}
