"""The collisions of one step.

As in Bird's no-time-counter scheme, pairs from one cell are tested, and each collides with a probability
proportional to its rate K. Bird draws and collides one pair after another. Here, as in Nanbu and Babovsky's
scheme, the pairs are disjoint, so that thousands are tested at once:

1. `pairing` draws groups of four particles from each cell, and numbers their seats 0 to 3.
2. In a block of groups, seat 0 is tested against 2, and 1 against 3.
3. The accepted pairs, a small share, are gathered. They scatter, or vanish with probability p.
4. Steps 2 and 3 are repeated with the partners exchanged: 0 against 3, and 1 against 2.

`kept(x)` is `x`. It only stops XLA from fusing gathers, hashes and arithmetic into slow scalar loops.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dsmc.blocks import add_at, block_size, put, repeat, take, true_positions, window
from dsmc.collisions import Vector, dot
from dsmc.models import Model
from dsmc.random import Stream, substream, uniform
from dsmc.spatial.control import TAIL_POWER, Plan, updated_gauges
from dsmc.spatial.pairing import NOBODY, cell_of_groups, draw_seats, lay_out_groups, max_groups, seated
from dsmc.spatial.state import Parameters, State, Tally
from dsmc.spatial.temperatures import LocalHeat, measure_regions, pair_temperature
from pba_hydro.harness.barrier import kept

# Groups tested at once, and accepted pairs scattered at once. Their arrays stay within a level-2 cache.
_GROUPS_AT_ONCE, _COLLISIONS_AT_ONCE = 2048, 256


class _Surroundings(NamedTuple):
    """For each group of a block, what turns a relative speed into a probability."""

    exposure: Array
    """The probability over K."""
    heat: LocalHeat | None
    """None if K does not depend on the temperature."""


class _Pairs(NamedTuple):
    """The numbers of each pair's particles, or NOBODY for an empty seat or a particle that has gone."""

    left: Array
    right: Array

    @property
    def complete(self) -> Array:
        return (self.left != NOBODY) & (self.right != NOBODY)


class _Dice(NamedTuple):
    """The random streams of one test of a block, each with a number for every pair."""

    acceptance: Stream
    collision: Stream
    """A column of streams. The first decides whether the pair vanishes, and the rest give its direction."""


class _Outcome(NamedTuple):
    """The particles and the counts, as far as the step has come."""

    velocity: Array
    alive: Array
    attempts: Array
    sums: Array
    """Of annihilations and of the five `_collision_terms`, with a column for each pair scattered at once."""


