"""`compiled`: what both packages use in place of `jax.jit`."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function, **options: Any) -> _Function:
    """`jax.jit(function, **options)`, for a function whose result depends on its arguments alone."""
    return cast(_Function, jax.jit(function, **options))
