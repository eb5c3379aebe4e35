"""`dsmc.homogeneous`: an ensemble of uniform gases, with progress and checkpoints."""

import contextlib
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from dsmc.harness import arguments
from dsmc.harness.checkpoints import Timer, exclusive
from dsmc.harness.ensemble import Ensemble, across_processes
from dsmc.harness.interrupts import Interrupt, deferred_interrupts
from dsmc.harness.progress import advance_to, progress_bar
from dsmc.uniform.archive import Archive
from dsmc.uniform.case import Case, checked_case
from dsmc.uniform.control import Realization
from dsmc.uniform.kernel import Kernel, kernel_for
from dsmc.uniform.result import HomogeneousRun, gather
from dsmc.uniform.rounds import Round
from dsmc.uniform.sizing import plan_ensemble
from dsmc.uniform.twins import redundancy

_FEWEST_INDEPENDENT, _TOLERABLE_REDUNDANCY = 300, 3
_EARLY_ENDS = {
    "extinct": "fell below two particles (use more particles, or refill=True)",
    "frozen": "had only equal velocities left, which never collide",
}


def homogeneous(
    model: str,
    p: float,
    dim: int = 2,
    particles: float | None = None,
    realizations: int = 8,
    final_density: float = 1e-2,
    seed: int = 0,
    *,
    refill: bool = False,
    velocities: ArrayLike | None = None,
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
        model: "maxwell", "hard_spheres" or "vhp".
        p: The probability that a colliding pair vanishes.
        dim: 2 or 3.
        particles: In each realization at the start. By default 10⁶, or as many as `velocities` has.
        realizations: Independent runs, spread over all devices and processes.
        final_density: Where to stop. Ten samples are taken in each decade on the way.
        seed: Realization i depends on this and on i alone.
        refill: Duplicate the survivors whenever half are gone, to follow many decades.
        velocities: A start of shape (particles, dim) or (realizations, particles, dim), in place of a
            Maxwellian at T = 1.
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
        dtype=dtype,
        step_size=step_size,
    )
    if batch_size is not None:
        batch_size = arguments.whole_number("batch_size", batch_size, minimum=1)
    if resume and out is None:
        raise ValueError("resume=True needs out, the checkpoint file to continue from")
    if resume and overwrite:
        raise ValueError("resume and overwrite contradict each other: give one of them")
    timer = Timer(checkpoint_interval)
    kernel = kernel_for(case.model, case.dim, case.particles, case.dtype)
    ensemble = plan_ensemble(case, kernel, batch_size, archived=out is not None)

    with contextlib.ExitStack() as stack:
        archive, interrupt = None, Interrupt()
        if out is not None:
            path = Path(out).expanduser()
            if jax.process_index() == 0:
                stack.enter_context(exclusive(path))
            archive = Archive(path, case, resume=resume, overwrite=overwrite)
            interrupt = stack.enter_context(deferred_interrupts())
        bar = stack.enter_context(progress_bar(1, case.model, jax.process_index() == 0 and progress))
        states: list[Realization] = []
        for fraction in _run(case, kernel, ensemble, states, archive, timer, interrupt):
            advance_to(bar, fraction)
    run = gather(case, states)
    _warn_of_faults(run)
    return run


def _run(
    case: Case,
    kernel: Kernel,
    ensemble: Ensemble,
    states: list[Realization],
    archive: Archive | None,
    timer: Timer,
    interrupt: Interrupt,
) -> Iterator[float]:
    """Fill `states`, and yield the fraction of the work done after each step."""
    spare = None
    for numbers in ensemble.rounds():
        wanted = [int(number) for number in numbers if number < case.realizations]
        snapshots = [archive.get(number) if archive else None for number in wanted]
        current = Round(case, kernel, ensemble, numbers, snapshots, spare)
        open_ended = set(range(len(wanted)))
        while True:
            plans = current.plans()
            if archive:
                due, stop = map(any, across_processes([timer.due(), interrupt.requested]).T)
                ending = {
                    row for row in open_ended if row not in plans or current.states[row].on_last_leg(case)
                }
                if keep := open_ended if due or stop else ending:
                    velocities = current.velocities()
                    for row in keep:
                        archive.put(wanted[row], current.states[row], velocities[row])
                open_ended -= ending
                if due or stop:
                    archive.write()
                if stop:
                    if interrupt.requested:
                        return
                    raise RuntimeError("another process was interrupted; continue with resume=True")
            if not plans:
                break
            current.advance(plans)
            yield (len(states) + sum(_work_done(case, state) for state in current.states)) / case.realizations
        states += current.states
        spare = current.population.velocities
    if archive:
        archive.write()


def _work_done(case: Case, state: Realization) -> float:
    if state.status(case) != "running":
        return 1.0
    if case.refill or case.final_density is None:
        return state.progress(case) / case.goal
    return (1 - state.now(case).density) / (1 - case.final_density)


def _warn_of_faults(run: HomogeneousRun) -> None:
    for status, count in Counter(run.status.tolist()).items():
        if status in _EARLY_ENDS:
            warnings.warn(
                f"{count} of {len(run.status)} realizations {_EARLY_ENDS[status]}. Their status is "
                f"{status!r}, and their later samples repeat their last state.",
                RuntimeWarning,
                stacklevel=3,
            )
    if run.refill and run.p > 0:
        density = np.geomspace(1, max(run.density.min(), 1e-100), 1000)
        crowding = redundancy(run.model, run.p, density)
        inbred = crowding > max(_TOLERABLE_REDUNDANCY, run.particles / _FEWEST_INDEPENDENT)
        if inbred.any():
            warnings.warn(
                f"below density {density[inbred][0]:.1g}, refilling has left copies of fewer than about "
                f"{min(_FEWEST_INDEPENDENT, run.particles)} independent particles, because few duplicates "
                f"scatter at p = {run.p:g}. Those samples are biased. Use more particles, or end sooner.",
                RuntimeWarning,
                stacklevel=3,
            )
    violations, collisions = run.bound_violations.sum(), run.collisions.sum()
    if violations > 20 + 2e-3 * collisions:
        warnings.warn(
            f"{violations} of {collisions} collisions exceeded the rate bound, so the fastest pairs "
            "collided too seldom. A smaller step_size raises the bound.",
            RuntimeWarning,
            stacklevel=3,
        )
