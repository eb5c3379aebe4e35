"""`compiled`: what both packages use in place of `jax.jit`, so that a second script need not wait.

A first call costs twice: JAX traces the Python function into a program, and XLA compiles the program into
machine code. `programs` keeps the first on the disk and `executables` the second. Both find their entries
by `keys`, in the folder that `store` looks after.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax

from dsmc.harness.compiling import executables, programs
from dsmc.harness.compiling.options import tagged
from dsmc.harness.progress import watch_compilation

_Result = TypeVar("_Result")

QUICK: Mapping[str, Any] = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_disable_loop_unrolling": True}
"""XLA's older code generator for loops compiles in about half the time, and not to unroll saves a fifth."""


def compiled(
    function: Callable[..., _Result], *, compiler_options: Mapping[str, Any] = QUICK, **options: Any
) -> Callable[..., _Result]:
    """`jax.jit(function, **options)`, for a function whose result depends on its arguments alone.

    A later process may never run the function's Python code, so it must not warn, print or read the
    machine's state. A function that is or holds a user's code, or that calls back to the host, is traced
    in every process. JAX cannot look into a stored program, so a `custom_jvp` rule must get its values
    and its tangents from separate calls.

    `compiler_options` apply on a CPU, also to a user's program of which the call is a part.
    """
    statics = {name: value for name, value in options.items() if name.startswith("static_")}
    plain = jax.jit(function, **statics)

    @functools.wraps(function)
    def through_store(*args: Any, **kwargs: Any) -> Any:
        return programs.call(function, plain, args, kwargs)

    through_store.__name__ = tagged(through_store.__name__, compiler_options)
    stored = jax.jit(through_store, **options)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        # Inside a program that is being stored, a second entry would only hide the code from JAX.
        return (plain if programs.being_traced.get() else stored)(*args, **kwargs)

    vars(call).update(lower=stored.lower, trace=stored.trace, compiled_from=(function, statics))
    return call


executables.install()
watch_compilation()
