"""Output times in batches of one fixed size, so that one compiled march serves any number of them."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pba_hydro.harness.arrays import array_module, is_staging, is_traced, on_host

_BATCH_VALUES = 2**20  # in the frames of a batch, so that they stay in the processor's cache
_LARGEST_BATCH = 64
_ALIGNMENT = 64  # bytes. JAX takes over a NumPy array that is so aligned, where it would copy another


def batch_size(fields: Any) -> int:
    values = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(fields))
    return min(max(_BATCH_VALUES // values, 1), _LARGEST_BATCH)


def staged_when_traced(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` itself on known values, and one jitted program under `jit`, `vmap` or a derivative."""
    jitted = jax.jit(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (jitted if is_staging() or is_traced(arguments) else function)(*arguments)

    return call


def in_batches(
    function: Callable[[Any, Array, Any], tuple[Any, Any]],
    carry: Any,
    size: int,
    times: Array,
    series: Any = None,
    reverse: bool = False,
) -> tuple[Any, Any]:
    """`lax.scan` of `function(carry, times, series)` over batches along the first axis, with results joined.

    The last batch is filled up with infinite times and a zero series. On known values this is a Python loop,
    and nothing is compiled for the number of times.
    """
    count = len(times)
    batches = math.ceil(count / size)
    if is_traced(times):
        size = math.ceil(count / batches)
        split = jax.tree.map(
            lambda leaf: leaf.reshape(batches, size, *leaf.shape[1:]), filled(times, series, batches * size)
        )
        carry, results = jax.lax.scan(
            lambda carry, part: function(carry, *part), carry, split, reverse=reverse
        )
        return carry, jax.tree.map(
            lambda leaf: leaf.reshape(batches * size, *leaf.shape[2:])[:count], results
        )

    whole = jax.tree.map(on_host, (times, series))
    joined, waiting = list[_Series](), list[tuple[slice, list[Array]]]()
    firsts = range(0, count, size)[:: -1 if reverse else 1]
    for first in firsts:
        rows = slice(first, min(first + size, count))
        targets, part = jax.tree.map(lambda leaf, rows=rows: leaf[rows], whole)
        carry, results = function(carry, *filled(targets, part, size))
        leaves, structure = jax.tree.flatten(results)
        joined = joined or [_Series(count) for _ in leaves]
        waiting.append((rows, leaves))
        # Each batch is copied while JAX works on the next.
        while len(waiting) > (first != firsts[-1]):
            rows, leaves = waiting.pop(0)
            for column, leaf in zip(joined, leaves, strict=True):
                column.put(rows, leaf)
    return carry, jax.tree.unflatten(structure, [column.whole() for column in joined])


def filled(times: Any, series: Any, size: int) -> tuple[Any, Any]:
    def padded(leaf: Any, value: float = 0) -> Any:
        widths = [(0, size - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
        return array_module(leaf).pad(leaf, widths, constant_values=value) if size > len(leaf) else leaf

    return padded(times, np.inf), jax.tree.map(padded, series)


class _Series:
    """One result along the time axis, which arrives batch by batch."""

    def __init__(self, count: int) -> None:
        self._count, self._parts, self._values = count, dict[int, Array](), np.empty(0)

    def put(self, rows: slice, batch: Array) -> None:
        values = on_host(batch)[: rows.stop - rows.start]
        if isinstance(values, jax.Array):
            self._parts[rows.start] = values
            return
        if not len(self._values):
            size = self._count * values[:1].nbytes
            memory = np.empty(size + _ALIGNMENT, np.uint8)
            aligned = memory[-memory.ctypes.data % _ALIGNMENT :][:size]
            self._values = aligned.view(values.dtype).reshape(self._count, *values.shape[1:])
        self._values[rows] = values

    def whole(self) -> Array:
        if self._parts:
            return jnp.concatenate([self._parts[first] for first in sorted(self._parts)])
        return jax.device_put(self._values, may_alias=True)
