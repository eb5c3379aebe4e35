"""Adaptive steps for any system of equations, and the march through the output times. No physics.

Output times never end a step. Each frame is interpolated in the step that holds it, so the steps of a run
are the same whatever its output times are, and wherever it pauses.
"""

import abc
import enum
import functools
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from pba_hydro.harness.arrays import is_traced
from pba_hydro.harness.compiling import QUICK, compiled
from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.samples import Samples

_SAFETY = 0.9  # aim below the allowed error, so that few steps are rejected
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 5.0  # from one step's size to the next
_MOST_FIRST_FACTOR = 20.0  # the first size is a cautious guess
_STEEPEST_TREND = 0.7  # a steeper fall in one step is more likely noise than a trend
# Where compiling takes longer than running, a lower level saves a quarter of it.
LIGHT_OPTIONS = {**QUICK, "xla_backend_optimization_level": 1}
_SMALL_STATE = 2**14  # numbers in the unknowns: the hydrodynamic ones up to about 90²


class Status(enum.IntEnum):
    """How a run ended. Only the kinetic solver gives `TRUNCATION`."""

    OK = 0
    MAX_STEPS = 1
    STEP_TOO_SMALL = 2
    NOT_FINITE = 3
    TRUNCATION = 4


class Attempt(NamedTuple):
    """What a system makes of one try at a step."""

    y: Any  # at the step's end
    error: Float[Array, ""]  # over its allowance, so up to 1 is accepted. NaN after an overflow
    dense: Any  # what `System.frame` needs to interpolate in this step
    gauges: Float[Array, " gauge"]  # of the state at the step's start
    status: ArrayLike = 0  # any other `Status` than OK discards the step and ends the run


class Step(NamedTuple):
    """A step that has been tried, from `y` at `tau`."""

    tau: Float[Array, ""]
    size: Float[Array, ""]
    y: Any
    dense: Any


class System(eqx.Module):
    """Equations together with a scheme. The unknowns `y` are any pytree of real or complex arrays.

    `attempt` and `frame` must allow reverse differentiation, so they hold no `while_loop` on its path.
    """

    error_order: ClassVar[int]
    """The error estimate of a step of size h is proportional to h to this power."""
    gauge_count: ClassVar[int] = 0
    """Gauges are numbers, never negative, whose largest values are kept for warnings."""
    reuses_last_stage: ClassVar[bool] = False
    """Whether `y` carries its own slope. The first attempt then has size 0, and only fills that in."""
    failures: ClassVar[Mapping[Status, str]] = {
        Status.MAX_STEPS: "it used up max_steps. Raise max_steps, or loosen rtol",
        Status.STEP_TOO_SMALL: (
            "the step size fell to nothing, as the fields blow up. Refine the grid or lower the amplitude; "
            "if you set coefficients, check that they damp short waves"
        ),
        Status.NOT_FINITE: (
            "the fields or the mean free path overflowed. Refine the grid, lower the amplitude or end "
            "earlier; if you set coefficients, check that they damp short waves"
        ),
    }

    @abc.abstractmethod
    def start(self, fields: Fields) -> Any:
        """The unknowns `y`."""

    @abc.abstractmethod
    def resting(self, y: Any) -> Any:
        """The `dense` of a step that has not moved, whose frame at fraction 0 shows `y`."""

    @abc.abstractmethod
    def attempt(self, tau: Array, y: Any, size: Array, rtol: Array) -> Attempt: ...

    @abc.abstractmethod
    def frame(self, step: Step, fraction: Array) -> tuple[Any, Float[Array, " gauge"]]:
        """The output at `fraction` of an `interpolant`, as any pytree of real arrays, and its gauges."""

    def interpolant(self, step: Step) -> Step:
        """`step`, with the work done that all its frames share."""
        return step

    def takes_samples(self) -> bool:
        """Whether crowded output times are served from `Samples`. A frame must then be `Fields`."""
        return False

    def prepared(self) -> Self:
        """With any tables that all steps share. `attempt`, `frame` and `longest_step` are called on this."""
        return self

    def longest_step(self, tau: Array, y: Any, rtol: Array, any_wave: Array) -> ArrayLike:
        """A limit besides the error's. `any_wave` asks for a step that would follow waves which `y` lacks."""
        return jnp.inf

    def failure(self, status: int) -> str:
        return {**System.failures, **self.failures}.get(Status(status), Status(status).name)


class Control(NamedTuple):
    rtol: Array
    attempts: Int[ArrayLike, ""]  # the march pauses once the whole run has made so many
    any_wave: Any  # set for derivatives, whose own waves the error estimate cannot see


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
    samples: Samples | None = None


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


def with_samples(system: System, fields: Fields, state: State) -> State:
    """Not under a transformation: `vmap` would make every frame in both ways, and compile for longer."""
    if is_traced(state) or not system.takes_samples():
        return state
    return state._replace(samples=Samples.none(fields, state.gauges.largest))


def first_state(system: System, fields: Fields, tau: Array) -> State:
    """What a march that gives frames sets out from."""
    return with_samples(system, fields, starting_state(system, fields, tau))


