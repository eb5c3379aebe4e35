"""The reverse derivative of a march, in a fixed amount of memory however many steps it takes.

The steps are undone one by one, from the last. Each needs the position at its start, and only a few
positions are stored, so the others are computed again from the nearest stored one before them.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from dsmc.harness.compiling import compiled
from pba_hydro.problem.fields import Fields
from pba_hydro.spectral.derivatives import float_vjp, floats
from pba_hydro.spectral.stepping import (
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

STORED_POSITIONS = 48
_UNKNOWN = 2**30  # the number of the last step, until it has been found


class Stack(NamedTuple):
    """Stored positions, in order of time. The one at `top` is the latest."""

    positions: Position
    sizes: Float[Array, " slot"]  # of the step that led to each
    top: Int[Array, ""]

    def at(self, slot: Array) -> Position:
        return jax.tree.map(lambda leaf: jax.lax.dynamic_index_in_dim(leaf, slot, 0, False), self.positions)


class Reversal(NamedTuple):
    """How far the reversal has come. Each `on_x` is a cotangent: the derivative of the result by x."""

    stack: Stack
    number: Int[Array, ""]  # of the step being undone, which is the count of steps before it
    size: Float[Array, ""]  # of that step
    on_end: tuple[Array, Any]  # tau and y after that step
    on_start: tuple[Array, Any]  # tau and y before it, as far as known
    on_system: Any


@compiled
def begin_reversal(system: System, fields: Fields, tau: Array) -> Reversal:
    position = starting_state(system, fields, tau).position
    positions = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (STORED_POSITIONS, *leaf.shape)), position)
    stack = Stack(positions, jnp.zeros(STORED_POSITIONS, tau.dtype), jnp.int32(0))
    on_position, on_system = _zeros(((tau, position.y), floats(system)))
    return Reversal(stack, jnp.int32(_UNKNOWN), jnp.zeros_like(tau), on_position, on_position, on_system)


@functools.partial(compiled, donate_argnums=1)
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
        stack = _advanced(ready, reversal.stack, reversal.number, final, control)
        position = stack.at(stack.top)
        # The first turn only finds the end, and undoes a step of no size there. If it fails, all is NaN.
        size = jnp.where((reversal.number == _UNKNOWN) & (position.tau < final), jnp.nan, reversal.size)

        def take(ready: System, tau: Array, y: Any) -> tuple[tuple[Array, Any], Step]:
            attempt = ready.attempt(tau, y, size, control.rtol)
            return (tau + size, attempt.y), Step(tau, size, y, attempt.dense)

        def holds(target: Array) -> Array:
            return (target > position.tau) | ((position.steps == 0) & jnp.isfinite(target))

        (_, step), untake = float_vjp(take, ready, position.tau, position.y)

        def undo_frame(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            so_far, left, on_targets = carry
            _, unframe = float_vjp(lambda *given: frame_at(*given)[0], ready, step, targets[left - 1])
            *more, on_target = unframe(jax.tree.map(lambda leaf: leaf[left - 1], on_frames))
            return _added(so_far, more), left - 1, on_targets.at[left - 1].set(on_target)

        (on_ready, on_step), left, on_targets = jax.lax.while_loop(
            lambda carry: (carry[1] > 0) & holds(targets[carry[1] - 1]),
            undo_frame,
            ([on_ready, _zeros(step)], left, on_targets),
        )
        more, on_tau, on_y = untake((reversal.on_end, on_step))
        on_start = _added(reversal.on_start, (on_tau, on_y))
        # A step that also holds earlier frames is undone once more for those, in the next call.
        done = ~holds(earlier)
        reversal = Reversal(
            stack._replace(top=stack.top - done),
            position.steps - done,
            jnp.where(done, stack.sizes[stack.top], size),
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
    return state_at(
        system, stack.at(jnp.where((slots <= stack.top) & (stack.positions.tau < tau), slots, 0).max())
    )


def _advanced(system: System, stack: Stack, number: Array, final: Array, control: Control) -> Stack:
    """With the start of step `number` on top or, while that is unknown, the first position past `final`."""

    def is_short(stack: Stack) -> Array:
        here = stack.at(stack.top)
        return jnp.where(number == _UNKNOWN, here.tau < final, here.steps < number) & here.may_go_on(control)

    def advance(stack: Stack) -> Stack:
        here, free = stack.at(stack.top), STORED_POSITIONS - 1 - stack.top
        after, step, _ = try_step(system, here, control)
        moved = after.steps > here.steps
        # Gaps that shrink with the free slots let the last free slots hold each gap whole, in its turn.
        gap = here.steps - stack.positions.steps[stack.top - 1]
        ahead = jnp.where(number == _UNKNOWN, (final - here.tau) / after.step_size, number - here.steps)
        top = stack.top + (moved & (free > 0) & ((stack.top == 0) | (gap * free >= 2 * ahead)))
        entry = after, jnp.where(moved, step.size, stack.sizes[top])
        positions, sizes = jax.tree.map(
            lambda all_, one: jax.lax.dynamic_update_index_in_dim(all_, one, top, 0), stack[:2], entry
        )
        return Stack(positions, sizes, top)

    return jax.lax.while_loop(is_short, advance, stack)


def _zeros(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


def _added(one: Any, other: Any) -> Any:
    return jax.tree.map(jnp.add, one, other)
