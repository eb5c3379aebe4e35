"""The collisions of one step.

As in Bird's no-time-counter scheme, pairs from one cell are tested, and each collides with a probability
proportional to its rate K. Bird draws and collides one pair after another. Here, as in Nanbu and Babovsky's
scheme, the pairs are disjoint, so that thousands are tested at once:

1. `pairing` draws groups of four particles from each cell, and numbers their seats 0 to 3.
2. In a block of groups, seat 0 is tested against 2, and 1 against 3.
3. The accepted pairs, a small share, are gathered. They scatter, or vanish with probability p.
4. Steps 2 and 3 are repeated with the partners exchanged: 0 against 3, and 1 against 2.

`stage` only guides the compiler: read `stage(anchor, lambda: x)` as `x`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dsmc.collisions import dot
from dsmc.models import Model
from dsmc.random import Stream, substream, uniform
from dsmc.spatial.blocks import add_at, block_size, put, repeat, stage, take, true_positions, window
from dsmc.spatial.control import TAIL_POWER, Plan, updated_gauges
from dsmc.spatial.pairing import NOBODY, cell_of_groups, draw_seats, lay_out_groups, max_groups, seated
from dsmc.spatial.state import Parameters, State, Tally
from dsmc.spatial.temperatures import LocalHeat, measure_regions, pair_temperature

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

    def surroundings(cells: Array) -> _Surroundings:
        return _Surroundings(take(exposure, cells), regions and regions.heat_in(cells))

    def collide_block(block: Array, outcome: _Outcome) -> _Outcome:
        tickets = stage(block, lambda: window(seats, block * size, size, axis=1))
        pairs = _Pairs(*stage(block, lambda: seated(tickets, seating)).reshape(2, -1))
        local = stage(block, lambda: surroundings(window(group_cell, block * size, size)))

        def test_and_exchange(turn: Array, carry: tuple[_Outcome, _Pairs]) -> tuple[_Outcome, _Pairs]:
            outcome, pairs = _test_pairs(*carry, local, parameters, plan, testing, 2 * block + turn)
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


def _test_pairs(
    outcome: _Outcome,
    pairs: _Pairs,
    local: _Surroundings,
    parameters: Parameters,
    plan: Plan,
    stream: Stream,
    number: Array,
) -> tuple[_Outcome, _Pairs]:
    """Test each pair once, and collide those accepted. `number` tells this call from the step's others."""
    count, (total, dim) = pairs.left.size, outcome.velocity.shape
    scattering = parameters.gas.scattering
    # One stream accepts a pair, one decides whether it vanishes, and the rest give its direction.
    draws = (dim + 1) * number + jnp.arange(dim + 1, dtype=jnp.int32)[:, jnp.newaxis]
    high, low = stage(number, lambda: substream(stream, draws))
    probability = _probability(outcome.velocity, pairs, local, parameters.gas, number)

    def accept() -> Array:
        chance = uniform((high[0], low[0]), jnp.arange(count, dtype=jnp.int32), jnp.float32)
        return chance < probability.astype(jnp.float32)

    size = outcome.sums.shape[1]
    accepted, collisions = true_positions(number, stage(number, accept), padding=size)

    def collide_some(part: Array, carry: tuple[_Outcome, Array]) -> tuple[_Outcome, Array]:
        outcome, left = carry
        pair = stage(part, lambda: window(accepted, part * size, size))
        real = pair < count  # the last part is padded
        first, second = stage(part, lambda: (take(left, pair), take(pairs.right, pair)))
        g = stage(part, lambda: list((take(outcome.velocity, first) - take(outcome.velocity, second)).T))
        fate, *angles = stage(part, lambda: uniform((high[1:], low[1:]), pair[jnp.newaxis]))
        direction = stage(part, lambda: scattering.draw(angles))
        components = stage(part, lambda: scattering.change(g, direction))
        change = stage(part, lambda: jnp.stack(components, axis=1))

        # A write to the index `total` is dropped.
        done = real & plan.live
        velocity = add_at(outcome.velocity, jnp.where(done, first, total), -change)
        velocity = add_at(velocity, jnp.where(done, second, total), change)
        vanishes = done & (fate < parameters.p)
        alive = put(outcome.alive, jnp.where(vanishes, first, total), False)
        alive = put(alive, jnp.where(vanishes, second, total), False)
        terms = _collision_terms(jnp.where(real, take(probability, pair), 0), plan)
        outcome = outcome._replace(
            velocity=velocity,
            alive=alive,
            sums=outcome.sums + jnp.stack([vanishes, *terms], dtype=float),
        )
        return outcome, put(left, jnp.where(vanishes, pair, count), NOBODY)

    outcome = outcome._replace(attempts=outcome.attempts + pairs.complete.sum(dtype=jnp.int32))
    outcome, left = repeat(collide_some, (outcome, pairs.left), -(-collisions // size))
    return outcome, _Pairs(left, jnp.where(left == pairs.left, pairs.right, NOBODY))


def _probability(velocity: Array, pairs: _Pairs, local: _Surroundings, model: Model, anchor: Array) -> Array:
    """That each pair collides. It can exceed 1."""
    dim = velocity.shape[1]
    # Pairs are laid out as (2, groups), so that each group's surroundings serve both of its pairs.
    exposure, heat = jax.tree.map(lambda column: column[jnp.newaxis], local)

    def speed_squared() -> Array:
        g = list((take(velocity, pairs.left) - take(velocity, pairs.right)).T)
        return dot(g, g)

    def local_temperature() -> Array:
        v1, v2 = (list(take(velocity, side).T.reshape(dim, 2, -1)) for side in pairs)
        return pair_temperature(heat, v1, v2)

    g2 = stage(anchor, speed_squared).reshape(2, -1)
    temperature = jnp.ones(()) if heat is None else stage(anchor, local_temperature)
    # Equal velocities mark a particle and its copy from a refill, which are not two of the gas.
    distinct = pairs.complete.reshape(2, -1) & (g2 > 0) & (temperature > 0)
    return stage(anchor, lambda: jnp.where(distinct, exposure * model.rate(dim, g2, temperature), 0)).ravel()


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
