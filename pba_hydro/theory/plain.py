"""Code that runs in NumPy on plain numbers, long before JAX could have compiled it, and in JAX if traced."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import numpy as np

from pba_hydro.harness.arrays import is_plain, on_device
from pba_hydro.harness.compiling import compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])


def mapped(function: Callable[[Any], Any], stack: Any) -> Any:
    """`jax.vmap(function)(stack)`, or a loop if `stack` is plain."""
    if not is_plain(stack):
        return jax.vmap(function)(stack)
    return jax.tree.map(lambda *results: np.stack(results), *map(function, stack))


def repeated(function: Callable[[Any], Any], times: int, value: Any) -> Any:
    """`function` applied `times` times, in a loop that JAX compiles only once."""
    if not is_plain(value):
        return jax.lax.fori_loop(0, times, lambda _, current: function(current), value)
    return functools.reduce(lambda current, _: function(current), range(times), value)


def compiled_if_traced(function: _Function, static_argnums: tuple[int, ...] = ()) -> _Function:
    """`function`, which must work on the arrays of both libraries. The result always holds JAX arrays."""
    for_tracers = compiled(function, static_argnums=static_argnums)

    def in_numpy(leaf: Any) -> Any:
        return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not is_plain(arguments):
            return for_tracers(*arguments)
        with np.errstate(all="ignore"):  # as in JAX, an overflow is inf and no more
            return on_device(function(*jax.tree.map(in_numpy, arguments)))

    return cast(_Function, call)
