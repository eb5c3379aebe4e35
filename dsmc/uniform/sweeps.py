"""One time step of a chunk of particles, which is as many as fit in the cache.

The method is Nanbu and Babovsky's: split the particles into disjoint pairs, and collide each pair with a
probability proportional to its rate K. Doing that once is a *sweep*, and is an Euler step of the Boltzmann
equation. Two things differ from their scheme.

Pairs are found by place, since shuffling would cost more than the collisions. A chunk has two halves, each of
five *rows* of slots. A *meeting* lays a row of the first half beside a row of the second, rotated by a random
shift, and tests each slot against the one beside it. A sweep of three rows is three meetings.

A step is not one sweep but a mixture of them, which is of fourth order. With E for a sweep, Ketcheson's
SSPRK(10,4) scheme takes the distribution f to

    f/25 + (9/25) E⁵ f + (3/5) E⁵ [(3/5) f + (2/5) E⁵ f].

All weights are positive, so each can be a share of the particles. A first *pass* sweeps rows 0, 1 and 2 five
times. Then a fifth of row 1 trades places with a fifth of row 3, and a second pass sweeps rows 2, 3 and 4
five times. Those three rows hold 1 + 1/5 rows of swept particles, which is the 2/5 of the formula.

An empty slot holds NaN, and velocities are in units of √T.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from dsmc import random
from dsmc.blocks import window, write_window
from dsmc.collisions import Vector, dot
from dsmc.models import MODELS
from pba_hydro.harness.barrier import kept

ROWS = 5
_ROWS_SWEPT = ((0, 1, 2), (2, 3, 4))
_ROWS_TRADING = (1, 3)
_SWEEPS_PER_PASS = 5
SWEEPS_PER_STEP = np.size(_ROWS_SWEPT) * _SWEEPS_PER_PASS // ROWS  # of the average particle

# Attempts, collisions and pairs above the bound share one integer for each slot, with this many bits each.
_TALLY_BITS = 8

# Strides that fill an interval and a square evenly, in units of 2⁻³²: the inverse of the golden ratio, and
# the inverse of the plastic number and its square.
_LATTICE = {2: (0x9E3779B9,), 3: (0xC13FA9A9, 0x91E10DA5)}


class Draws(NamedTuple):
    """Random numbers for one step, enough for a chunk. Each meeting reads them from a random place on."""

    bits: Array
    directions: Vector


class Rule(NamedTuple):
    """A pair collides with probability K / `bound`, and then vanishes with probability `p`."""

    p: Array
    bound: Array


class _Meeting(NamedTuple):
    first: Array
    second: Array
    """Where the two rows start in the chunk."""
    shift: Array
    """By how many slots the second is rotated."""
    draw: Array
    """Where the meeting's part of the `Draws` starts."""
    salt: Array
    """Added to the bits drawn, which makes them independent of other meetings that read the same."""


_State = tuple[Vector, Vector, Array]  # the chunk, room for a row written twice over, and the tally


def make_draws(model: str, dim: int, size: int, stream: random.Stream, dtype: DTypeLike) -> Draws:
    """Directions lie on a randomly shifted lattice, so that sharing them gives the gas no preferred axis."""
    index = jnp.arange(size, dtype=jnp.uint32)
    offsets = random.substream(stream, 0)
    uniforms = [
        _unit_interval(index * np.uint32(stride) + random.bits(offsets, axis), dtype)
        for axis, stride in enumerate(_LATTICE[dim])
    ]
    return Draws(
        random.bits(random.substream(stream, 1), index), tuple(MODELS[model].scattering.draw(uniforms))
    )


