"""One realization's particles: pure functions of fixed shape whose cost follows the survivors.

Each velocity component has a buffer of two sides. A step reads the survivors from one side, chunk by
chunk, and packs those that still live into the other.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dsmc import random
from dsmc.blocks import window, write_window
from dsmc.collisions import Vector, dot
from dsmc.uniform.sweeps import ROWS, Rule, make_draws, step_chunk
from pba_hydro.harness.ensemble import as_key, batch_maximum

_PACK_ROWS = 6 * ROWS
# Capacities, each with the slots in half a chunk. The largest chunk about fills a level-2 cache.
_SIZES = {240: 120, 3_840: 960, 2**17: 3_840, 2**20: 15_360}
_SUM_WIDTHS = (240, 16, 1)


class Population(NamedTuple):
    """`row` is the realization's place in the arrays that a round shares."""

    velocities: Vector
    key: Any
    row: Any


class Step(NamedTuple):
    """What a step is to do, as `control` plans it. The two pools of partners overlap in a refill."""

    number: Any
    first_count: Any
    second_count: Any
    second_start: Any
    chunks: Any
    used: Any
    bound: Any
    mean: Any
    scale: Any


class Moments(NamedTuple):
    """The survivors' mean velocity, and the mean and largest powers of their speed c about it."""

    count: Any
    mean: Any
    square: Any
    fourth: Any
    largest_square: Any


