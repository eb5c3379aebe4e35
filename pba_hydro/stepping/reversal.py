"""The reverse derivative of a march, in a fixed amount of memory however many steps it takes.

The steps are undone one by one, from the last. Each needs the position at its start, and only a few
positions are stored, so the others are computed again from the nearest stored one before them.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from pba_hydro.harness.compiling import compiled
from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.march import (
    LIGHT_OPTIONS,
    Control,
    Position,
    State,
    Step,
    System,
    frame_at,
    starting_state,
    state_at,
    try_step,
)
from pba_hydro.stepping.tangent_map import float_vjp, floats

STORED_POSITIONS = 48
_UNKNOWN = 2**30  # the number of the last step, until it has been found


class Stack(NamedTuple):
    """Stored positions, in order of time. The one at `top` is the latest."""

    positions: Position
    top: Int[Array, ""]

    def at(self, slot: Array) -> Position:
        return jax.tree.map(lambda leaf: _entry(leaf, slot), self.positions)


class Reversal(NamedTuple):
    """How far the reversal has come. Each `on_x` is a cotangent: the derivative of the result by x."""

    stack: Stack
    number: Int[Array, ""]  # of the step being undone, counting from 1
    on_end: tuple[Array, Any]  # tau and y after that step
    on_start: tuple[Array, Any]  # tau and y before it, as far as known
    on_system: Any


@compiled
def begin_reversal(system: System, fields: Fields, tau: Array) -> Reversal:
    position = starting_state(system, fields, tau).position
    positions = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (STORED_POSITIONS, *leaf.shape)), position)
    on_position, on_system = _zeros(((tau, position.y), floats(system)))
    return Reversal(Stack(positions, jnp.int32(0)), jnp.int32(_UNKNOWN), on_position, on_position, on_system)


@functools.partial(compiled, compiler_options=LIGHT_OPTIONS, donate_argnums=(1,))
def reverse_march(
    system: System, reversal: Reversal, targets: Array, on_frames: Any, earlier: Array, control: Control
) -> tuple[Reversal, Array]:
    """Take in the cotangents of the frames at `targets`, and give those of the targets.

    Later targets must have been taken in already. `earlier` is the one before these, or −∞.
    """
    ready, unprepare = float_vjp(lambda system: system.prepared(), system)
    final = jnp.where(jnp.isfinite(targets), targets, -jnp.inf).max()

    def undo_step(carry: tuple[Reversal, Any, Array, Array]) -> tuple[Reversal, Any, Array, Array]:
        reversal, on_ready, left, on_targets = carry
        stack, (end, step), untake = _retaken(ready, reversal.stack, reversal.number, final, control)
        has_failed = (reversal.number == _UNKNOWN) & ((end.tau < final) | (end.steps == 0))

        def holds(target: Array) -> Array:
            return jnp.isfinite(target) & ((target > step.tau) | (end.steps <= 1))

        def undo_frame(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            so_far, left, on_targets = carry
            target, on_frame = jax.tree.map(lambda leaf: _entry(leaf, left - 1), (targets, on_frames))
            # Where these steps fail although the run's own did not, the derivative is NaN.
            target = jnp.where(has_failed, jnp.nan, target)
            *more, on_target = float_vjp(lambda *given: frame_at(*given)[0], ready, step, target)[1](on_frame)
            return _added(so_far, more), left - 1, _with_entry(on_targets, on_target, left - 1)

        (on_ready, on_step), left, on_targets = jax.lax.while_loop(
            lambda carry: (carry[1] > 0) & holds(_entry(targets, carry[1] - 1)),
            undo_frame,
            ([on_ready, _zeros(step)], left, on_targets),
        )
        more, *on_start = untake((reversal.on_end, on_step))
        on_start = _added(reversal.on_start, tuple(on_start))
        # A step that also holds earlier frames is undone once more for those, in the next call.
        done = ~holds(earlier)
        reversal = Reversal(
            stack._replace(top=stack.top - done),
            end.steps - done,
            jax.tree.map(lambda leaf: jnp.where(done, leaf, 0), on_start),
            jax.tree.map(lambda leaf: jnp.where(done, 0, leaf), on_start),
            reversal.on_system,
        )
        return reversal, _added(on_ready, more), left, on_targets

    start = reversal, _zeros(floats(ready)), jnp.isfinite(targets).sum(), jnp.zeros_like(targets)
    reversal, on_ready, _, on_targets = jax.lax.while_loop(lambda carry: carry[2] > 0, undo_step, start)
    return reversal._replace(on_system=_added(reversal.on_system, *unprepare(on_ready))), on_targets


@compiled
def end_reversal(system: System, fields: Fields, on_y: Any, on_system: Any) -> tuple[Any, Fields]:
    """The cotangents of the system and of the starting fields, from that of the first `y`."""
    more, on_fields = float_vjp(lambda system, fields: system.start(fields), system, fields)[1](on_y)
    return _added(on_system, more), on_fields


@compiled
def state_before(system: System, stack: Stack, tau: Array) -> State:
    """The latest stored state from which a march gives the frame at `tau`."""
    slots = jnp.arange(STORED_POSITIONS)
    slot = jnp.where((slots <= stack.top) & (stack.positions.tau < tau), slots, 0).max()
    return state_at(system, stack.at(slot))


def _retaken(
    system: System, stack: Stack, number: Array, final: Array, control: Control
) -> tuple[Stack, tuple[Position, Step], Any]:
    """Step on from the top of `stack` through step `number` or, while that is unknown, as far as `final`.

    Gives the stack with that step's start on top, the step's end with the step itself, and its pullback.
    """

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def attempt(system: System, here: Position, control: Control) -> tuple[tuple[Position, Step], Any]:
        def take(varying: System, tau: Array, y: Any) -> tuple[Any, tuple[Position, Step]]:
            after, step, _ = try_step(eqx.combine(varying, system), here._replace(tau=tau, y=y), control)
            return ((after.tau, after.y), step), (after, step)

        _, untake, taken = jax.vjp(take, floats(system), here.tau, here.y, has_aux=True)
        return taken, untake

    def advance(carry: tuple[Stack, Array, Any]) -> tuple[Stack, Array, Any]:
        stack = carry[0]
        here, free = stack.at(stack.top), STORED_POSITIONS - 1 - stack.top
        (after, step), untake = attempt(system, here, control)
        moved = after.steps > here.steps
        arrived = moved & jnp.where(number == _UNKNOWN, after.tau >= final, after.steps >= number)
        is_over = arrived | ~after.may_go_on(control)
        # Gaps that shrink with the free slots let the last free slots hold each gap whole, in its turn.
        gap = here.steps - stack.positions.steps[stack.top - 1]
        ahead = jnp.where(number == _UNKNOWN, (final - here.tau) / after.step_size, number - after.steps)
        keeps_here = is_over | (moved & ((stack.top == 0) | (gap * (free - 1) >= 2 * ahead)) & (free > 1))
        slot = stack.top + keeps_here
        positions = jax.tree.map(lambda leaf, one: _with_entry(leaf, one, slot), stack.positions, after)
        return Stack(positions, slot - is_over), is_over, ((after, step), untake)

    nothing = _zeros(attempt.eval_shape(system, stack.at(stack.top), control))
    stack, _, (taken, untake) = jax.lax.while_loop(
        lambda carry: ~carry[1], advance, (stack, jnp.array(False), nothing)
    )
    return stack, taken, untake


def _entry(series: Array, index: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(series, index, 0, keepdims=False, allow_negative_indices=False)


def _with_entry(series: Array, entry: Array, index: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(series, entry, index, 0, allow_negative_indices=False)


def _zeros(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


def _added(one: Any, other: Any) -> Any:
    return jax.tree.map(jnp.add, one, other)
