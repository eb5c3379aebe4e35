"""`compiled`: what both packages use in place of `jax.jit`, so that a second script need not wait.

`keys` says which calls are the same, `programs` compiles, saves and loads them, and `store` keeps the folder.
"""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax

from pba_hydro.harness.arrays import is_staging, is_traced
from pba_hydro.harness.compiling import keys, programs
from pba_hydro.harness.progress import compilation_notice

_Result = TypeVar("_Result")
# Of one function. Each takes hundreds of the 65,530 memory maps that Linux allows a process by default.
_KEPT_PROGRAMS = 16
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")  # these must see each operation

_UNWANTED_PASSES = (
    "cse_barrier_expander",  # removes the barriers of `kept` before they take effect
    "while-loop-invariant-code-motion",  # each value that it moves is one more kernel to compile
)
KEEP_BARRIERS: Mapping[str, Any] = {"xla_disable_hlo_passes": ",".join(_UNWANTED_PASSES)}
QUICK: Mapping[str, Any] = {**KEEP_BARRIERS, "xla_cpu_use_fusion_emitters": False}
"""XLA's older code generator for loops compiles in about half the time."""


def compiled(
    function: Callable[..., _Result],
    *,
    static_argnums: tuple[int, ...] = (),
    donate_argnums: tuple[int, ...] = (),
    compiler_options: Mapping[str, Any] = QUICK,
) -> Callable[..., _Result]:
    """`jax.jit(function)`, for a function whose result depends on its positional arguments alone.

    Called with known values on a CPU, it is compiled with `compiler_options` and its machine code is stored,
    unless it holds a closure or anything of the user's. A later process may never run the function's Python
    code, so it must not warn, print or read the machine's state. Inside a transformation it is `jax.jit`.
    """
    jitted = jax.jit(function, static_argnums=static_argnums, donate_argnums=donate_argnums)
    ready: dict[keys.Signature, Callable[..., _Result]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> _Result:
        statics = tuple(arguments[place] for place in static_argnums)
        values = tuple(value for place, value in enumerate(arguments) if place not in static_argnums)
        if _is_left_to_jax(values):
            return jitted(*arguments)
        signature = keys.signature(statics, values)
        if program := ready.pop(signature, None):
            ready[signature] = program  # now the last to be dropped
            return program(*values)
        for unused in list(ready)[: 1 - _KEPT_PROGRAMS]:
            ready.pop(unused, None)

        key = keys.key((function, donate_argnums, dict(compiler_options)), signature)
        with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling cures it
            program = programs.load(key, values)
            result = program(*values)
            ready[signature] = program
            return result
        with compilation_notice():
            ready[signature] = program = programs.build(jitted.lower(*arguments), compiler_options)
        with contextlib.suppress(Exception):
            programs.save(key, program)
        return program(*values)

    return call


def _is_left_to_jax(values: Any) -> bool:
    return (
        is_traced(values)
        or is_staging()
        or jax.default_backend() != "cpu"
        or not jax.sharding.get_abstract_mesh().empty
        or any(getattr(jax.config, name, False) for name in _DEBUGGING)
    )
