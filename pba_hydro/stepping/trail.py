"""A trail of stored positions, from which any step of a run can be taken again.

It holds a fixed number of them, however long the run is. So it keeps only some of the positions that it
passes, and the steps between those are computed again when they are needed.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from pba_hydro.stepping.control import Position

SLOTS = 48


class Trail(NamedTuple):
    positions: Position  # one for each slot, in order of time
    top: Int[Array, ""]  # the slot of the latest

    @classmethod
    def starting_at(cls, position: Position) -> Self:
        slots = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (SLOTS, *leaf.shape)), position)
        return cls(slots, jnp.int32(0))

    @property
    def latest(self) -> Position:
        return entry(self.positions, self.top)

    def latest_before(self, tau: Array) -> Position:
        slots = jnp.arange(SLOTS)
        is_before = (slots <= self.top) & (self.positions.tau < tau)
        return entry(self.positions, jnp.where(is_before, slots, 0).max())

    def is_worth_keeping(self, steps_ahead: Array) -> Array:
        """Whether the latest position should keep its slot, when so many steps are still to be taken.

        It should once gaps like the one behind it would carry the free slots twice as far as is needed.
        Gaps then shrink as the slots run out, and on the way back each fits into the slots that are free.
        """
        gap = self.positions.steps[self.top] - self.positions.steps[self.top - 1]
        free = SLOTS - 2 - self.top  # the last slot is for the end of the step that is looked for
        return (self.top == 0) | ((free > 0) & (gap * free >= 2 * steps_ahead))

    def moved_to(self, position: Position, keeps_latest: Array) -> "Trail":
        top = self.top + keeps_latest
        return Trail(with_entry(self.positions, position, top), top)

    def without_latest(self, if_true: Array) -> "Trail":
        return self._replace(top=self.top - if_true)


def entry(series: Any, index: Array) -> Any:
    """Of each array of `series`, along its first axis."""
    return jax.tree.map(
        lambda leaf: jax.lax.dynamic_index_in_dim(leaf, index, 0, False, allow_negative_indices=False), series
    )


def with_entry(series: Any, new: Any, index: Array) -> Any:
    def put(leaf: Array, one: Array) -> Array:
        return jax.lax.dynamic_update_index_in_dim(leaf, one, index, 0, allow_negative_indices=False)

    return jax.tree.map(put, series, new)
