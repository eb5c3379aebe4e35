"""Work on a large grid a strip of rows at a time, so that it stays in the processor's cache."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def map_over_strips(
    function: Callable[[Any], tuple[Any, Array]], stacks: Any, most_rows: int
) -> tuple[Any, Array]:
    """`function` gives stacks and maxima. The stacks are joined, and the maxima come a row for each strip.

    The rows are the second axis of each stack. The last is repeated as often as makes the strips equal.
    """
    rows = jax.tree.leaves(stacks)[0].shape[1]
    count = math.ceil(rows / max(most_rows, 1))
    height = math.ceil(rows / count)
    if count == 1:
        results, maxima = function(stacks)
        return results, maxima[None]

    # The rows stay last in memory, where their transform left them, so that cutting is a plain copy.
    def cut(stack: Array) -> Array:
        lines = jnp.moveaxis(stack, 1, -1)
        lines = jnp.concatenate([lines, jnp.repeat(lines[..., -1:], count * height - rows, -1)], -1)
        return jnp.moveaxis(lines.reshape(*lines.shape[:-1], count, height), -2, 0)

    def on_strip(strip: Any) -> tuple[Any, Array]:
        return function(jax.tree.map(lambda lines: jnp.moveaxis(lines, -1, 1), strip))

    def joined(strips: Array) -> Array:
        return jax.lax.collapse(jnp.moveaxis(strips, 0, 1), 1, 3)[:, :rows]

    results, maxima = jax.lax.map(on_strip, jax.tree.map(cut, stacks))
    return jax.tree.map(joined, results), maxima
