"""Output times in batches of one fixed size, so that one compiled march serves any number of them."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pba_hydro.harness.arrays import array_module, is_staging, is_traced, on_host
from pba_hydro.harness.turns import stepping_aside

_BATCH_VALUES = 2**20  # in the frames of a batch, so that they stay in the processor's cache
_LARGEST_BATCH = 64


def batch_size(fields: Any) -> int:
    values = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(fields))
    return min(max(_BATCH_VALUES // values, 1), _LARGEST_BATCH)


def staged_when_traced(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` itself on known values, and one jitted program under `jit`, `vmap` or a derivative."""
    jitted = jax.jit(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if is_staging() or is_traced(arguments):
            return jitted(*arguments)
        with stepping_aside():  # for the other members of a scan
            return function(*arguments)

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
    return (_scanned if is_traced(times) else _looped)(function, carry, size, times, series, reverse)


def _scanned(
    function: Any, carry: Any, size: int, times: Array, series: Any, reverse: bool
) -> tuple[Any, Any]:
    batches = math.ceil(len(times) / size)
    size = math.ceil(len(times) / batches)
    parts = jax.tree.map(
        lambda leaf: leaf.reshape(batches, size, *leaf.shape[1:]), filled(times, series, batches * size)
    )
    carry, results = jax.lax.scan(lambda carry, part: function(carry, *part), carry, parts, reverse=reverse)
    return carry, jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2)[: len(times)], results)


def _looped(function: Any, carry: Any, size: int, times: Array, series: Any, reverse: bool) -> Any:
    whole, columns = jax.tree.map(on_host, (times, series)), list[_Column]()
    for first in sorted(range(0, len(times), size), reverse=reverse):
        targets, part = jax.tree.map(operator.itemgetter(slice(first, first + size)), whole)
        carry, results = function(carry, *filled(targets, part, size))
        leaves, structure = jax.tree.flatten(results)
        columns = columns or [_Column(len(times)) for _ in leaves]
        for column, leaf in zip(columns, leaves, strict=True):
            column.put(first, on_host(leaf)[: len(targets)])
    # One at a time, so that only one is ever held twice.
    return carry, jax.tree.unflatten(structure, [columns.pop(0).whole() for _ in leaves])


class _Column:
    """One result along the time axis, which arrives batch by batch. NumPy joins it, if it can read it."""

    def __init__(self, count: int) -> None:
        self._count, self._parts, self._values = count, dict[int, Array](), np.empty(0)

    def put(self, first: int, rows: Any) -> None:
        if isinstance(rows, jax.Array):
            self._parts[first] = rows
            return
        if not len(self._values):
            self._values = np.empty((self._count, *rows.shape[1:]), rows.dtype)
        self._values[first : first + len(rows)] = rows

    def whole(self) -> Array:
        if self._parts:
            return jnp.concatenate([self._parts[first] for first in sorted(self._parts)])
        return jax.device_put(self._values)


def filled(times: Any, series: Any, size: int) -> tuple[Any, Any]:
    def padded(leaf: Any, value: float = 0) -> Any:
        widths = [(0, size - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
        return array_module(leaf).pad(leaf, widths, constant_values=value) if size > len(leaf) else leaf

    return padded(times, np.inf), jax.tree.map(padded, series)
