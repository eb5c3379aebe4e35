"""The collisions of one step: seat the particles of each cell, test the pairs, scatter those accepted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dsmc.collisions import dot
from dsmc.models import Model
from dsmc.random import Stream, substream, uniform
from dsmc.spatial.blocks import add_at, block_size, put, repeat, stage, take, true_positions, window
from dsmc.spatial.control import TAIL_POWER, Plan, updated_gauges
from dsmc.spatial.pairing import NOBODY, cell_of_tables, draw_seats, lay_out_tables, max_tables, seated
from dsmc.spatial.state import Parameters, State, Tally
from dsmc.spatial.thermometer import Thermometer, pair_temperature, read_temperatures


class _Surroundings(NamedTuple):
    """What turns a relative speed into a probability, for each table."""

    exposure: Array
    """The probability over K."""
    thermometer: Thermometer | None


class _Play(NamedTuple):
    velocity: Array
    alive: Array
    left: Array
    right: Array
    """The two particles of each pair in this block, or NOBODY."""
    attempts: Array
    annihilations: Array
    sums: Array
    """The rest of the tally, then the rate moments."""


def collide(
    state: State,
    parameters: Parameters,
    plan: Plan,
    cell: Array,
    population: Array,
    seating: Stream,
    playing: Stream,
) -> State:
    layout = lay_out_tables(population)
    most = max_tables(cell.size, parameters.max_cells)
    size = block_size(2048, 16 * -(-most // 16))
    seats = draw_seats(cell, layout, most + size, seating)
    table_cell = cell_of_tables(layout, most + size)
    exposure = plan.step * state.weight * plan.cells.prod() * layout.pairs_per_attempt
    thermal = parameters.gas.speed_power != 1
    if thermal:
        thermometer, region = read_temperatures(state, parameters, plan, cell, population)

    def surroundings(own: Array) -> _Surroundings:
        if not thermal:
            return _Surroundings(take(exposure, own), None)
        where = take(region, own)
        return _Surroundings(
            take(exposure, own), jax.tree.map(lambda column: take(column, where), thermometer)
        )

    def play_block(number: Array, play: _Play) -> _Play:
        tickets = stage(number, lambda: window(seats, number * size, size, axis=1))
        left, right = stage(number, lambda: seated(tickets, seating)).reshape(2, -1)
        local = stage(number, lambda: surroundings(window(table_cell, number * size, size)))

        def play_round(turn: Array, play: _Play) -> _Play:
            play = _play_round(play, local, parameters, plan, playing, 2 * number + turn)
            return play._replace(right=jnp.roll(play.right, size))

        return repeat(play_round, play._replace(left=left, right=right), 2)

    nobody, none = jnp.full(2 * size, NOBODY, jnp.int32), jnp.int32(0)
    play = _Play(state.particles.velocity, state.particles.alive, nobody, nobody, none, none, jnp.zeros(5))
    play = repeat(play_block, play, -(-layout.tables.sum() // size))

    tally = Tally(play.attempts.astype(float), *play.sums[:3])
    return state._replace(
        particles=state.particles._replace(velocity=play.velocity, alive=play.alive),
        survivors=state.survivors - 2 * play.annihilations,
        gauges=updated_gauges(state.gauges, population, plan.cells, tally.collisions, play.sums[3:]),
        tally=jax.tree.map(lambda old, new: old + jnp.where(plan.live, new, 0), state.tally, tally),
    )


def _play_round(
    play: _Play, local: _Surroundings, parameters: Parameters, plan: Plan, stream: Stream, number: Array
) -> _Play:
    model, pairs = parameters.gas, play.left.size
    total, dim = play.velocity.shape
    # One stream accepts a pair, one decides its fate, and the rest aim it.
    draws = (dim + 1) * number + jnp.arange(dim + 1, dtype=jnp.int32)[:, jnp.newaxis]
    high, low = stage(number, lambda: substream(stream, draws))
    probability = _probability(play, local, model, number)

    def accept() -> Array:
        chance = uniform((high[0], low[0]), jnp.arange(pairs, dtype=jnp.int32), jnp.float32)
        return chance < probability.astype(jnp.float32)

    size = block_size(256, pairs)
    chosen, collisions = true_positions(number, stage(number, accept), padding=size)

    def collide_some(part: Array, play: _Play) -> _Play:
        pair = stage(part, lambda: window(chosen, part * size, size))
        real = pair < pairs
        first, second = stage(part, lambda: (take(play.left, pair), take(play.right, pair)))
        g = stage(part, lambda: list((take(play.velocity, first) - take(play.velocity, second)).T))
        fate, *angles = stage(part, lambda: uniform((high[1:], low[1:]), pair[jnp.newaxis]))
        direction = stage(part, lambda: model.scattering.draw(angles))
        components = stage(part, lambda: model.scattering.change(g, direction))
        change = stage(part, lambda: jnp.stack(components, axis=1))

        done = real & plan.live
        velocity = add_at(play.velocity, jnp.where(done, first, total), -change)
        velocity = add_at(velocity, jnp.where(done, second, total), change)
        vanishes = done & (fate < parameters.p)
        alive = put(play.alive, jnp.where(vanishes, first, total), False)
        alive = put(alive, jnp.where(vanishes, second, total), False)
        return play._replace(
            velocity=velocity,
            alive=alive,
            left=put(play.left, jnp.where(vanishes, pair, pairs), NOBODY),
            annihilations=play.annihilations + vanishes.sum(dtype=jnp.int32),
            sums=play.sums + _sums(jnp.where(real, take(probability, pair), 0), plan),
        )

    play = play._replace(attempts=play.attempts + _attempted(play).sum(dtype=jnp.int32))
    played = repeat(collide_some, play, -(-collisions // size))
    return played._replace(right=jnp.where(played.left == play.left, play.right, NOBODY))


def _probability(play: _Play, local: _Surroundings, model: Model, anchor: Array) -> Array:
    dim = play.velocity.shape[1]
    # Pairs are laid out as (2, tables), so that each table's surroundings serve both of its pairs.
    exposure, thermometer = jax.tree.map(lambda column: column[jnp.newaxis], local)

    def speed_squared() -> Array:
        g = list((take(play.velocity, play.left) - take(play.velocity, play.right)).T)
        return dot(g, g)

    def local_temperature() -> Array:
        v1, v2 = (list(take(play.velocity, side).T.reshape(dim, 2, -1)) for side in (play.left, play.right))
        return pair_temperature(thermometer, v1, v2)

    g2 = stage(anchor, speed_squared).reshape(2, -1)
    temperature = jnp.ones(()) if thermometer is None else stage(anchor, local_temperature)
    # Equal velocities mark a particle and its copy from a refill, which are not two of the gas.
    distinct = _attempted(play).reshape(2, -1) & (g2 > 0) & (temperature > 0)
    return stage(anchor, lambda: jnp.where(distinct, exposure * model.rate(dim, g2, temperature), 0)).ravel()


def _attempted(play: _Play) -> Array:
    return (play.left != NOBODY) & (play.right != NOBODY)


def _sums(probability: Array, plan: Plan) -> Array:
    """`_Play.sums` from the probabilities of the accepted pairs, and zeros for no pair.

    A pair accepted with probability P stands for 1/min(P, 1) attempts like it.
    """
    collided, missed = probability > 0, jnp.maximum(probability - 1, 0)
    largest = float(jnp.finfo(probability.dtype).max) ** (1 / (TAIL_POWER + 3))
    relative = jnp.minimum(jnp.where(collided, probability / (plan.uniform_rate * plan.step), 0), largest)
    due = collided + missed
    terms = collided, probability > 1, missed, due, due * relative ** (TAIL_POWER - 1)
    return jnp.stack([term.sum(dtype=float) for term in terms])
