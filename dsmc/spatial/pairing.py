"""Draw groups of four particles from each cell, without a sort.

A group has four seats, and a cell gets about one group for every 6.4 of its particles. Every particle draws
a random number, its ticket, which claims one seat in its own cell. The highest ticket gets the seat, and that
seats half of the particles. Those are tested twice, with a new partner the second time. Half the particles
taking two Euler steps and the rest none is Heun's method, which is of second order in the step.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dsmc.blocks import add_at, fold_blocks, running_total, take, window, write_window
from dsmc.random import Stream
from dsmc.spatial.cells import scale_down
from pba_hydro.harness.barrier import kept

SEATS = 4
PAIRS = 4  # tested in each group
NOBODY = -1
# With a claims to each seat, the share (1 − exp(−a))/a of the particles is seated. It is ½ at a = 1.5936.
_PARTICLES_PER_GROUP = SEATS * 1.5936
# Added before a cell's number of groups is rounded down. This value keeps the second-order term right in
# cells of one or two groups. The rate itself is exact for any value.
_ROUNDING = 0.7
# Those of the hash that gives the tickets. With only two, it would leave neighbours in memory 0.2% more
# likely to claim the same seat.
_MULTIPLIERS = (0x7FEB352D, 0x846CA68B, 0x9E3779B1)


class Layout(NamedTuple):
    """For each cell."""

    first_group: Array
    groups: Array
    pairs_per_attempt: Array
    """The cell's N(N − 1)/2 pairs over its expected number of attempts, which makes the rate exact."""


def max_groups(particles: int, cells: int) -> int:
    return int(particles / _PARTICLES_PER_GROUP + _ROUNDING * min(cells, particles // 2)) + 2


def lay_out_groups(count: Array, used: Array) -> Layout:
    """`count` is the number of particles in each cell. Only the first `used` cells can have any."""
    groups = jnp.floor(count.astype(float) / _PARTICLES_PER_GROUP + _ROUNDING).astype(jnp.int32)
    groups = jnp.where(count < 2, 0, groups)

    def fill(pairs_per_attempt: Array, start: Array, fresh: Array) -> Array:
        n, some = (part.astype(float) for part in window((count, jnp.maximum(groups, 1)), start, fresh.size))
        one_empty, both_empty = (jnp.exp(n * jnp.log1p(-seats / (SEATS * some))) for seats in (1, 2))
        both_taken = jnp.where(n < 2, 1, 1 - 2 * one_empty + both_empty)
        return write_window(pairs_per_attempt, start, n * (n - 1) / (2 * PAIRS * some * both_taken))

    return Layout(
        running_total(groups) - groups, groups, fold_blocks(fill, jnp.zeros(count.size), count.size, used)
    )


def cell_of_groups(layout: Layout, groups: int) -> Array:
    return running_total(add_at(jnp.zeros(groups, jnp.int32), layout.first_group[1:], 1))


def draw_seats(cell: Array, layout: Layout, groups: int, stream: Stream) -> Array:
    """The winning ticket of each seat, (SEATS, groups), or 0 where nobody claimed it."""

    def claim(seats: Array, start: Array, fresh: Array) -> Array:
        # Claiming twice with the same ticket changes nothing, so blocks may overlap.
        own = window(cell, start, fresh.size)
        first, choices = kept((take(layout.first_group, own), take(layout.groups, own)))
        ticket = kept(_ticket(start + jnp.arange(fresh.size, dtype=jnp.int32), stream))
        # A ticket's leading digits choose the seat, and the rest decide who gets it.
        choice = scale_down(ticket, SEATS * choices)
        seat = jnp.where(choices > 0, (choice & (SEATS - 1)) * groups + first + (choice >> 2), seats.size)
        return seats.at[seat].max(ticket, mode="drop", wrap_negative_indices=False)

    return fold_blocks(claim, jnp.zeros(SEATS * groups, jnp.uint32), cell.size).reshape(SEATS, groups)


def seated(tickets: Array, stream: Stream) -> Array:
    """The particle in each seat, or NOBODY."""
    return jnp.where(tickets != 0, _holder(tickets, stream), NOBODY)


def _rounds(stream: Stream) -> list[tuple[Array, int]]:
    return list(zip((*stream, stream[0]), _MULTIPLIERS, strict=True))


def _ticket(numbers: Array, stream: Stream) -> Array:
    """A random permutation of the 32-bit integers. The highest ticket wins, wherever it is stored."""
    x = numbers.astype(jnp.uint32)
    for key, multiplier in _rounds(stream):
        x = x + key
        x = (x ^ (x >> 16)) * np.uint32(multiplier)
    return x ^ (x >> 16)


def _holder(ticket: Array, stream: Stream) -> Array:
    x = ticket ^ (ticket >> 16)
    for key, multiplier in reversed(_rounds(stream)):
        x = x * np.uint32(pow(multiplier, -1, 2**32))
        x = (x ^ (x >> 16)) - key
    return x.astype(jnp.int32)
