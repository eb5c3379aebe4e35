"""Work on a block of particles at a time, so that its temporary arrays stay in the cache."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from pba_hydro.harness.barrier import kept

Tree = TypeVar("Tree")

_WORD = 32


def block_size(on_cpu: int, total: int) -> int:
    """A CPU wants its temporary arrays in the cache, and an accelerator wants long ones."""
    return min(on_cpu if jax.default_backend() == "cpu" else 256 * on_cpu, total)


def take(array: Array, index: Array) -> Array:
    """`array[index]`, with an index out of range moved to the nearer end."""
    return array.at[index].get(mode="clip", wrap_negative_indices=False)


def put(array: Array, index: Array, values: Array | bool | int) -> Array:
    """`array` with `values` at `index`. Those at an index out of range are dropped."""
    return array.at[index].set(values, mode="drop", wrap_negative_indices=False)


def add_at(array: Array, index: Array, values: Array | int) -> Array:
    return array.at[index].add(values, mode="drop", wrap_negative_indices=False)


def window(arrays: Tree, start: ArrayLike, size: int, axis: int = 0) -> Tree:
    return jax.tree.map(
        lambda array: jax.lax.dynamic_slice_in_dim(array, start, size, axis, allow_negative_indices=False),
        arrays,
    )


def write_window(arrays: Tree, start: ArrayLike, blocks: Tree) -> Tree:
    return jax.tree.map(
        lambda array, block: jax.lax.dynamic_update_slice_in_dim(
            array, block, start, 0, allow_negative_indices=False
        ),
        arrays,
        blocks,
    )


def fold_blocks(
    visit: Callable[[Tree, Array, Array], Tree], carry: Tree, total: int, needed: Array | None = None
) -> Tree:
    """Fold `visit(carry, start, fresh)` over blocks that cover `total` elements, or the first `needed`.

    The last block overlaps the one before it, and the mask `fresh` leaves out what was seen already.
    """
    size = block_size(8192, total)

    def visit_block(number: Array, carry: Tree) -> Tree:
        start = jnp.minimum(number * size, total - size)
        return visit(carry, start, jnp.arange(size, dtype=jnp.int32) >= number * size - start)

    return repeat(visit_block, carry, -(-(total if needed is None else needed) // size))


def repeat(visit: Callable[[Array, Tree], Tree], carry: Tree, times: Array | int) -> Tree:
    return jax.lax.fori_loop(jnp.int32(0), jnp.asarray(times, jnp.int32), visit, carry)


def running_total(values: Array) -> Array:
    """`cumsum`, which on a CPU becomes up to nine slow kernels. A loop of scalars becomes one."""
    if jax.default_backend() != "cpu":
        return jnp.cumsum(values, dtype=values.dtype)
    return jax.lax.scan(lambda total, value: (total + value,) * 2, jnp.zeros((), values.dtype), values)[1]


def true_positions(mask: Array, padding: int) -> tuple[Array, Array]:
    """Where `mask` holds, followed by at least `padding` copies of `mask.size`, and how often it holds.

    Counting the bits of words takes a third of the time of a cumulative sum over the mask.
    """
    rows = mask.reshape(_WORD, -1)
    bit = jnp.uint32(1) << jnp.arange(_WORD, dtype=jnp.uint32)[:, jnp.newaxis]
    words = kept(jnp.where(rows, bit, 0).sum(axis=0, dtype=jnp.uint32, keepdims=True))
    counts = jax.lax.population_count(words)
    through = running_total(counts[0])[jnp.newaxis]
    spare = mask.size + padding
    rank = kept(jnp.where(rows, through - jax.lax.population_count(words & ~(bit - 1)), spare))
    positions = put(
        jnp.full(spare + 1, mask.size, jnp.int32),
        rank.ravel().astype(jnp.int32),
        jnp.arange(mask.size, dtype=jnp.int32),
    )
    return positions, through[0, -1].astype(jnp.int32)
