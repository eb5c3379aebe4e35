"""Population control: when half the particles are gone, every survivor becomes two of half the weight.

Doubling all of them keeps mass, momentum and energy in every cell, and adds no noise.
"""

import jax
import jax.numpy as jnp
from jax import Array

from dsmc.blocks import block_size, fold_blocks, put, repeat, running_total, take, window
from dsmc.spatial.state import Particles, State
from pba_hydro.harness.barrier import kept

# Copies of a last few particles would stand for nothing.
_FEWEST_SURVIVORS = 8


def needs_refill(state: State) -> Array:
    return (state.survivors <= state.particles.alive.size // 2) & (state.survivors >= _FEWEST_SURVIVORS)


def double_population(state: State) -> State:
    total = state.particles.alive.size
    size = block_size(8192, total)
    order = _survivors_then_vacancies(state.particles.alive, state.survivors)

    def copy_block(number: Array, particles: Particles) -> Particles:
        rank = number * size + jnp.arange(size, dtype=jnp.int32)
        target = jnp.where(rank < state.survivors, take(order, state.survivors + rank), total)
        copies = kept(jax.tree.map(lambda array: take(array, take(order, rank)), particles))
        return jax.tree.map(lambda array, copy: put(array, target, copy), particles, copies)

    particles = repeat(copy_block, state.particles, -(-state.survivors // size))
    gauges = state.gauges._replace(copies=2 * state.gauges.copies + 1)
    return state._replace(
        particles=particles, gauges=gauges, survivors=2 * state.survivors, weight=state.weight / 2
    )


def _survivors_then_vacancies(alive: Array, survivors: Array) -> Array:
    """Both in the order of storage, so that a copy lands near its original in memory."""

    def place(carry: tuple[Array, Array], start: Array, fresh: Array) -> tuple[Array, Array]:
        order, alive_so_far = carry
        numbers = start + jnp.arange(fresh.size, dtype=jnp.int32)
        here = window(alive, start, fresh.size) & fresh
        alive_through = alive_so_far + running_total(here.astype(jnp.int32))
        rank = jnp.where(here, alive_through - 1, survivors + numbers - alive_through)
        return put(order, jnp.where(fresh, rank, alive.size), numbers), alive_through[-1]

    return fold_blocks(place, (jnp.zeros(alive.size, jnp.int32), jnp.int32(0)), alive.size)[0]
