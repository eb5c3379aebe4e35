"""`dsmc.homogeneous`: an ensemble of uniform gases, with progress and checkpoints."""

import os
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from dsmc.uniform.archive import Archive, Snapshot
from dsmc.uniform.case import Case, checked_case
from dsmc.uniform.control import Realization
from dsmc.uniform.copies import redundancy
from dsmc.uniform.kernel import kernel_for
from dsmc.uniform.result import HomogeneousRun, gather
from dsmc.uniform.rounds import Round
from dsmc.uniform.sizing import plan_ensemble
from pba_hydro.harness import arguments
from pba_hydro.harness.checkpoints import Checkpoint
from pba_hydro.harness.concerns import Concerns, warn_user
from pba_hydro.harness.driver import Engine, Store, drive
from pba_hydro.harness.output import Output

_FEWEST_INDEPENDENT, _TOLERABLE_REDUNDANCY = 300, 3
_EARLY_ENDS = {
    "extinct": "fell below two particles (use more particles, or refill=True)",
    "frozen": "had only equal velocities left, which never collide",
}


class _Default(int):
    """A default that can be told from the same number given by the caller."""


_DISKS = _Default(2)


def homogeneous(
    model: Any,
    p: float | None = None,
    dim: int = _DISKS,
    particles: float | None = None,
    realizations: int = 8,
    final_density: float = 1e-2,
    seed: int = 0,
    *,
    refill: bool = False,
    velocities: ArrayLike | None = None,
    keep_velocities: bool = False,
    final_time: float | None = None,
    step_size: float = 1.0,
    dtype: DTypeLike = "float32",
    batch_size: int | None = None,
    progress: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_interval: float = 300.0,
) -> HomogeneousRun:
    """Follow a spatially uniform gas, from n = 1, as it thins and cools.

    Args:
        model: "maxwell", "hard_spheres" or "vhp". Or a gas such as `pba_hydro.Gas`, whose attributes `model`,
            `p` and `dim` then stand for these three arguments.
        p: The probability that a colliding pair vanishes.
        dim: 2 or 3.
        particles: In each realization at the start. By default 10⁶, or as many as `velocities` has.
        realizations: Independent runs, spread over all devices and processes.
        final_density: Where to stop. Ten samples are taken in each decade on the way.
        seed: Realization i depends on this and on i alone.
        refill: Duplicate the survivors whenever half are gone, to follow many decades.
        velocities: A start of shape (particles, dim) or (realizations, particles, dim), in place of a
            Maxwellian at T = 1.
        keep_velocities: Also return the survivors' velocities at the end.
        final_time: Where to stop at p = 0, with a sample about every 0.1.
        step_size: The time step over its default, to check convergence. The scheme is of fourth order.
        dtype: How velocities are stored. "float64" takes twice the memory, and more time.
        batch_size: Realizations that one device runs at once under `jax.vmap`.
        progress: Show a progress bar. By default, only in a terminal or notebook.
        out: A checkpoint file (.npz), written every `checkpoint_interval` seconds, on Ctrl-C or
            SIGTERM, and at the end.
        resume: Continue from `out` if it exists, also to a later end or to more realizations.
        overwrite: Start afresh, and replace `out`.
    """
    remedy = "Particles have no derivatives: pba_hydro.cooling and solve are pure functions."
    arguments.require_untraced("homogeneous", (model, p, seed, velocities, final_density, final_time), remedy)
    if all(hasattr(model, name) for name in ("model", "p", "dim")):
        if p is not None or dim is not _DISKS:
            raise ValueError("a gas brings its own p and dim: leave them out, and give the rest by name")
        model, p, dim = model.model, model.p, model.dim
    case = checked_case(
        model=model,
        p=p,
        dim=dim,
        particles=particles,
        realizations=realizations,
        final_density=final_density,
        final_time=final_time,
        seed=seed,
        refill=refill,
        velocities=velocities,
        keep_velocities=keep_velocities,
        dtype=dtype,
        step_size=step_size,
    )
    if batch_size is not None:
        batch_size = arguments.whole_number("batch_size", batch_size, minimum=1)
    output = Output(out, resume=resume, overwrite=overwrite)
    engine = _Uniform(case, batch_size, archived=out is not None)
    run = gather(case, drive(engine, Store(case.realizations), output, progress, checkpoint_interval))
    _warn_of_faults(run)
    return run