@dataclass(frozen=True)
class Kernel:
    model: str
    dim: int
    capacity: int
    dtype: str

    @property
    def half(self) -> int:
        """Slots in half a chunk."""
        return _SIZES.get(self.capacity, max(_SIZES.values()))

    @property
    def side(self) -> int:
        """Slots in one side of a buffer, with room for a chunk that starts at the last particle."""
        return self.capacity + 2 * self.half

    @property
    def bytes(self) -> int:
        return 2 * self.side * self.dim * np.dtype(self.dtype).itemsize

    def start_of(self, steps: Any) -> Any:
        """Where the survivors of this many steps begin."""
        return steps % 2 * self.side

    def allocate(self, _row: Array) -> Vector:
        return [jnp.zeros(2 * self.side, self.dtype) for _ in range(self.dim)]

    def start(
        self, population: Population, counts: Array, steps: Array, draw: Array
    ) -> tuple[Population, Moments]:
        """Draw Maxwellian velocities where `draw` is set, and measure the population."""
        count, draw = counts[population.row], draw[population.row]
        stream = random.stream_from_key(jax.random.fold_in(as_key(population.key), 0))
        size = 2 * self.half

        def fill(block: Array, velocities: Vector) -> Vector:
            index = block * size + jnp.arange(size, dtype=jnp.int32)
            normals = [
                normal
                for pair in range((self.dim + 1) // 2)
                for normal in random.normal_pair(random.substream(stream, pair), index, self.dtype)
            ]
            return [
                write_window(x, block * size, jnp.where(draw, y, window(x, block * size, size)))
                for x, y in zip(velocities, normals, strict=False)
            ]

        blocks = batch_maximum(jnp.where(draw, -(-count // size), 0))
        velocities = lax.fori_loop(np.int32(0), blocks, fill, list(population.velocities))
        moments = self._measure(velocities, self.start_of(steps[population.row]), count)
        return population._replace(velocities=velocities), moments

    def step(self, population: Population, step: Step, p: Array) -> tuple[Population, Moments, Array]:
        """Also returns the numbers of attempts, of collisions and of pairs above the bound."""
        stream = random.stream_from_key(jax.random.fold_in(as_key(population.key), step.number + 1))
        draws = make_draws(self.model, self.dim, 2 * self.half, random.substream(stream, 0), self.dtype)
        rule = Rule(p, step.bound)
        source, target = self.start_of(step.number), self.start_of(step.number + 1)
        chunks = jnp.maximum(step.chunks, 1)
        # Which stretches of the two pools meet changes from step to step.
        lead = random.below(random.substream(stream, 1), 0, chunks)
        size = self.half // ROWS
        row = np.arange(ROWS, dtype=np.int32)
        slot = jnp.arange(size, dtype=jnp.int32)[np.newaxis]

        def advance(chunk: Array, state: tuple[Vector, Array, Array]) -> tuple[Vector, Array, Array]:
            velocities, count, tally = state

            def rows_of(start: Array, pool: Array, share: Array) -> tuple[Array, Array]:
                """Where the rows of this share of a pool begin, and how many particles each gets."""
                fewest, larger = lax.div(pool, chunks), lax.rem(pool, chunks)
                start += source + share * fewest + jnp.minimum(share, larger)
                length = jnp.where(chunk < step.chunks, fewest + (share < larger), 0)
                return start + row * step.used, jnp.minimum(length - row * step.used, step.used)

            first = rows_of(jnp.int32(0), step.first_count, lax.rem(chunk, chunks))
            second = rows_of(step.second_start, step.second_count, lax.rem(chunk + lead, chunks))
            starts, lengths = map(jnp.concatenate, zip(first, second, strict=True))
            filled = slot < lengths[:, np.newaxis]
            rows = [jax.vmap(window, (None, 0, None))(x, starts, size) for x in velocities]
            particles: Vector = [
                jnp.where(filled, (x - mean) * step.scale, jnp.nan).ravel()
                for x, mean in zip(rows, step.mean, strict=True)
            ]
            particles, events = step_chunk(
                self.model, particles, step.used, rule, draws, random.substream(stream, chunk + 2)
            )
            # The dead all go to the side's last slot, which no survivor reaches.
            places, survivors = _places(particles[0], target + count, target + self.side - 1)
            velocities = [
                x.at[places].set(y, mode="promise_in_bounds", wrap_negative_indices=False)
                for x, y in zip(velocities, particles, strict=True)
            ]
            return velocities, count + survivors, tally + events

        start = (list(population.velocities), jnp.int32(0), jnp.zeros(3, jnp.uint32))
        velocities, count, tally = lax.fori_loop(np.int32(0), batch_maximum(step.chunks), advance, start)
        return population._replace(velocities=velocities), self._measure(velocities, target, count), tally

    def export(self, size: int, population: Population, steps: Array) -> Array:
        """The first `size` survivors, as a (size, dim) array."""
        return jnp.stack(window(population.velocities, self.start_of(steps[population.row]), size), axis=-1)

    def _measure(self, velocities: Vector, start: Array, count: Array) -> Moments:
        size = 2 * self.half
        blocks = batch_maximum(-(-count // size))
        slot = jnp.arange(size, dtype=jnp.int32)

        # XLA turns a division by the count into this product on one device only, and the two round apart.
        share = 1 / jnp.maximum(count, 1).astype(float)
        zero = jnp.zeros(size, self.dtype)

        def load(block: Array, centre: Iterable[Any]) -> Vector:
            return [
                jnp.where(slot < count - block * size, window(x, start + block * size, size) - mean, 0)
                for x, mean in zip(velocities, centre, strict=True)
            ]

        def add_velocities(block: Array, totals: Vector) -> Vector:
            return [total + x for total, x in zip(totals, load(block, [0] * self.dim), strict=True)]

        totals = lax.fori_loop(np.int32(0), blocks, add_velocities, [zero] * self.dim)
        mean = (_ordered_sums(totals) * share).astype(self.dtype)

        def add_powers(block: Array, totals: Vector) -> Vector:
            c = load(block, mean)
            square = dot(c, c)
            return [totals[0] + square, totals[1] + square**2, jnp.maximum(totals[2], square)]

        *powers, largest = lax.fori_loop(np.int32(0), blocks, add_powers, [zero] * 3)
        square, fourth = _ordered_sums(powers) * share
        return Moments(count, mean, square, fourth, largest.max())


def kernel_for(model: str, dim: int, particles: int, dtype: str) -> Kernel:
    """Sizes are rounded up while memory is no concern, so that runs can share compiled code."""
    capacity = next((size for size in _SIZES if particles <= size), particles)
    return Kernel(model, dim, capacity, dtype)


def _places(component: Array, start: Array, discard: Array) -> tuple[Array, Array]:
    """Consecutive places from `start` for the living, and their number.

    Counting down the columns of a table vectorizes where `cumsum` does not. It also interleaves the
    rows, which were swept unequally, so that any stretch of the result is a fair sample.
    """
    table = component.reshape(_PACK_ROWS, -1)
    columns = (~jnp.isnan(table)).sum(axis=0, dtype=jnp.int32)
    ends = jnp.cumsum(columns, dtype=jnp.int32)

    def place_row(free: Array, row: Array) -> tuple[Array, Array]:
        dead = jnp.isnan(row)
        return jnp.where(dead, free, free + 1), jnp.where(dead, discard, free)

    _, places = lax.scan(place_row, start + ends - columns, table)
    return places.ravel(), ends[-1]


def _ordered_sums(arrays: Vector) -> Array:
    """The sum of each array. `sum` would round differently for each batch size, and a gas is chaotic."""
    partial = jnp.stack(arrays).astype(float)
    for width in _SUM_WIDTHS:
        rows = partial.reshape(len(arrays), -1, width).swapaxes(0, 1)
        partial, _ = lax.scan(lambda total, row: (total + row, None), jnp.zeros_like(rows[0]), rows)
    return partial[:, 0]