def step_chunk(
    model: str, chunk: Vector, used: Array, rule: Rule, draws: Draws, stream: random.Stream
) -> tuple[Vector, Array]:
    """Advance a chunk whose rows are empty past their first `used` slots.

    Also returns the numbers of attempts, of collisions and of pairs above the bound.
    """
    size, dtype = len(chunk[0]) // (2 * ROWS), chunk[0].dtype

    def meet(state: _State, at: _Meeting) -> tuple[_State, None]:
        chunk, doubled, tally = state
        # With a row written twice over, each of its rotations is a window.
        row = window(chunk, at.second, size)
        doubled = write_window(write_window(doubled, np.int32(0), row), used, row)
        first, second = window(chunk, at.first, size), window(doubled, at.shift, size)
        uniform = _unit_interval(window(draws.bits, at.draw, size) + at.salt, dtype)
        direction = window(draws.directions, at.draw, size)
        change, events = collide(model, first, second, rule, uniform, direction)
        in_row = jnp.arange(size, dtype=jnp.int32) < used
        first = [v - given for v, given in zip(first, change, strict=True)]
        second = [jnp.where(in_row, v + given, jnp.nan) for v, given in zip(second, change, strict=True)]
        chunk = write_window(write_window(chunk, at.first, first), at.second, second)
        return (chunk, doubled, tally + events), None

    meetings, trading, fifth = _schedule(size, used, len(draws.bits) - size, stream)
    traded = jnp.arange(size, dtype=jnp.int32) % ROWS == fifth

    def trade(x: Array) -> Array:
        for one, other in trading:
            a, b = kept((window(x, one, size), window(x, other, size)))
            x = write_window(write_window(x, one, jnp.where(traded, b, a)), other, jnp.where(traded, a, b))
        return x

    # Trading after the second pass too changes nothing, and lets both share their compiled code.
    def make_pass(state: _State, meetings: _Meeting) -> tuple[_State, None]:
        (chunk, doubled, tally), _ = lax.scan(meet, state, meetings)
        return ([trade(x) for x in chunk], doubled, tally), None

    start: _State = (list(chunk), [jnp.zeros(2 * size, dtype) for _ in chunk], jnp.zeros(size, jnp.int32))
    (chunk, _, tally), _ = lax.scan(make_pass, start, meetings)
    fields = [(tally >> (field * _TALLY_BITS)) & (2**_TALLY_BITS - 1) for field in range(3)]
    return chunk, jnp.stack([field.sum(dtype=jnp.int32) for field in fields]).astype(jnp.uint32)


def collide(
    model: str, first: Vector, second: Vector, rule: Rule, uniform: Array, direction: Vector
) -> tuple[Vector, Array]:
    """The velocity that `first` gives to `second`, NaN if both vanish, and each pair's packed tally."""
    g = [a - b for a, b in zip(first, second, strict=True)]
    speed_squared = dot(g, g)
    rate = MODELS[model].rate(len(g), speed_squared, jnp.ones((), speed_squared.dtype))
    chance = kept(jnp.where(speed_squared >= 0, rate, -1) / rule.bound)
    collides, vanishes = uniform < chance, uniform < rule.p * chance
    length_squared = dot(direction, direction)  # 1 but for rounding, which would change the energy
    given = MODELS[model].scattering.change(g, direction)
    # Kept as a whole: every row is then read before any is written, and XLA need not copy the chunk.
    change = kept([jnp.where(collides, jnp.where(vanishes, jnp.nan, v), 0) / length_squared for v in given])
    tested, collided, exceeded = (flag.astype(jnp.int32) for flag in (chance >= 0, collides, chance > 1))
    return change, tested + (collided << _TALLY_BITS) + (exceeded << 2 * _TALLY_BITS)


def _schedule(
    size: int, used: Array, windows: int, stream: random.Stream
) -> tuple[_Meeting, list[tuple[Array, Array]], Array]:
    """The meetings of each pass, the starts of the rows that trade in each half, and the fifth they trade.

    Which row plays which part, and which rows meet, is random.
    """
    swept = np.array(_ROWS_SWEPT, np.int32)
    passes, rows = swept.shape
    meeting = np.arange(swept.size * _SWEEPS_PER_PASS, dtype=np.int32).reshape(passes, -1)

    def choose(purpose: int, index: ArrayLike, choices: ArrayLike) -> Array:
        """Each `purpose` has its own stretch of the stream."""
        return random.below(stream, purpose * meeting.size + index, choices)

    def start(half: int, row: ArrayLike) -> Array:
        return ((choose(0, half, ROWS) + row) % ROWS + half * ROWS) * size

    lowest = swept[:, :1]
    meetings = _Meeting(
        first=start(0, lowest + meeting % rows),
        second=start(1, lowest + (meeting + choose(1, meeting // rows, rows)) % rows),
        shift=choose(2, meeting, used),
        draw=choose(3, meeting, windows),
        salt=random.bits(stream, 4 * meeting.size + meeting),
    )
    one, other = _ROWS_TRADING
    return meetings, [(start(half, one), start(half, other)) for half in (0, 1)], choose(5, 0, ROWS)


def _unit_interval(bits: Array, dtype: DTypeLike) -> Array:
    return (bits >> 1).astype(jnp.int32).astype(dtype) * 2.0**-31