class _Uniform(Engine):
    """Its frames are the finished realizations."""

    collective = True

    def __init__(self, case: Case, batch_size: int | None, *, archived: bool) -> None:
        self.label, self.case, self.concerns = case.model, case.identity(), Concerns({})
        self._case, self._archive, self._archived = case, Archive(case), archived
        self._kernel = kernel_for(case.model, case.dim, case.particles, case.dtype)
        self._ensemble = plan_ensemble(case, self._kernel, batch_size, archived=archived)

    def start(self) -> None:
        self._begin_round(0)

    def restore(self, saved: Checkpoint) -> None:
        self._archive.restore(saved)
        self.start()

    def advance(self, index: int) -> Iterable[Snapshot]:
        if index > self._first:
            del self._round  # so that two rounds are never in memory at once
            self._begin_round(index)
        plans, states = self._round.plans(), self._round.states
        # The last leg depends on where the run ends, so a longer run must go on from before it.
        ending = {row for row in self._open if row not in plans or states[row].on_last_leg(self._case)}
        self._keep(ending)
        self._open -= ending
        if not plans:
            return self._round.endings()
        self._round.advance(plans)
        return ()

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        self._keep(self._open)
        return self._archive.contents()

    def share_done(self) -> float:
        under_way = sum(_work_done(self._case, state) for state in self._round.states)
        return (self._first + under_way) / self._case.realizations

    def _begin_round(self, first: int) -> None:
        numbers = first + np.arange(self._ensemble.width)
        snapshots = [self._archive.get(int(number)) for number in numbers if number < self._case.realizations]
        self._round = Round(self._case, self._kernel, self._ensemble, numbers, snapshots)
        self._first, self._open = first, set(range(len(snapshots)))

    def _keep(self, rows: set[int]) -> None:
        if rows and self._archived:
            velocities = self._round.velocities()
            for row in rows:
                self._archive.put(self._first + row, self._round.states[row], velocities[row])


def _work_done(case: Case, state: Realization) -> float:
    if state.status(case) != "running":
        return 1.0
    if case.refill or case.final_density is None:
        return state.progress(case) / case.goal
    return (1 - state.now(case).density) / (1 - case.final_density)


def _warn_of_faults(run: HomogeneousRun) -> None:
    for status, count in Counter(run.status.tolist()).items():
        if status in _EARLY_ENDS:
            warn_user(
                f"{count} of {len(run.status)} realizations {_EARLY_ENDS[status]}. Their status is "
                f"{status!r}, and their later samples repeat their last state.",
                RuntimeWarning,
            )
    if run.refill and run.p > 0:
        density = np.geomspace(1, max(run.density.min(), 1e-100), 1000)
        crowding = redundancy(run.model, run.p, density)
        inbred = crowding > max(_TOLERABLE_REDUNDANCY, run.particles / _FEWEST_INDEPENDENT)
        if inbred.any():
            warn_user(
                f"below density {density[inbred][0]:.1g}, refilling has left copies of fewer than about "
                f"{min(_FEWEST_INDEPENDENT, run.particles)} independent particles, because few duplicates "
                f"scatter at p = {run.p:g}. Those samples are biased. Use more particles, or end sooner.",
                RuntimeWarning,
            )
    violations, collisions = run.bound_violations.sum(), run.collisions.sum()
    if violations > 20 + 2e-3 * collisions:
        warn_user(
            f"{violations} of {collisions} collisions exceeded the rate bound, so the fastest pairs "
            "collided too seldom. A smaller step_size raises the bound.",
            RuntimeWarning,
        )
