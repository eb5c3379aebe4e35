"""Free flight, and the census of cells that follows it."""

import jax.numpy as jnp
from jax import Array

from dsmc.blocks import add_at, fold_blocks, window, write_window
from dsmc.spatial.cells import cell_of
from dsmc.spatial.state import Particles, to_fixed_point
from pba_hydro.harness.barrier import kept

_Census = tuple[tuple[Array, ...], Array, Array]


def moved(position: tuple[Array, ...], velocity: Array, turns: Array) -> tuple[Array, ...]:
    """`turns` is the duration of the flight over the length of each axis."""
    return tuple(
        x + to_fixed_point((velocity[:, axis] * turns[axis]).astype(jnp.float32))
        for axis, x in enumerate(position)
    )


def fly(
    particles: Particles, turns: Array, cells: Array, shift: Array, nowhere: int
) -> tuple[Particles, Array, Array]:
    """The particles after a flight, the cell of each, and the population of each cell.

    Those that have vanished go to the extra cell `nowhere`, whose population is given as 0.
    """

    def fly_block(carry: _Census, start: Array, fresh: Array) -> _Census:
        position, cell, population = carry
        old, velocity, alive = window((position, particles.velocity, particles.alive), start, fresh.size)
        arrived = moved(old, velocity, turns)
        new = kept(tuple(jnp.where(fresh, *pair) for pair in zip(arrived, old, strict=True)))
        own = kept(jnp.where(alive, cell_of(new, cells, shift), nowhere))
        position, cell = write_window((position, cell), start, (new, own))
        return position, cell, add_at(population, own, fresh.astype(jnp.int32))

    total = particles.alive.size
    start = (particles.position, jnp.zeros(total, jnp.int32), jnp.zeros(nowhere + 1, jnp.int32))
    position, cell, population = fold_blocks(fly_block, start, total)
    return particles._replace(position=position), cell, population.at[nowhere].set(0)
