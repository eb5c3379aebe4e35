"""The local temperature inside K, for the models that have one.

The plain temperature of a collision cell would bias the rate by about 1/(its particles). So it is
measured on coarser cells, without the colliding pair, and corrected for the noise that remains.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dsmc.collisions import SPEED_POWER, dot
from dsmc.spatial.blocks import add_at, fold_blocks, stage, take, window
from dsmc.spatial.cells import coarse_cell_of
from dsmc.spatial.control import THERMOMETER_OCCUPANCY, Plan, mean_rate
from dsmc.spatial.state import Parameters, State

_FEWEST_PARTICLES = 8
# A pair holds this much of its cell's heat only if the rest are a cold beam, where K would diverge.
_LARGEST_SHARE = 0.9


class Thermometer(NamedTuple):
    """For each collision cell: a pair there sees T = temperature − share · |g|²."""

    temperature: Array
    share: Array


def needs_thermometer(model: str) -> bool:
    return SPEED_POWER[model] != 1


def read_temperatures(
    state: State, parameters: Parameters, plan: Plan, cell: Array, population: Array
) -> Thermometer:
    """The temperatures at the middle of the step, from each particle's `cell` and each cell's `population`."""
    power, dim = SPEED_POWER[parameters.model], state.particles.velocity.shape[1]
    regions = min(parameters.max_cells, max(1, cell.size // THERMOMETER_OCCUPANCY))
    numbers = jnp.arange(population.size, dtype=jnp.int32)
    used = numbers < plan.cells.prod()
    region = jnp.where(used, coarse_cell_of(numbers, plan.cells, plan.thermometer_cells), regions)

    def add(sums: list[Array], start: Array, fresh: Array) -> list[Array]:
        own, velocity = window((cell, state.particles.velocity), start, fresh.size)
        where = stage(start, lambda: take(region, own))
        where = jnp.where(fresh, where, regions)
        v = list(velocity.T)
        return [add_at(total, where, term) for total, term in zip(sums, [dot(v, v), *v], strict=True)]

    squares, *momentum = fold_blocks(add, [jnp.zeros(regions)] * (dim + 1), cell.size)
    count, volume = (add_at(jnp.zeros(regions), region, term.astype(float)) for term in (population, used))
    heat = jnp.maximum(squares - sum(part**2 for part in momentum) / jnp.maximum(count, 1), 0)

    # Without the pair, heat − |g|²/2 is T times a χ² variable of this many degrees of freedom. The
    # shift makes T^((1 − power)/2), the factor in K, unbiased to first order in their inverse.
    freedom = dim * (count - 2) - (1 + power) / 2
    enough = count >= _FEWEST_PARTICLES
    inverse = jnp.where(enough, 1 / jnp.where(enough, freedom, 1), 0)
    temperature = jnp.where(enough, heat * inverse, state.gauges.temperature)

    # An annihilating pair takes power · T/2 more than its share, so T falls as n^(power/(2 dim)).
    density = state.weight * count * plan.cells.prod() / jnp.maximum(volume, 1)
    thinning = parameters.p * density * mean_rate(parameters.model, dim, temperature) * plan.step
    cooled = jnp.exp(-power / (2 * dim) * thinning / 2)
    return Thermometer(take(cooled * temperature, region), take(cooled * inverse / 2, region))


def pair_temperature(thermometer: Thermometer, speed_squared: Array) -> Array:
    temperature, share = thermometer
    return temperature - jnp.minimum(share * speed_squared, _LARGEST_SHARE * temperature)
