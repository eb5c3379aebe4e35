"""The march through the output times.

Output times never end a step. Each frame is interpolated in the step that holds it, so the steps of a run
are the same whatever its output times are, and wherever it pauses.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from pba_hydro.harness.compiling import QUICK, compiled
from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.control import Control, Position, try_step
from pba_hydro.stepping.phi import Powers, powers_of
from pba_hydro.stepping.system import Step, System
from pba_hydro.stepping.trail import with_entry

# Where compiling takes longer than running, a lower level saves a quarter of it.
LIGHT_OPTIONS = {**QUICK, "xla_backend_optimization_level": 1}
_SMALL_STATE = 2**14  # numbers in the unknowns: the hydrodynamic ones up to about 90²


class Gauges(NamedTuple):
    largest: Float[Array, "*time gauge"]
    tau: Float[Array, "*time gauge"]  # when each was that large

    def raised(self, values: Array, tau: Array) -> "Gauges":
        higher = values > self.largest
        return jax.lax.stop_gradient(
            Gauges(jnp.where(higher, values, self.largest), jnp.where(higher, tau, self.tau))
        )


class State(NamedTuple):
    position: Position
    last: Step  # holds every output time that has been passed and not yet given
    gauges: Gauges  # since the last frame


class Reached(NamedTuple):
    """One entry for each target of a march. Frames and gauges that were not reached are NaN."""

    frames: Any
    gauges: Gauges  # since the frame before
    steps: Int[Array, " time"]
    is_reached: Array


@compiled
def starting_state(system: System, fields: Fields, tau: Array) -> State:
    zero, no_size = jnp.zeros((), jnp.int32), jnp.zeros_like(tau)
    return state_at(system, Position(tau, system.start(fields), no_size, no_size, zero, zero, zero))


def state_at(system: System, position: Position) -> State:
    zero, nothing = jnp.zeros_like(position.tau), jnp.zeros(system.gauge_count, position.tau.dtype)
    return State(
        position, Step(position.tau, zero, position.y, system.resting(position.y)), Gauges(nothing, nothing)
    )


def frame_at(system: System, step: Step, tau: Array) -> tuple[Any, Array]:
    return _frame_in(system, step, _powers(step), tau)


def _powers(step: Step) -> Powers:
    """The work that all frames of a step share."""
    return powers_of(jax.lax.stop_gradient(step.size.astype(step.dense.L.dtype) * step.dense.L))


@jax.jit  # so that it is traced once, for the shape of a frame and for the loop
def _frame_in(system: System, step: Step, powers: Powers, tau: Array) -> tuple[Any, Array]:
    return system.frame(step, powers, (tau - step.tau) / jnp.where(step.size == 0, 1, step.size))


def march(system: System, state: State, targets: Array, control: Control) -> tuple[State, Reached]:
    """Give a frame at each target in turn, until the run fails or pauses. Infinite targets are padding.

    Calling it again with the targets that are left gives the same bits as an unbroken march.
    """
    is_small = sum(leaf.size for leaf in jax.tree.leaves(state.position.y)) < _SMALL_STATE
    return (_small_march if is_small else _large_march)(system, state, targets, control)


def _march(system: System, state: State, targets: Array, control: Control) -> tuple[State, Reached]:
    system, targets = system.prepared(), jnp.append(targets, jnp.inf)

    def is_short_of(target: Array, position: Position) -> Array:
        # Under vmap a member that has finished goes on through the loops, with the padding as its target.
        return (position.tau < target) & jnp.isfinite(target) & position.may_go_on(control)

    def step(state: State) -> State:
        position, last, gauges = try_step(system, state.position, control)
        return State(position, last, state.gauges.raised(gauges, last.tau))

    def steps_then_frames(carry: tuple[State, Array, Reached]) -> tuple[State, Array, Reached]:
        state, count, reached = carry
        position, last, gauges = jax.lax.while_loop(
            lambda state: is_short_of(targets[count], state.position), step, state
        )
        powers = _powers(last)

        def give_frame(carry: tuple[Gauges, Array, Reached]) -> tuple[Gauges, Array, Reached]:
            gauges, count, reached = carry
            frame, values = _frame_in(system, last, powers, targets[count])
            row = Reached(frame, gauges.raised(values, targets[count]), position.steps, jnp.array(True))
            return jax.tree.map(jnp.zeros_like, gauges), count + 1, with_entry(reached, row, count)

        gauges, count, reached = jax.lax.while_loop(
            lambda carry: targets[carry[1]] <= position.tau, give_frame, (gauges, count, reached)
        )
        return State(position, last, gauges), count, reached

    def unfinished(carry: tuple[State, Array, Reached]) -> Array:
        position, target = carry[0].position, targets[carry[1]]
        return (target <= position.tau) | is_short_of(target, position)

    frame, _ = jax.eval_shape(frame_at, system, state.last, targets[0])
    row = Reached(frame, state.gauges, state.position.steps, jnp.array(False))
    nothing = jax.tree.map(lambda leaf: blank((len(targets) - 1, *leaf.shape), leaf.dtype), row)
    state, _, reached = jax.lax.while_loop(unfinished, steps_then_frames, (state, jnp.int32(0), nothing))
    return state, reached


_large_march = compiled(_march)
_small_march = compiled(_march, compiler_options=LIGHT_OPTIONS)


def blank(shape: tuple[int, ...], dtype: Any) -> Array:
    """NaN, or zero for a type that has no NaN."""
    return jnp.full(shape, jnp.nan if jnp.issubdtype(dtype, jnp.inexact) else 0, dtype)
