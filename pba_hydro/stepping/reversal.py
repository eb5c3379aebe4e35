"""The reverse derivative of a march, in a fixed amount of memory however many steps it takes.

The steps are undone one by one, from the last. For each, `_retake` takes it again from the trail,
`_undo_frames` takes in the frames that it holds, and `_undo_step` pulls all that back to its start.
Each `on_x` is a cotangent: the derivative of the result by x.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from pba_hydro.harness.compiling import compiled
from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.control import Control, Position, try_step
from pba_hydro.stepping.march import LIGHT_OPTIONS, State, frame_at, starting_state, state_at
from pba_hydro.stepping.system import Step, System
from pba_hydro.stepping.tangent_map import float_vjp, floats
from pba_hydro.stepping.trail import Trail, entry, with_entry


class Reversal(NamedTuple):
    """How far the reversal has come. The step to undo next is the first that reaches `until`."""

    trail: Trail
    until: Float[Array, ""]
    on_end: tuple[Array, Any]  # tau and y after that step
    on_start: tuple[Array, Any]  # tau and y before it, as far as known
    on_system: Any


class _Batch(NamedTuple):
    """Output times that are being taken in, from the last."""

    targets: Float[Array, " time"]
    on_frames: Any
    on_targets: Float[Array, " time"]
    left: Int[Array, ""]


class _Retaken(NamedTuple):
    step: Step
    end: Position
    pull_back: Any  # from the cotangents of (tau, y) at the end and of the step, to the system, tau and y

    def holds(self, target: Array) -> Array:
        """For a time that no later step holds. The first step also holds its own start."""
        return jnp.isfinite(target) & ((target > self.step.tau) | (self.end.steps <= 1))


@compiled
def begin_reversal(system: System, fields: Fields, first: Array, last: Array) -> Reversal:
    """For a run between these two times."""
    position = starting_state(system, fields, first).position
    on_position, on_system = _zeros(((first, position.y), floats(system)))
    return Reversal(Trail.starting_at(position), last, on_position, on_position, on_system)


@functools.partial(compiled, compiler_options=LIGHT_OPTIONS, donate_argnums=(1,))
def reverse_march(
    system: System, reversal: Reversal, targets: Array, on_frames: Any, earlier: Array, control: Control
) -> tuple[Reversal, Array]:
    """Take in the cotangents of the frames at `targets`, and give those of the targets.

    Later targets must have been taken in already. `earlier` is the one before these, or −∞.
    """
    prepared, pull_back = float_vjp(lambda system: system.prepared(), system)
    batch = _Batch(targets, on_frames, jnp.zeros_like(targets), jnp.isfinite(targets).sum())
    undone, batch = jax.lax.while_loop(
        lambda carry: carry[1].left > 0,
        lambda carry: _undo_step(prepared, *carry, earlier, control),
        (reversal._replace(on_system=_zeros(floats(prepared))), batch),
    )
    on_system = _added(reversal.on_system, *pull_back(undone.on_system))
    return undone._replace(on_system=on_system), batch.on_targets


@compiled
def end_reversal(system: System, fields: Fields, on_y: Any, on_system: Any) -> tuple[Any, Fields]:
    """The cotangents of the system and of the starting fields, from that of the first `y`."""
    more, on_fields = float_vjp(lambda system, fields: system.start(fields), system, fields)[1](on_y)
    return _added(on_system, more), on_fields


@compiled
def state_before(system: System, trail: Trail, tau: Array) -> State:
    """The latest stored state from which a march gives the frame at `tau`."""
    return state_at(system, trail.latest_before(tau))


def _undo_step(
    system: System, reversal: Reversal, batch: _Batch, earlier: Array, control: Control
) -> tuple[Reversal, _Batch]:
    trail, retaken = _retake(system, reversal.trail, reversal.until, control)
    has_failed = (retaken.end.tau < reversal.until) | (retaken.end.steps == 0)
    batch, on_system, on_step = _undo_frames(system, retaken, has_failed, batch, reversal.on_system)
    more, on_tau, on_y = retaken.pull_back((reversal.on_end, on_step))
    on_start = _added(reversal.on_start, (on_tau, on_y))

    # A step that also holds frames of the next batch is undone once more, for those alone.
    is_done = ~retaken.holds(earlier)
    reversal = Reversal(
        trail=trail.without_latest(is_done),
        until=jnp.where(is_done, retaken.step.tau, reversal.until),
        on_end=jax.tree.map(lambda leaf: jnp.where(is_done, leaf, 0), on_start),
        on_start=jax.tree.map(lambda leaf: jnp.where(is_done, 0, leaf), on_start),
        on_system=_added(on_system, more),
    )
    return reversal, batch


def _undo_frames(
    system: System, retaken: _Retaken, has_failed: Array, batch: _Batch, on_system: Any
) -> tuple[_Batch, Any, Step]:
    """Take in the frames that the step holds. Gives the cotangents of the system and of the step."""

    def holds_another(carry: tuple[_Batch, Any, Step]) -> Array:
        batch, *_ = carry
        return (batch.left > 0) & retaken.holds(entry(batch.targets, batch.left - 1))

    def undo_frame(carry: tuple[_Batch, Any, Step]) -> tuple[_Batch, Any, Step]:
        batch, on_system, on_step = carry
        row = batch.left - 1
        # Where these steps fail although the run's own did not, the derivative is NaN.
        target = jnp.where(has_failed, jnp.nan, entry(batch.targets, row))
        _, pull_back = float_vjp(lambda *given: frame_at(*given)[0], system, retaken.step, target)
        more_on_system, more_on_step, on_target = pull_back(entry(batch.on_frames, row))
        batch = batch._replace(on_targets=with_entry(batch.on_targets, on_target, row), left=row)
        return batch, _added(on_system, more_on_system), _added(on_step, more_on_step)

    return jax.lax.while_loop(holds_another, undo_frame, (batch, on_system, _zeros(retaken.step)))


def _retake(system: System, trail: Trail, until: Array, control: Control) -> tuple[Trail, _Retaken]:
    """Step on from the end of `trail` until a step reaches `until`. The trail then ends at its start."""

    def go_on(carry: tuple[Array, Trail, _Retaken]) -> tuple[Array, Trail, _Retaken]:
        _, trail, _ = carry
        here = trail.latest
        retaken = _attempt(system, here, control)
        end, has_moved = retaken.end, retaken.end.steps > here.steps
        is_over = (has_moved & (end.tau >= until)) | ~end.may_go_on(control)
        keeps_here = is_over | (has_moved & trail.is_worth_keeping((until - end.tau) / end.step_size))
        return is_over, trail.moved_to(end, keeps_here).without_latest(is_over), retaken

    nothing = _zeros(_attempt.eval_shape(system, trail.latest, control))
    _, trail, retaken = jax.lax.while_loop(lambda carry: ~carry[0], go_on, (jnp.array(False), trail, nothing))
    return trail, retaken


@jax.jit  # so that it is traced once, for its shapes and for the loop
def _attempt(system: System, here: Position, control: Control) -> _Retaken:
    def take(varying: System, tau: Array, y: Any) -> tuple[Any, Any]:
        end, step, _ = try_step(eqx.combine(varying, system), here._replace(tau=tau, y=y), control)
        return ((end.tau, end.y), step), (step, end)

    _, pull_back, (step, end) = jax.vjp(take, floats(system), here.tau, here.y, has_aux=True)
    return _Retaken(step, end, pull_back)


def _zeros(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


def _added(one: Any, other: Any) -> Any:
    return jax.tree.map(jnp.add, one, other)
