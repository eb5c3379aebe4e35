"""`simulate_particles`: spatial DSMC with progress, warnings, a result file and checkpoints."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from dsmc.harness.arguments import as_times, flag, positive_number, random_seed, whole_number
from dsmc.harness.checkpoints import Checkpoint, Timer, save_checkpoint
from dsmc.harness.ensemble import across_processes
from dsmc.harness.interrupts import deferred_interrupts
from dsmc.harness.memory import require_memory
from dsmc.harness.progress import advance_to, progress_bar
from dsmc.spatial.control import cells_to_reserve
from dsmc.spatial.realizations import MAX_PARTICLES, Realizations, memory_needed
from dsmc.spatial.sampling import source_from_fields
from dsmc.spatial.state import CELL_SIZE, TIME_STEP, Parameters
from pba_hydro.analysis.particle_validity import ParticleWatch
from pba_hydro.problem.box import Box, require_matching, stretch_rate
from pba_hydro.problem.fields import FIELD_NAMES, Fields, checked_fields
from pba_hydro.results.layout import case_of, skeleton
from pba_hydro.results.loading import load
from pba_hydro.results.particle_frames import frame_of, healthy, particle_variables
from pba_hydro.results.recording import Recorder
from pba_hydro.results.resuming import checkpoint_path, claimed, resumable
from pba_hydro.runs.hydro import BreakdownError
from pba_hydro.theory.cooling import cooling
from pba_hydro.theory.gas import Gas


def simulate_particles(
    gas: Gas,
    box: Box,
    fields: Fields,
    tau: Any,
    *,
    particles: float = 10**6,
    realizations: int = 8,
    seed: int = 0,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    checkpoint_interval: float = 60.0,
    title: str = "",
    refill: bool = True,
    time_step: float = TIME_STEP,
    cell_size: float = CELL_SIZE,
) -> xr.Dataset:
    """Solve the Boltzmann equation with particles, and return the dataset of `simulate` with errors.

    The values are averages over cells centred on the grid points. The particles follow the collision rule
    of `gas.model` and `gas.p`, and no transport coefficient. See docs/particles.md.

    Args:
        gas, box, fields, tau: as for `solve`. The box must not be frozen.
        particles: in each realization, at the start.
        realizations: independent runs, spread over all devices and processes. Their spread gives the errors.
        seed: realization i depends on this and on i alone.
        out, resume, overwrite, progress, checkpoint_interval, title: as for `simulate`.
        refill: duplicate the survivors whenever half are gone.
        time_step: the longest step, in mean times between a particle's collisions.
        cell_size: the width of a collision cell in mean free paths, where there are particles enough.
    """
    options = checked_options(
        gas, box, particles, realizations, seed, refill, time_step, cell_size, saving=out is not None
    )
    fields, times = checked_fields(gas, box, fields), _checked_times(gas, box, tau)
    timer = Timer(checkpoint_interval)
    case = {**case_of(gas, box, fields), "source": "particles", **options}
    out = None if out is None else Path(out)
    # Of several processes, the first writes and all read.
    writes = out is None or jax.process_index() == 0
    with claimed(out, resume, overwrite) if writes else contextlib.nullcontext():
        saved = resumable(out, case, times) if out and resume else None
        across_processes(True)  # all have read before anything is replaced
        if out and writes and not saved:
            checkpoint_path(out).unlink(missing_ok=True)
        layout = skeleton(gas, box, times, {**case, "title": str(title)})
        frames = saved.scalars["frames"] if saved else 0
        recorder = Recorder(layout, particle_variables(box), out, frames) if writes else None
        run = _Run(gas, box, fields, times, case, out, recorder, saved)
        del saved  # as large as the particles themselves
        return run.complete(timer, progress)


def checked_options(
    gas: Gas,
    box: Box,
    particles: Any = 10**6,
    realizations: Any = 8,
    seed: Any = 0,
    refill: Any = True,
    time_step: Any = TIME_STEP,
    cell_size: Any = CELL_SIZE,
    *,
    saving: bool,
) -> dict[str, Any]:
    """The options as plain values, once a run with them is known to be possible."""
    require_matching(gas, box)
    if box.frozen:
        raise ValueError(
            "box must not be frozen for particles: their mean free path grows as they vanish, and no "
            "particle system holds it constant. Use frozen=False."
        )
    particles = whole_number("particles", particles, minimum=1)
    realizations = whole_number("realizations", realizations, minimum=1)
    require_memory(
        memory_needed(particles, realizations, len(box.shape), gas.dim, math.prod(box.shape), saving),
        f"a run of {realizations:.6g} realizations of {particles:.6g} particles",
        "Use fewer particles or realizations, or a coarser grid.",
    )
    if particles > MAX_PARTICLES:
        raise ValueError(f"particles must be at most {MAX_PARTICLES:.0e}, got {particles}; add realizations")
    return {
        "particles": particles,
        "realizations": realizations,
        "seed": random_seed(seed),
        "refill": int(flag("refill", refill)),
        "time_step": positive_number("time_step", time_step),
        "cell_size": positive_number("cell_size", cell_size),
        "dtype": jax.dtypes.canonicalize_dtype(float).name,
    }


def _checked_times(gas: Gas, box: Box, tau: Any) -> np.ndarray:
    times = np.asarray(as_times(tau))
    rate, most = float(stretch_rate(gas, box)), math.log(np.finfo(times.dtype).max) / 4
    if rate * times[-1] > most:
        raise ValueError(
            f"tau must end before {most / rate:.4g}, where the density nears the limits of floating point; "
            f"got {times[-1]:g}"
        )
    return times


class _Run:
    """The particles work in the units of the start: n_H = T_H = 1 and t = 0 at `times[0]`."""

    def __init__(
        self,
        gas: Gas,
        box: Box,
        fields: Fields,
        times: np.ndarray,
        case: dict[str, Any],
        out: Path | None,
        recorder: Recorder | None,
        saved: Checkpoint | None,
    ) -> None:
        self._times, self._case, self._shape = times, case, box.shape
        self._out, self._recorder = out, recorder
        self._cooling, particles = cooling(gas), case["particles"]
        density, velocity, temperature = (np.asarray(getattr(fields, name), float) for name in FIELD_NAMES)
        parameters = Parameters(
            model=gas.model,
            max_cells=1,
            p=case["p"],
            lengths=np.asarray(box.lengths) * float(self._cooling.density(times[0])),
            refill=bool(case["refill"]),
            time_step=case["time_step"],
            cell_size=case["cell_size"],
        )
        cells = cells_to_reserve(parameters, gas.dim, particles, density.max())
        self._members = Realizations(
            dataclasses.replace(parameters, max_cells=cells), particles, case["realizations"]
        )
        self._watch = ParticleWatch(gas, box, fields, first_weight=density.mean() / particles)
        source = source_from_fields(density, velocity, temperature, kurtosis=min(max(case["a2"], 0.0), 1.0))
        self._frames = saved.scalars["frames"] if saved else 0
        if saved:
            self._members.restore(saved.arrays, source)
        else:
            self._members.start(source, case["seed"])

    def complete(self, timer: Timer, progress: bool | None) -> xr.Dataset:
        first, broken, stop = self._times[0], False, False
        show = progress if jax.process_index() == 0 else False
        bar = progress_bar(
            self._times[-1] - first, "particles", show, self._times[max(self._frames - 1, 0)] - first
        )
        with deferred_interrupts() as interrupt, bar:
            while self._frames < len(self._times) and not (broken or stop):
                # One frame at a time, so that its time does not depend on how many follow it.
                until = float(self._cooling.time(self._times[self._frames] - first))
                time, arrived = self._members.advance(until) if self._frames else (0.0, True)
                broken = arrived and not self._record()
                advance_to(bar, float(self._cooling.tau(time)))
                due, stop = np.any(across_processes([timer.due(), interrupt.requested]), axis=0).tolist()
                if due and not stop:
                    self._save()
            self._save()
            run = self._finish()
        if broken or self._frames < len(self._times):
            cause = "every realization broke down" if broken else "another process was interrupted"
            place = f"in {self._out}" if self._out else "as this error's .frames"
            error = BreakdownError(
                f"{cause} before tau = {self._times[self._frames]:.6g}. The {self._frames} frames before "
                f"that are kept {place}."
            )
            error.frames = run
            raise error
        return run

    def _record(self) -> bool:
        """Write the frame just reached, unless no realization is left."""
        snapshot = self._members.snapshot(self._shape)
        if not healthy(snapshot).any():
            return False
        tau = self._times[self._frames]
        elapsed = tau - self._times[0]
        self._watch.check(snapshot, tau, elapsed)
        if self._recorder:
            units = float(self._cooling.density(elapsed)), float(self._cooling.temperature(elapsed))
            self._recorder.write(
                self._frames, frame_of(snapshot, *units) | self._watch.biases(snapshot, elapsed)
            )
        self._frames += 1
        return True

    def _save(self) -> None:
        if self._out is None:
            return
        arrays = self._members.to_arrays() | {"times": self._times}
        if self._recorder:
            self._recorder.sync()
            save_checkpoint(
                checkpoint_path(self._out), Checkpoint(self._case, arrays, {"frames": self._frames})
            )

    def _finish(self) -> xr.Dataset:
        run = self._recorder.finish(self._frames) if self._recorder else None
        across_processes(True)  # the file is whole before the others read it
        return load(str(self._out)) if run is None else run
