"""The local temperature inside K, for the models that have one.

The plain temperature of a collision cell would bias the rate by about 1/(its particles). So it is
measured on coarser regions, without the colliding pair, and corrected for the noise that remains.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dsmc.blocks import add_at, fold_blocks, take, window
from dsmc.collisions import Vector, dot
from dsmc.spatial.cells import coarse_cell_of
from dsmc.spatial.control import REGION_OCCUPANCY, Plan
from dsmc.spatial.state import Parameters, State
from pba_hydro.harness.barrier import kept

# A region with fewer takes the temperature of the whole box.
_FEWEST_PARTICLES = 10
# A pair holds this much of its region's heat only if the rest are a cold beam, where K would diverge.
_LARGEST_SHARE = 0.9


class LocalHeat(NamedTuple):
    """A region's temperature, and what takes a pair's own part out of it.

    The pair sees T = temperature − share · (|g|² + lever · |v1 + v2 − 2 drift|²).
    """

    temperature: Array
    share: Array
    lever: Array
    drift: list[Array]


class Regions(NamedTuple):
    heat: LocalHeat
    of_cell: Array

    def heat_in(self, cells: Array) -> LocalHeat:
        region = take(self.of_cell, cells)
        return jax.tree.map(lambda column: take(column, region), self.heat)


def measure_regions(
    state: State, parameters: Parameters, plan: Plan, cell: Array, population: Array
) -> Regions:
    """Each region's heat at the middle of the step, and the region of each cell.

    `cell` is given for each particle, and `population` for each cell.
    """
    power, dim = parameters.gas.speed_power, state.particles.velocity.shape[1]
    regions = min(parameters.max_cells, max(1, cell.size // REGION_OCCUPANCY))
    numbers = jnp.arange(population.size, dtype=jnp.int32)
    used = numbers < plan.cells.prod()
    region = jnp.where(used, coarse_cell_of(numbers, plan.cells, plan.regions), regions)

    def add(sums: Array, start: Array, fresh: Array) -> Array:
        where = kept(take(region, window(cell, start, fresh.size)))
        v = list(window(state.particles.velocity, start, fresh.size).T)
        terms = kept(jnp.stack([dot(v, v), *v], axis=1))
        return add_at(sums, jnp.where(fresh, where, regions), terms)

    squares, *momentum = fold_blocks(add, jnp.zeros((regions, dim + 1)), cell.size).T
    count, volume = (add_at(jnp.zeros(regions), region, term.astype(float)) for term in (population, used))
    drift = [part / jnp.maximum(count, 1) for part in momentum]
    heat = jnp.maximum(squares - dot(momentum, drift), 0)

    # The heat of all but the pair is T times a χ² variable of dim (count − 3) degrees of freedom. The
    # shift makes T^((1 − power)/2), the factor in K, unbiased to first order in their inverse.
    freedom = dim * (count - 3) - (1 + power) / 2
    enough = count >= _FEWEST_PARTICLES
    inverse = jnp.where(enough, 1 / jnp.where(enough, freedom, 1), 0)
    temperature = jnp.where(enough, heat * inverse, state.gauges.temperature)

    # An annihilating pair takes power · T/2 more than its share, so T falls as n^(power/(2 dim)).
    density = state.weight * count * plan.cells.prod() / jnp.maximum(volume, 1)
    thinning = parameters.p * density * parameters.gas.mean_rate(dim) * jnp.sqrt(temperature) * plan.step
    cooled = jnp.exp(-power / (2 * dim) * thinning / 2)
    lever = count / jnp.maximum(count - 2, 1)
    return Regions(LocalHeat(cooled * temperature, cooled * inverse / 2, lever, drift), region)


def pair_temperature(heat: LocalHeat, v1: Vector, v2: Vector) -> Array:
    temperature, share, lever, drift = heat
    g = [a - b for a, b in zip(v1, v2, strict=True)]
    centre = [a + b - 2 * u for a, b, u in zip(v1, v2, drift, strict=True)]
    own = share * (dot(g, g) + lever * dot(centre, centre))
    return temperature - jnp.minimum(own, _LARGEST_SHARE * temperature)
