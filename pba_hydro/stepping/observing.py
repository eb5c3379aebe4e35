"""A user's function of each frame, applied batch by batch outside the march, which it so never recompiles."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.march import blank, frame_at, starting_state
from pba_hydro.stepping.system import System
from pba_hydro.stepping.tangent_map import float_jvp, float_vjp


class Observer(eqx.Module):
    """`observe(tau, frame)` as a pytree of the values that it closes over, so that those can be traced."""

    values: Any
    function: Callable[..., Any] = eqx.field(static=True)
    shapes: Callable[[], Any] = eqx.field(static=True)  # of one result

    def __init__(self, observe: Callable[[Array, Any], Any], system: System, fields: Fields) -> None:
        if not callable(observe):
            raise TypeError(f"observe must be a function of (tau, fields), got {observe!r:.80}")

        def as_arrays(tau: Array, frame: Any) -> Any:
            return jax.tree.map(jnp.asarray, observe(tau, frame))

        converted = eqx.filter_closure_convert(as_arrays, *_first_frame.eval_shape(system, fields))
        self.values, program = eqx.partition(converted, eqx.is_array)
        self.function = lambda values, *given: eqx.combine(values, program)(*given)
        self.shapes = lambda: program.out_struct


@jax.jit
def _first_frame(system: System, fields: Fields) -> tuple[Array, Any]:
    tau = jnp.zeros(())
    return tau, frame_at(system.prepared(), starting_state(system, fields, tau).last, tau)[0]


@jax.jit
def observed(observer: Observer, targets: Array, frames: Any, is_reached: Array) -> Any:
    """The results for a batch, which are `blank` for a frame that was not reached."""

    def observe_one(entry: tuple[Array, Any, Array]) -> Any:
        # Under vmap both branches run, so the function must never meet the NaN of a missing frame.
        tau, frame = jax.tree.map(lambda leaf: jnp.where(entry[2], leaf, 1), entry[:2])
        nothing = jax.tree.map(lambda leaf: blank(leaf.shape, leaf.dtype), observer.shapes())
        return jax.lax.cond(entry[2], lambda: observer.function(observer.values, tau, frame), lambda: nothing)

    return jax.lax.map(observe_one, (targets, frames, is_reached))


@jax.jit
def observed_forwards(arguments: tuple, tangents: tuple, is_reached: Array) -> Any:
    return float_jvp(lambda *given: observed(*given, is_reached), arguments, tangents)[1]


@jax.jit
def observed_backwards(arguments: tuple, is_reached: Array, on_results: Any, on_observer: Any) -> tuple:
    """The cotangents of the arguments of `observed`. The observer's is added to `on_observer`."""
    more, *others = float_vjp(lambda *given: observed(*given, is_reached), *arguments)[1](on_results)
    return jax.tree.map(jnp.add, on_observer, more), *others
