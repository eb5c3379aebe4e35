"""Advance one realization: free flight and collisions, alternating as in Strang's splitting."""

import jax
import jax.numpy as jnp
from jax import Array

from dsmc.random import bits, substream
from dsmc.spatial.biases import added_biases
from dsmc.spatial.colliding import collide
from dsmc.spatial.control import plan_step, refresh_temperature
from dsmc.spatial.flight import fly
from dsmc.spatial.refill import double_population, needs_refill
from dsmc.spatial.state import Parameters, State
from pba_hydro.harness.barrier import kept


def step(state: State, parameters: Parameters, until: Array) -> State:
    state = refresh_temperature(state)
    plan = plan_step(state, parameters, until)
    lengths = jnp.asarray(parameters.lengths)
    # A stream each to place the cells, to seat the particles and to collide them.
    uses = 3 * state.steps + jnp.arange(3, dtype=jnp.uint32)
    placing, seating, testing = zip(*kept(substream((state.key[0], state.key[1]), uses)), strict=True)
    # A new origin of the cells at every step leaves no place in the box special.
    shift = bits(placing, jnp.arange(lengths.size))
    duration = jnp.where(plan.live, plan.step, 0)
    turns = (state.lag + duration / 2) / lengths
    particles, cell, population = fly(state.particles, turns, plan.cells, shift, parameters.max_cells)
    state = collide(state._replace(particles=particles), parameters, plan, cell, population, seating, testing)

    collisions = plan.uniform_rate * duration
    # Copies part when either scatters or one vanishes. Slow ones, which collide least, stay longest.
    parting = (2 - parameters.p) * (1 - parameters.gas.speed_power / 4) * collisions
    state = state._replace(
        time=jnp.where(plan.live & plan.last, until, state.time + duration),
        lag=duration / 2,
        steps=state.steps + 1,
        gauges=state.gauges._replace(copies=state.gauges.copies * jnp.exp(-parting)),
        biases=added_biases(state, parameters, plan, collisions * state.gauges.crowding),
    )
    return jax.lax.while_loop(lambda state: parameters.refill & needs_refill(state), double_population, state)


def advance(state: State, parameters: Parameters, until: Array, max_steps: Array) -> State:
    """Step to the time `until`, but pause after `max_steps`. Pausing does not change the result.

    A realization that has broken down has the time NaN, and stays as it is.
    """

    def unfinished(carry: tuple[State, Array]) -> Array:
        state, taken = carry
        return (state.time < until) & (taken < max_steps)

    def take_step(carry: tuple[State, Array]) -> tuple[State, Array]:
        state, taken = carry
        stepped = step(state, parameters, until)
        moved = (stepped.time > state.time) | (state.steps == 0)
        return stepped._replace(time=jnp.where(moved, stepped.time, jnp.nan)), taken + 1

    return jax.lax.while_loop(unfinished, take_step, (state, jnp.int32(0)))[0]
