"""Regular grids of cells, whose numbers may change from step to step without a new compilation."""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike


def cells_along_axes(lengths: ArrayLike, width: ArrayLike, at_most: ArrayLike) -> Array:
    """Cells of about `width`, or wider if there would be more than `at_most` in the box."""
    lengths = jnp.asarray(lengths)
    wanted = jnp.clip(jnp.round(lengths / width), 1, 2.0**30)
    # An axis thinner than a cell keeps its one cell, so every set of axes must fit by itself.
    sets = np.array(list(itertools.product((0, 1), repeat=lengths.size))[1:])
    excess = (
        (sets * jnp.log(wanted)[jnp.newaxis]).sum(axis=1) - jnp.log(jnp.maximum(at_most, 1))
    ) / sets.sum(axis=1)
    fitting = jnp.maximum(jnp.floor(wanted * jnp.exp(-excess.max())), 1)
    return jnp.where(wanted.prod() <= at_most, wanted, fitting).astype(jnp.int32)


def scale_down(fraction: Array, count: Array) -> Array:
    """⌊fraction · count / 2³²⌋, by long multiplication in 16-bit digits.

    64-bit integers may be turned off, and `jax.lax.mulhi` does not compile on several devices in JAX 0.10.
    """
    (a, b), (c, d) = ((word >> 16, word & 0xFFFF) for word in (fraction, count.astype(jnp.uint32)))
    middle = a * d + ((b * d) >> 16)
    return (a * c + (middle >> 16) + (((middle & 0xFFFF) + b * c) >> 16)).astype(jnp.int32)


def cell_of(position: Sequence[Array], cells: Array, shift: Array) -> Array:
    """The row-major number of each particle's cell, in a grid moved back by the fixed-point `shift`."""
    number = jnp.zeros((), jnp.int32)
    for axis, coordinate in enumerate(position):
        number = number * cells[axis] + scale_down(coordinate + shift[axis], cells[axis])
    return number


def coarse_cell_of(cell: Array, cells: Array, coarse: Array) -> Array:
    """The cell of the grid `coarse` to which each cell of the finer grid `cells` belongs."""
    number = jnp.zeros((), jnp.int32)
    for axis, along in enumerate(jnp.unravel_index(cell, tuple(cells))):
        turns = (along + 0.5) / cells[axis]
        number = number * coarse[axis] + (turns * coarse[axis]).astype(jnp.int32)
    return number
