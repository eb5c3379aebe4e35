"""What the engines that march a `System` share. They run the same compiled march as the pure solvers."""

import abc
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from pba_hydro.harness.checkpoints import Checkpoint
from pba_hydro.problem.box import Box
from pba_hydro.runs.recorded import FieldEngine
from pba_hydro.spectral.sizes import faster_shape
from pba_hydro.stepping.batches import batch_size, filled
from pba_hydro.stepping.control import Control
from pba_hydro.stepping.integrate import Problem, failure_message
from pba_hydro.stepping.march import Reached, State, march, starting_state
from pba_hydro.stepping.system import Status
from pba_hydro.theory.gas import Gas

LONG_RUN = 1_500_000  # steps times modes: a few seconds
MARCH_SERIES = {
    "steps": ((), "accepted steps so far"),
    "spectral_tail": ((), "largest share of the amplitude in the shortest waves, since the frame before"),
}


class MarchEngine(FieldEngine):
    """`pause` is the number of attempts at a step between looks at the clock and at signals."""

    def __init__(self, gas: Gas, box: Box, problem: Problem, pause: int) -> None:
        self.gas, self.box, self.problem, self.times = gas, box, problem, np.asarray(problem.tau)
        self._pause = pause

    @abc.abstractmethod
    def variables_of(self, frame: Any, gauges: np.ndarray, index: int) -> dict[str, Any]:
        """The variables of frame `index`, other than `steps`. `gauges` are the largest since the last."""

    @abc.abstractmethod
    def watch(self, gauges: np.ndarray, tau: np.ndarray) -> None:
        """Note concerns, given the largest gauges of the latest stretch and the time of each."""

    def start(self) -> None:
        system, fields, *_ = self.problem
        self._state: State = starting_state(system, fields, self.times[0])

    def restore(self, saved: Checkpoint) -> None:
        """An array that an older format lacks keeps its starting value."""
        self.start()

        def stored(path: Any, leaf: jax.Array) -> jax.Array:
            values = saved.arrays.get(_name(path))
            return leaf if values is None else _placed_like(leaf, values)

        self._state = jax.tree.map_with_path(stored, self._state)

    def _marched(self, index: int) -> tuple[State, Reached]:
        system, fields, _, rtol, max_steps = self.problem
        size, before = batch_size(fields), self._state.position
        attempts = min(int(before.steps) + int(before.rejected_steps) + self._pause, int(max_steps))
        targets, _ = filled(self.times[index : index + size], None, size)
        return march(system, self._state, targets, Control(rtol, np.int32(attempts)))

    def advance(self, index: int) -> Iterator[dict[str, Any]]:
        system, max_steps = self.problem.system, self.problem.max_steps
        self._state, reached = self._marched(index)
        frames, gauges, steps, is_reached = jax.tree.map(np.asarray, reached)
        count, after = int(is_reached.sum()), self._state.position
        leaves, structure = jax.tree.flatten(frames)
        for row in range(count):
            frame = jax.tree.unflatten(structure, [leaf[row] for leaf in leaves])
            yield self.variables_of(frame, gauges.largest[row], index + row) | {"steps": steps[row]}

        largest, when = (
            np.vstack([done[:count], np.asarray(since)])
            for done, since in zip(gauges, self._state.gauges, strict=True)
        )
        worst = largest.argmax(axis=0), np.arange(system.gauge_count)
        self.watch(largest[worst], when[worst])
        self._check_shape()
        if index + count < len(self.times) and float(after.tau) < self.times[index + count]:
            is_used_up = int(after.steps) + int(after.rejected_steps) >= max_steps
            if status := int(after.status) or Status.MAX_STEPS * int(is_used_up):
                self.failure = failure_message(system, status, float(after.tau))

    def _check_shape(self) -> None:
        position, shape = self._state.position, self.box.shape
        if (
            int(position.steps) * position.y.modes.size > LONG_RUN
            and (faster := faster_shape(shape)) != shape
        ):
            self.concerns.note(
                f"shape {faster} is faster",  # the progress bar shows this at once
                0,
                f"a size of the shape {shape} has a large prime factor, which makes its Fourier transforms "
                f"several times slower. The next fast shape is {faster}.",
            )

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(self._state)}, {}

    def share_done(self) -> float:
        return float(np.interp(float(self._state.position.tau), self.times[[0, -1]], [0, 1]))


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".").removeprefix("position.")


def _placed_like(leaf: Any, values: np.ndarray) -> jax.Array:
    # Slabs add empty modes to the last axis, as many as their number of devices needs.
    if values.shape != leaf.shape:
        values = values[..., : leaf.shape[-1]]
        values = np.pad(values, [(0, 0)] * (leaf.ndim - 1) + [(0, leaf.shape[-1] - values.shape[-1])])
    return jax.device_put(
        values.astype(leaf.dtype), leaf.sharding if getattr(leaf, "committed", False) else None
    )
