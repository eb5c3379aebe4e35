"""Choose each step and its cells from the present mean free path and collision rate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dsmc.blocks import fold_blocks, window
from dsmc.spatial.cells import cells_along_axes
from dsmc.spatial.state import Gauges, Parameters, Particles, State

# Particles in a region, the block of cells on which the local temperature is measured.
REGION_OCCUPANCY = 64
# A pair's own copies count in the temperature that it sees, so regions grow until they hardly matter.
_REGION_GROWTH = 8
TAIL_POWER = 8
# An attempt of probability P loses max(P − 1, 0) ≤ c P⁸ collisions, with c = 7⁷/8⁸. Holding the
# bound at this share of all collisions leaves a loss several times smaller.
_MISSED_SHARE = 3e-4
_TAIL_CONSTANT = (TAIL_POWER - 1) ** (TAIL_POWER - 1) / TAIL_POWER**TAIL_POWER
# That eighth power is noisy, so it is averaged over about this many collisions, or 20 steps at most.
_COLLISIONS_REMEMBERED = 2e4
# Once the mean free path passes the box, the box is the length to resolve.
_CELLS_ACROSS_BOX = 48
# The error of the density is (p ν dt)²/2, and adds up where that of the viscosity does not.
_ANNIHILATION_STEP = 0.25


class Plan(NamedTuple):
    step: Array
    live: Array
    """False for the very first step, which only reads the gauges and changes nothing."""
    last: Array
    """Whether the step ends on the output time."""
    cells: Array
    regions: Array
    """Like `cells`, their number along each axis."""
    uniform_rate: Array
    """A particle's collision rate if the box were uniform."""


def collision_cells(state: State, parameters: Parameters) -> Array:
    dim = state.particles.velocity.shape[1]
    path = parameters.gas.mean_free_path(dim) / (state.weight * state.survivors * state.gauges.crowding)
    width = jnp.minimum(parameters.cell_size * path, jnp.max(parameters.lengths) / _CELLS_ACROSS_BOX)
    at_most = jnp.minimum(
        parameters.max_cells, state.survivors / (parameters.occupancy * (1 + state.gauges.copies))
    )
    return cells_along_axes(parameters.lengths, width, at_most)


def plan_step(state: State, parameters: Parameters, until: Array) -> Plan:
    dim, gauges = state.particles.velocity.shape[1], state.gauges
    rate = state.weight * state.survivors * parameters.gas.mean_rate(dim) * jnp.sqrt(gauges.temperature)

    # Each limit is a number of steps per unit time.
    accuracy = (
        rate * gauges.crowding * jnp.maximum(1, parameters.p / _ANNIHILATION_STEP) / parameters.time_step
    )
    first, high = gauges.rate_moments
    tail = _TAIL_CONSTANT * high / (_MISSED_SHARE * jnp.where(first > 0, first, 1))
    bound = rate * tail ** (1 / (TAIL_POWER - 1))
    # In a rarefied box, flight changes the fields long before collisions do, and then ever more slowly.
    crossings = jnp.sqrt(gauges.temperature) / jnp.max(parameters.lengths)
    flight = crossings / (parameters.time_step * (0.5 + crossings * state.time))

    remaining = until - state.time
    steps = jnp.maximum(jnp.ceil(remaining * jnp.max(jnp.stack([accuracy, bound, flight]))), 1)
    cells = collision_cells(state, parameters)
    per_region = REGION_OCCUPANCY * (1 + _REGION_GROWTH * gauges.copies)
    coarse = cells_along_axes(cells.astype(float), 1.0, state.survivors / per_region)
    return Plan(remaining / steps, state.steps > 0, steps == 1, cells, coarse, rate)


def box_temperature(particles: Particles) -> Array:
    """About the mean velocity, and exactly 0 if all velocities are equal."""
    origin = particles.velocity[jnp.argmax(particles.alive)]

    def add(sums: Array, start: Array, fresh: Array) -> Array:
        velocity, alive = window((particles.velocity, particles.alive), start, fresh.size)
        v = jnp.where((alive & fresh)[:, jnp.newaxis], velocity - origin[jnp.newaxis], 0)
        return sums + jnp.stack([v.sum(axis=0), (v**2).sum(axis=0)])

    sums = fold_blocks(add, jnp.zeros((2, origin.size)), particles.alive.size)
    mean, mean_square = sums / jnp.maximum(particles.alive.sum(dtype=jnp.int32), 1)
    return jnp.maximum(mean_square - mean**2, 0).mean()


def refresh_temperature(state: State) -> State:
    """Only annihilation changes the box's temperature, so measure it when enough have gone."""
    density = state.weight * state.survivors
    temperature, measured_at = jax.lax.cond(
        density < 0.9 * state.gauges.measured_at,
        lambda: (box_temperature(state.particles), density),
        lambda: (state.gauges.temperature, state.gauges.measured_at),
    )
    return state._replace(gauges=state.gauges._replace(temperature=temperature, measured_at=measured_at))


def updated_gauges(
    gauges: Gauges, count: Array, cells: Array, collisions: Array, rate_moments: Array
) -> Gauges:
    """`count` holds the particles in each cell, and the rest describe the step just taken."""
    n = count.astype(float)
    crowding = (n * (n - 1)).sum() * cells.prod() / jnp.maximum(n.sum() * (n.sum() - 1), 1)
    memory = jnp.minimum(0.95, _COLLISIONS_REMEMBERED / (_COLLISIONS_REMEMBERED + collisions))
    return gauges._replace(
        crowding=jnp.maximum(crowding, 1), rate_moments=memory * gauges.rate_moments + rate_moments
    )
