"""The realizations that run at once: their particles on the devices and their scalars on the host."""

import math
from collections.abc import Mapping, Sequence

import jax
import numpy as np

from dsmc.collisions import Vector
from dsmc.compiler_options import FAST_TO_RUN
from dsmc.uniform.archive import Snapshot
from dsmc.uniform.case import Case
from dsmc.uniform.control import Plan, Realization
from dsmc.uniform.kernel import Kernel, Moments, Population
from dsmc.uniform.messages import step_round
from pba_hydro.harness.ensemble import Ensemble, collect, realization_keys


class Round:
    """`states[row]` belongs to realization `numbers[row]`. Rows past the last state are padding."""

    def __init__(
        self,
        case: Case,
        kernel: Kernel,
        ensemble: Ensemble,
        numbers: np.ndarray,
        snapshots: Sequence[Snapshot | None],
    ) -> None:
        self._case, self._kernel, self._ensemble = case, kernel, ensemble
        self._padding = [Realization()] * (ensemble.width - len(snapshots))
        starts = [kept or self._fresh(int(number)) for number, kept in zip(numbers, snapshots, strict=False)]
        self.states = [start.state for start in starts]

        rows = ensemble.distribute(np.arange(ensemble.width, dtype=np.int32))
        given = any(len(start.velocities) for start in starts)
        buffers = self._upload(starts) if given else ensemble.map(Kernel.allocate, kernel)(rows)
        population = Population(buffers, ensemble.distribute(realization_keys(case.seed, numbers)), rows)
        draw = [kept is None and case.velocities is None for kept in snapshots] + [False] * len(self._padding)
        start = ensemble.map(Kernel.start, kernel, donate=True, compiler_options=FAST_TO_RUN)
        self.population, moments = start(
            population, self._column("count"), self._column("steps"), np.array(draw)
        )
        for state, kept, measured in zip(self.states, snapshots, _by_row(collect(moments)), strict=False):
            if kept is None:
                state.begin(case, measured)

    def plans(self) -> dict[int, Plan]:
        """The next step of each row that is still running."""
        return {
            row: state.plan(self._case, self._kernel)
            for row, state in enumerate(self.states)
            if state.status(self._case) == "running"
        }

    def advance(self, plans: Mapping[int, Plan]) -> None:
        case = self._case
        steps = [
            plans[row].step if row in plans else state.idle(case)
            for row, state in enumerate(self.states + self._padding)
        ]
        self.population, moments, tallies = step_round(
            self._ensemble, self._kernel, self.population, steps, case.p
        )
        for row, plan in plans.items():
            self.states[row].advance(case, plan, moments[row], tallies[row])

    def velocities(self) -> np.ndarray:
        """(rows, slots, dim), with each row's survivors first."""
        # Sizes go in powers of four, so that few are compiled.
        needed = max(4, *(state.count for state in self.states))
        size = min(4 ** math.ceil(math.log(needed + 1, 4)), self._kernel.capacity)
        return collect(
            self._ensemble.map(Kernel.export, self._kernel, size)(self.population, self._column("steps"))
        )

    def endings(self) -> list[Snapshot]:
        """Each realization's state, with its survivors' velocities only if the result is to hold them."""
        rows = self.velocities() if self._case.keep_velocities else np.empty((len(self.states), 0))
        return [
            Snapshot(state, row[: state.count].copy()) for state, row in zip(self.states, rows, strict=False)
        ]

    def _fresh(self, number: int) -> Snapshot:
        state = Realization(count=self._case.particles)
        own = self._case.own_start(number)
        if own is None:
            return Snapshot(state, np.empty((0, self._case.dim)))
        state.unit = float(max(own.max(), -own.min())) or 1.0
        own /= state.unit
        return Snapshot(state, own.astype(self._case.dtype))

    def _upload(self, starts: Sequence[Snapshot]) -> Vector:
        kernel = self._kernel

        def component(axis: int) -> jax.Array:
            buffer = np.zeros((self._ensemble.width, 2 * kernel.side), kernel.dtype)
            for row, (state, velocities) in enumerate(starts):
                buffer[row, kernel.start_of(state.steps) :][: len(velocities)] = velocities[:, axis]
            return self._ensemble.distribute(buffer)

        return [component(axis) for axis in range(kernel.dim)]

    def _column(self, name: str) -> np.ndarray:
        return np.array([getattr(state, name) for state in self.states + self._padding], np.int32)


def _by_row(moments: Moments) -> list[Moments]:
    return [Moments(*row) for row in zip(*moments, strict=True)]