def collide(
    state: State,
    parameters: Parameters,
    plan: Plan,
    cell: Array,
    population: Array,
    seating: Stream,
    testing: Stream,
) -> State:
    """`cell` is given for each particle, and `population` for each cell."""
    dim = state.particles.velocity.shape[1]
    layout = lay_out_groups(population, plan.cells.prod())
    most = max_groups(cell.size, parameters.max_cells)
    size = block_size(_GROUPS_AT_ONCE, 16 * -(-most // 16))  # `true_positions` needs a multiple of 32 pairs
    seats = draw_seats(cell, layout, most + size, seating)
    group_cell = cell_of_groups(layout, most + size)
    # A given pair collides at the rate K × weight/(the cell's share of the box), and a test stands for many.
    exposure = plan.step * state.weight * plan.cells.prod() * layout.pairs_per_attempt
    regions = (
        None
        if parameters.gas.speed_power == 1
        else measure_regions(state, parameters, plan, cell, population)
    )

    def collide_block(block: Array, outcome: _Outcome) -> _Outcome:
        tickets = window(seats, block * size, size, axis=1)
        pairs = _Pairs(*kept(seated(tickets, seating)).reshape(2, -1))
        cells = window(group_cell, block * size, size)
        local = kept(_Surroundings(take(exposure, cells), regions and regions.heat_in(cells)))

        def test_and_exchange(turn: Array, carry: tuple[_Outcome, _Pairs]) -> tuple[_Outcome, _Pairs]:
            outcome, pairs = carry
            probability = _probability(outcome.velocity, pairs, local, parameters.gas)
            dice = _dice(testing, 2 * block + turn, dim)
            outcome, pairs = _test_pairs(outcome, pairs, probability, dice, parameters, plan)
            return outcome, pairs._replace(right=jnp.roll(pairs.right, size))

        return repeat(test_and_exchange, (outcome, pairs), 2)[0]

    sums = jnp.zeros((6, block_size(_COLLISIONS_AT_ONCE, 2 * size)))
    outcome = _Outcome(state.particles.velocity, state.particles.alive, jnp.int32(0), sums)
    outcome = repeat(collide_block, outcome, -(-layout.groups.sum() // size))

    totals = outcome.sums.sum(axis=1)
    tally, rate_moments = Tally(outcome.attempts.astype(float), *totals[1:4]), totals[4:]
    return state._replace(
        particles=state.particles._replace(velocity=outcome.velocity, alive=outcome.alive),
        survivors=state.survivors - 2 * outcome.sums[0].astype(jnp.int32).sum(dtype=jnp.int32),
        gauges=updated_gauges(state.gauges, population, plan.cells, tally.collisions, rate_moments),
        tally=jax.tree.map(lambda old, new: old + jnp.where(plan.live, new, 0), state.tally, tally),
    )


def _probability(velocity: Array, pairs: _Pairs, local: _Surroundings, model: Model) -> Array:
    """That each pair collides. It can exceed 1."""
    dim = velocity.shape[1]
    # Pairs are laid out as (2, groups), so that each group's surroundings serve both of its pairs.
    exposure, heat = jax.tree.map(lambda column: column[jnp.newaxis], local)
    v1, v2 = (take(velocity, side) for side in pairs)
    g = list((v1 - v2).T)
    g2 = kept(dot(g, g)).reshape(2, -1)
    temperature = jnp.ones(())
    if heat is not None:
        temperature = kept(pair_temperature(heat, *(list(v.T.reshape(dim, 2, -1)) for v in (v1, v2))))
    # Equal velocities mark a particle and its copy from a refill, which are not two of the gas.
    distinct = pairs.complete.reshape(2, -1) & (g2 > 0) & (temperature > 0)
    return kept(jnp.where(distinct, exposure * model.rate(dim, g2, temperature), 0)).ravel()


def _dice(stream: Stream, test: Array, dim: int) -> _Dice:
    """`test` tells this test of a block from the step's others."""
    numbers = (dim + 1) * test + jnp.arange(dim + 1, dtype=jnp.int32)[:, jnp.newaxis]
    high, low = kept(substream(stream, numbers))
    return _Dice((high[0], low[0]), (high[1:], low[1:]))


def _test_pairs(
    outcome: _Outcome, pairs: _Pairs, probability: Array, dice: _Dice, parameters: Parameters, plan: Plan
) -> tuple[_Outcome, _Pairs]:
    """Test each pair once, and collide those accepted. Also returns the pairs without those that vanished."""
    count, size = probability.size, outcome.sums.shape[1]
    chance = uniform(dice.acceptance, jnp.arange(count, dtype=jnp.int32), jnp.float32)
    accepted, collisions = true_positions(kept(chance < probability.astype(jnp.float32)), padding=size)

    def collide_some(part: Array, carry: tuple[_Outcome, Array]) -> tuple[_Outcome, Array]:
        (velocity, alive, attempts, sums), left = carry
        pair = window(accepted, part * size, size)
        real = pair < count  # the last part is padded
        colliding = kept(_Pairs(take(left, pair), take(pairs.right, pair)))
        fate, *angles = kept(uniform(dice.collision, pair[jnp.newaxis]))
        scatters = real & plan.live
        vanishes = scatters & (fate < parameters.p)

        velocity = _scattered(velocity, colliding, scatters, angles, parameters.gas)
        for particle in colliding:
            alive = put(alive, jnp.where(vanishes, particle, alive.size), False)
        left = put(left, jnp.where(vanishes, pair, count), NOBODY)

        terms = _collision_terms(jnp.where(real, take(probability, pair), 0), plan)
        return _Outcome(velocity, alive, attempts, sums + jnp.stack([vanishes, *terms], dtype=float)), left

    outcome = outcome._replace(attempts=outcome.attempts + pairs.complete.sum(dtype=jnp.int32))
    outcome, left = repeat(collide_some, (outcome, pairs.left), -(-collisions // size))
    return outcome, _Pairs(left, jnp.where(left == pairs.left, pairs.right, NOBODY))


def _scattered(velocity: Array, pairs: _Pairs, scatters: Array, angles: Vector, model: Model) -> Array:
    """v1 loses (g·σ)σ and v2 gains it, in each pair that `scatters`."""
    g = kept(list((take(velocity, pairs.left) - take(velocity, pairs.right)).T))
    direction = kept(model.scattering.draw(angles))
    change = kept(jnp.stack(model.scattering.change(g, direction), axis=1))
    first, second = (jnp.where(scatters, particle, len(velocity)) for particle in pairs)
    return add_at(add_at(velocity, first, -change), second, change)


def _collision_terms(probability: Array, plan: Plan) -> tuple[Array, ...]:
    """What accepted pairs add to the last three fields of `Tally`, and to the two `Gauges.rate_moments`.

    The moments are sums over all attempts, of P and of its high power. Only accepted pairs are at hand, so
    each stands for 1/min(P, 1) attempts like it. A probability of 0 means no pair.
    """
    collided, missed = probability > 0, jnp.maximum(probability - 1, 0)
    largest = float(jnp.finfo(probability.dtype).max) ** (1 / (TAIL_POWER + 3))  # so that no sum overflows
    relative = jnp.minimum(jnp.where(collided, probability / (plan.uniform_rate * plan.step), 0), largest)
    due = collided + missed
    return collided, probability > 1, missed, due, due * relative ** (TAIL_POWER - 1)
