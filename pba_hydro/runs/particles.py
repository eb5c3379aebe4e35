"""`simulate_particles`: spatial DSMC with progress, warnings, a result file and checkpoints."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from dsmc.spatial.realizations import MAX_PARTICLES, Realizations, memory_needed
from dsmc.spatial.sampling import Speeds, source_from_fields
from dsmc.spatial.state import CELL_SIZE, OCCUPANCY, TIME_STEP, Parameters
from pba_hydro.analysis.particle_validity import ParticleWatch
from pba_hydro.harness.arguments import (
    as_times,
    flag,
    positive_number,
    random_seed,
    require_untraced,
    whole_number,
)
from pba_hydro.harness.checkpoints import Checkpoint
from pba_hydro.harness.memory import require_memory
from pba_hydro.harness.output import Output
from pba_hydro.problem.box import Box, require_matching, stretch_rate
from pba_hydro.problem.fields import FIELD_NAMES, Fields, checked_fields
from pba_hydro.results.layout import case_of
from pba_hydro.results.particle_frames import (
    frame_of,
    healthy,
    particle_layout,
    realizations_of,
    sample_counts,
    sample_of,
)
from pba_hydro.results.resuming import as_resumed
from pba_hydro.runs.recorded import FieldEngine, record
from pba_hydro.theory.cooling import cooling
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.velocities import speed_distribution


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
    maxwellian: bool = False,
    keep_realizations: bool = False,
    sample: int = 0,
) -> xr.Dataset:
    """Solve the Boltzmann equation with particles, and return the dataset of `simulate` with errors.

    The values are averages over cells centred on the grid points. The particles follow the collision rule
    of `gas.model` and `gas.p`, and no transport coefficient. See docs/particles.md.

    Args:
        gas, box, fields, tau: as for `solve`. The box must not be frozen. `tau` may begin later than 0, with
            `fields` taken from that frame of another run.
        particles: in each realization, at the start.
        realizations: independent runs, spread over all devices and processes. Their spread gives the errors.
        seed: realization i depends on this and on i alone.
        out, resume, overwrite, progress, checkpoint_interval, title: as for `simulate`.
        refill: duplicate the survivors whenever half are gone.
        time_step: the longest step, in mean times between a particle's collisions.
        cell_size: the width of a collision cell in mean free paths, where there are particles enough.
        maxwellian: start from local Maxwellians, as molecular dynamics does, and not from the velocity
            distribution of the cooling state. The two differ for hard spheres.
        keep_realizations: also store the fields of each realization.
        sample: also store the positions and velocities of this many random particles in each frame.
    """
    remedy = "Particles have no derivatives: use solve or solve_kinetic, which are pure functions."
    require_untraced(
        "simulate_particles", (gas, box, fields, tau, particles, seed, time_step, cell_size), remedy
    )
    output = Output(out, resume=resume, overwrite=overwrite)
    options = _checked_options(
        particles, realizations, seed, refill, time_step, cell_size, maxwellian, keep_realizations, sample
    )
    engine = _Particles(as_resumed(gas, output), box, fields, tau, options, saving=out is not None)
    return record(engine, output, progress, checkpoint_interval, title)


def require_possible(gas: Gas, box: Box, fields: Fields, tau: Any, **given: Any) -> None:
    """Raise now what would stop a run with an output file and these keywords."""
    options = _checked_options(**(simulate_particles.__kwdefaults__ or {}) | given)
    _checked_start(gas, box, fields, tau, options, saving=True)


def _checked_options(
    particles: Any,
    realizations: Any,
    seed: Any,
    refill: Any,
    time_step: Any,
    cell_size: Any,
    maxwellian: Any,
    keep_realizations: Any,
    sample: Any,
    **_of_the_output: Any,
) -> dict[str, Any]:
    options: dict[str, Any] = {
        "particles": whole_number("particles", particles, minimum=1),
        "realizations": whole_number("realizations", realizations, minimum=1),
        "seed": random_seed(seed),
        "refill": int(flag("refill", refill)),
        "time_step": positive_number("time_step", time_step),
        "cell_size": positive_number("cell_size", cell_size),
        "dtype": jax.dtypes.canonicalize_dtype(float).name,
    }
    extras = {
        "maxwellian": int(flag("maxwellian", maxwellian)),
        "keep_realizations": int(flag("keep_realizations", keep_realizations)),
        "sample": whole_number(
            "sample", 0 if sample is None else sample, 0, options["particles"] * options["realizations"]
        ),
    }
    # Left out when unused, so that runs from before these options still match.
    return options | {name: value for name, value in extras.items() if value}


def _checked_start(
    gas: Gas, box: Box, fields: Fields, tau: Any, options: dict[str, Any], *, saving: bool
) -> tuple[Fields, np.ndarray]:
    """The fields and the output times, if the particles can follow them and fit in memory."""
    require_matching(gas, box)
    if box.frozen:
        raise ValueError(
            "box must not be frozen for particles: their mean free path grows as they vanish, and no "
            "particle system holds it constant. Use frozen=False."
        )
    particles, realizations = options["particles"], options["realizations"]
    require_memory(
        memory_needed(particles, realizations, len(box.shape), gas.dim, math.prod(box.shape), saving),
        f"a run of {realizations:.6g} realizations of {particles:.6g} particles",
        "Use fewer particles or realizations, or a coarser grid.",
    )
    if particles > MAX_PARTICLES:
        raise ValueError(f"particles must be at most {MAX_PARTICLES:.0e}, got {particles}; add realizations")
    fields = checked_fields(gas, box, fields)
    times = np.asarray(as_times(tau))
    rate, most = float(stretch_rate(gas, box)), math.log(np.finfo(times.dtype).max) / 4
    if rate * times[-1] > most:
        raise ValueError(
            f"tau must end before {most / rate:.4g}, where the density nears the limits of floating point; "
            f"got {times[-1]:g}"
        )
    return fields, times


class _Particles(FieldEngine):
    """The particles work in the units of the start: n_H = T_H = 1 and t = 0 at `times[0]`."""

    label, collective = "particles", True

    def __init__(
        self, gas: Gas, box: Box, fields: Fields, tau: Any, options: dict[str, Any], *, saving: bool
    ) -> None:
        fields, self.times = _checked_start(gas, box, fields, tau, options, saving=saving)
        self.gas, self.box = gas, box
        particles, realizations = options["particles"], options["realizations"]
        self.case = {**case_of(gas, box, fields), "source": "particles", **options}
        self._kept, self._sample = (
            realizations * options.get("keep_realizations", 0),
            options.get("sample", 0),
        )
        self.variables, self.coordinates = particle_layout(box, self._kept, self._sample)
        self._cooling, self._elapsed = cooling(gas), 0.0

        density, velocity, temperature = (np.asarray(getattr(fields, name), float) for name in FIELD_NAMES)
        parameters = Parameters(
            model=gas.model,
            max_cells=max(1, int(particles / OCCUPANCY)),
            p=self.case["p"],
            lengths=np.asarray(box.lengths) * float(self._cooling.density(self.times[0])),
            refill=bool(options["refill"]),
            time_step=options["time_step"],
            cell_size=options["cell_size"],
        )
        self._members = Realizations(parameters, particles, realizations)
        table = None if options.get("maxwellian") else speed_distribution(gas)
        speeds = None if table is None else Speeds(table.speed, table.cumulative)
        self._source = source_from_fields(density, velocity, temperature, speeds)
        self._watch = ParticleWatch(gas, box, fields, first_weight=density.mean() / particles)
        self.concerns = self._watch.concerns

    def start(self) -> None:
        self._members.start(self._source, self.case["seed"])

    def restore(self, saved: Checkpoint) -> None:
        self._members.restore(saved.arrays, self._source)
        self._elapsed = self.times[max(saved.scalars["frames"] - 1, 0)] - self.times[0]

    def advance(self, index: int) -> Iterator[dict[str, Any]]:
        # One frame at a time, so that its time does not depend on how many follow it.
        tau, elapsed = self.times[index], self.times[index] - self.times[0]
        time, arrived = self._members.advance(float(self._cooling.time(elapsed))) if index else (0.0, True)
        self._elapsed = elapsed if arrived else float(self._cooling.tau(time))
        if not arrived:
            return
        snapshot = self._members.snapshot(self.box.shape)
        if not healthy(snapshot).any():
            self.failure = f"every realization broke down before tau = {tau:.6g}."
            return
        self._watch.check(snapshot, tau, elapsed)
        units = float(self._cooling.density(elapsed)), float(self._cooling.temperature(elapsed))
        frame = frame_of(snapshot, *units) | self._watch.biases(snapshot, elapsed)
        if self._kept:
            frame |= realizations_of(snapshot, *units)
        if self._sample:
            picked = self._members.pick(sample_counts(snapshot, self._sample), (self.case["seed"], index))
            frame |= sample_of(picked, self._sample, self.box, units[1])
        yield frame

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._members.to_arrays(), {}

    def share_done(self) -> float:
        return float(np.interp(self.times[0] + self._elapsed, self.times[[0, -1]], [0, 1]))