def try_step(system: System, position: Position, control: Control) -> tuple[Position, Step, Array]:
    """The position after one attempt, the step that was tried, and the gauges of its start.

    A `step_size` of 0 marks a run that has yet to take a step.
    """
    constant, (tau, y, proposal, *_), rtol = jax.lax.stop_gradient((system, position, control.rtol))
    first_size = rtol ** (1 / system.error_order)
    is_priming = (proposal == 0) & system.reuses_last_stage
    proposal = jnp.where(proposal == 0, first_size, proposal)
    size = jnp.minimum(proposal, constant.longest_step(tau, y, rtol, control.any_wave))
    size = jnp.where(is_priming, 0, (tau + size) - tau)

    attempt = system.attempt(position.tau, position.y, size, rtol)
    error = jax.lax.stop_gradient(attempt.error)
    accepted = (error <= 1) & (attempt.status == Status.OK)
    most = jnp.where(position.steps == system.reuses_last_stage, _MOST_FIRST_FACTOR, _MOST_FACTOR)
    ideal = size * jnp.where(error >= 0, jnp.minimum(error ** (-1 / system.error_order), 2 * most), 0)
    # Where the ideal size is falling it will go on falling, and to expect that saves rejected steps.
    last_ideal = jax.lax.stop_gradient(position.ideal_size)
    trend = jnp.where(accepted & (ideal < last_ideal), jnp.maximum(ideal / last_ideal, _STEEPEST_TREND), 1)
    next_size = jnp.clip(_SAFETY * trend * ideal, _LEAST_FACTOR * size, most * size)
    next_size = jnp.where(is_priming & accepted, proposal, next_size)
    can_move = next_size >= 4 * jnp.finfo(tau.dtype).eps * jnp.maximum(tau, 1)
    stall = jnp.where(jnp.isfinite(error), Status.STEP_TOO_SMALL, Status.NOT_FINITE)
    status = jnp.where(can_move | (attempt.status != Status.OK), attempt.status, stall)
    after = Position(
        jnp.where(accepted, position.tau + size, position.tau),
        jax.tree.map(lambda new, old: jnp.where(accepted, new, old), attempt.y, position.y),
        next_size,
        jnp.where(accepted, ideal, last_ideal),
        position.steps + accepted,
        position.rejected_steps + ~accepted,
        status.astype(jnp.int32),
    )
    return after, Step(position.tau, size, position.y, attempt.dense), attempt.gauges


def frame_at(system: System, step: Step, tau: Array) -> tuple[Any, Array]:
    return _frame_in(system, system.interpolant(step), tau)


def _frame_in(system: System, step: Step, tau: Array) -> tuple[Any, Array]:
    return system.frame(step, (tau - step.tau) / jnp.where(step.size == 0, 1, step.size))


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
        position, last, gauges, _ = jax.lax.while_loop(
            lambda state: is_short_of(targets[count], state.position), step, state._replace(samples=None)
        )
        from_modes = functools.partial(frame_of, system, interpolant_of(system, last))

        def give(carry: tuple[Gauges, Any, Array, Reached]) -> tuple[Gauges, Any, Array, Reached]:
            gauges, samples, count, reached = carry
            target = targets[count]
            samples, (frame, values), is_given = (
                samples.towards(target, last.tau, last.size, from_modes, control.rtol, precision)
                if samples
                else (None, from_modes(target), True)
            )
            # A sample holds the target's row only until the frame itself comes.
            entry = Reached(frame, gauges.raised(values, target), position.steps, jnp.array(True))
            reached = jax.tree.map(
                lambda all_, one: jax.lax.dynamic_update_index_in_dim(all_, one, count, 0), reached, entry
            )
            gauges = jax.tree.map(lambda leaf: jnp.where(is_given, 0, leaf), gauges)
            return gauges, samples, count + is_given, reached

        gauges, samples, count, reached = jax.lax.while_loop(
            lambda carry: targets[carry[2]] <= position.tau, give, (gauges, state.samples, count, reached)
        )
        return State(position, last, gauges, samples), count, reached

    def unfinished(carry: tuple[State, Array, Reached]) -> Array:
        position, target = carry[0].position, targets[carry[1]]
        return (target <= position.tau) | is_short_of(target, position)

    # Jitted, so that they are traced once, for the frame's shape and for the loop.
    interpolant_of, frame_of = jax.jit(type(system).interpolant), jax.jit(_frame_in)
    frame, _ = frame_of.eval_shape(system, interpolant_of.eval_shape(system, state.last), targets[0])
    precision = float(jnp.finfo(jax.tree.leaves(state.position.y)[0].dtype).eps)
    entry = Reached(frame, state.gauges, state.position.steps, jnp.array(False))
    nothing = jax.tree.map(lambda leaf: blank((len(targets) - 1, *leaf.shape), leaf.dtype), entry)
    state, _, reached = jax.lax.while_loop(unfinished, steps_then_frames, (state, jnp.int32(0), nothing))
    return state, reached


_large_march = compiled(_march)
_small_march = compiled(_march, compiler_options=LIGHT_OPTIONS)


def blank(shape: tuple[int, ...], dtype: Any) -> Array:
    """NaN, or zero for a type that has no NaN."""
    return jnp.full(shape, jnp.nan if jnp.issubdtype(dtype, jnp.inexact) else 0, dtype)
