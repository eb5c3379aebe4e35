"""Step control: try one step, accept or reject it, and choose the size of the next."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from pba_hydro.stepping.scheme import ERROR_ORDER
from pba_hydro.stepping.system import Status, Step, System

_SAFETY = 0.9  # aim below the allowed error, so that few steps are rejected
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 5.0  # from one step's size to the next
_MOST_FIRST_FACTOR = 20.0  # the first size is a cautious guess
_STEEPEST_TREND = 0.7  # a steeper fall in one step is more likely noise than a trend


class Control(NamedTuple):
    rtol: Array
    attempts: Int[ArrayLike, ""]  # the march pauses once the whole run has made so many
    # None for a plain run. For a derivative, whether it is by the start, whose waves the error cannot see.
    any_wave: Any = None


class Position(NamedTuple):
    """All that the next step depends on."""

    tau: Float[Array, ""]
    y: Any
    step_size: Float[Array, ""]  # to try next
    ideal_size: Float[Array, ""]  # that would have met the last step's allowance exactly
    steps: Int[Array, ""]
    rejected_steps: Int[Array, ""]
    status: Int[Array, ""]

    def may_go_on(self, control: Control) -> Array:
        return (self.status == Status.OK) & (self.steps + self.rejected_steps < control.attempts)


def try_step(system: System, position: Position, control: Control) -> tuple[Position, Step, Array]:
    """The position after one attempt, the step that was tried, and the gauges of its start.

    A `step_size` of 0 marks a `y` whose slope is not known yet. An attempt of size 0 then fills that in.
    """
    fixed_system, fixed, rtol = jax.lax.stop_gradient((system, position, control.rtol))
    is_priming, for_derivative = fixed.step_size == 0, control.any_wave is not None
    any_wave: Any = for_derivative and control.any_wave
    size = jnp.minimum(fixed.step_size, fixed_system.longest_step(fixed.tau, fixed.y, rtol, any_wave))
    size = jnp.where(is_priming, 0, (fixed.tau + size) - fixed.tau)

    attempt = system.attempt(position.tau, position.y, size, rtol, for_derivative)
    error = jax.lax.stop_gradient(attempt.error)
    accepted = (error <= 1) & (attempt.status == Status.OK)

    next_size, ideal_size = _next_size(fixed, size, error, accepted)
    next_size = jnp.where(is_priming & accepted, rtol ** (1 / ERROR_ORDER), next_size)
    can_move = next_size >= 4 * jnp.finfo(size.dtype).eps * jnp.maximum(fixed.tau, 1)
    stall = jnp.where(jnp.isfinite(error), Status.STEP_TOO_SMALL, Status.NOT_FINITE)
    status = jnp.where(can_move | (attempt.status != Status.OK), attempt.status, stall)
    after = Position(
        tau=jnp.where(accepted, position.tau + size, position.tau),
        y=jax.tree.map(lambda new, old: jnp.where(accepted, new, old), attempt.y, position.y),
        step_size=next_size,
        ideal_size=jnp.where(accepted, ideal_size, fixed.ideal_size),
        steps=position.steps + accepted,
        rejected_steps=position.rejected_steps + ~accepted,
        status=status.astype(jnp.int32),
    )
    return after, Step(position.tau, size, position.y, attempt.dense), attempt.gauges


def _next_size(before: Position, size: Array, error: Array, accepted: Array) -> tuple[Array, Array]:
    """The size to try next, and the one that would have met this step's allowance exactly."""
    most = jnp.where(before.steps == 1, _MOST_FIRST_FACTOR, _MOST_FACTOR)
    ideal = size * jnp.where(error >= 0, jnp.minimum(error ** (-1 / ERROR_ORDER), 2 * most), 0)
    # Where the ideal size is falling it will go on falling, and to expect that saves rejected steps.
    is_falling = accepted & (ideal < before.ideal_size)
    trend = jnp.where(is_falling, jnp.maximum(ideal / before.ideal_size, _STEEPEST_TREND), 1)
    return jnp.clip(_SAFETY * trend * ideal, _LEAST_FACTOR * size, most * size), ideal
