"""A whole run of any `System` as one pure function, with its derivatives. No physics.

The derivative rules stand outside every `jit`. So a plain call, `jax.jvp` and `jax.grad` all reach the
compiled marches with known values, and those do not depend on the number of output times.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from pba_hydro.harness.arguments import as_times, checked, whole_number
from pba_hydro.harness.arrays import array_module, is_traced, on_host
from pba_hydro.harness.compiling import compiled
from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.batches import (
    batch_size,
    filled,
    in_batches,
    staged_when_traced,
)
from pba_hydro.stepping.control import Control
from pba_hydro.stepping.march import State, march, starting_state
from pba_hydro.stepping.observing import Observer, observed, observed_backwards, observed_forwards
from pba_hydro.stepping.reversal import Reversal, begin_reversal, end_reversal, reverse_march, state_before
from pba_hydro.stepping.system import Status, System
from pba_hydro.stepping.tangent_map import float_jvp, floats, output_tangents

MAX_STEPS = 100_000
# Derivatives may take shorter steps, so they must not be held to the limit that the run itself met.
_MORE_STEPS_FOR_DERIVATIVES = 10 * MAX_STEPS


class Problem(NamedTuple):
    system: System
    fields: Fields
    tau: Float[Array, " time"]
    rtol: Float[Array, ""]
    max_steps: Int[Array, ""]


class Record(NamedTuple):
    """After a failure the frames past `tau_reached` are NaN."""

    frames: Any
    gauges: Float[Array, "time gauge"]  # the largest since the frame before
    steps: Int[Array, ""]
    rejected_steps: Int[Array, ""]
    status: Int[Array, ""]
    tau_reached: Float[Array, ""]


class _Point(NamedTuple):
    """Where a derivative is taken."""

    problem: Problem
    observer: Observer | None
    tau_reached: Any
    varies_start: Any


def posed(system: System, fields: Fields, tau: Any, rtol: Any, max_steps: int) -> Problem:
    """Check the arguments that every run has, and put them in the form that compiled code takes."""
    rtol = checked("rtol", rtol, "between 0 and 1", lambda r: (r > 0) & (r < 1), scalar=True)
    attempts: Any = np.int32(min(whole_number("max_steps", max_steps, minimum=1), 10**8))
    return Problem(system, fields, as_times(tau), rtol, attempts)


def failure_message(system: System, status: int, tau: float) -> str:
    return f"the run broke down at tau = {tau:.6g}: {system.failure(status)}."


def integrate(
    problem: Problem, throw: bool = True, observe: Callable[..., Any] | Observer | None = None
) -> Record:
    """The frames at `problem.tau`, or in their place `observe(tau, frame)` of each."""
    if not (observe is None or isinstance(observe, Observer)):
        observe = Observer(observe, problem.system, problem.fields)
    return _integrate((problem, observe), throw=throw)


def each_frame(problem: Problem) -> Iterator[Any]:
    """The frames one by one as NumPy arrays, and NaN after a failure, for a caller that keeps none."""
    system, fields, tau, rtol, max_steps = problem
    times, size = np.asarray(tau), batch_size(fields)
    state = starting_state(system, fields, times[0])
    for first in range(0, len(times), size):
        targets = times[first : first + size]
        state, reached = march(system, state, filled(targets, None, size)[0], Control(rtol, max_steps))
        frames = jax.tree.map(np.asarray, reached.frames)
        for row in range(len(targets)):
            yield jax.tree.map(lambda leaf, row=row: leaf[row], frames)


@eqx.filter_custom_jvp
def _integrate(point: tuple[Problem, Observer | None], *, throw: bool) -> Record:
    record, system = _run(*point), point[0].system
    if throw and is_traced(record.status):
        # Derivatives use `tau_reached`, so this check stays in a program that gives them alone.
        messages = [f"the run broke down: {system.failure(status)}." for status in Status]
        return eqx.branched_error_if(record, record.status != Status.OK, record.status, messages)
    if throw and record.status.item():
        message = failure_message(system, record.status.item(), record.tau_reached.item())
        raise RuntimeError(f"{message} Pass throw=False to get the frames before that.")
    return record


@_integrate.def_jvp
def _integrate_jvp(primals: tuple[Any], tangents: tuple[Any], *, throw: bool) -> tuple[Record, Record]:
    record = _integrate(*primals, throw=throw)
    (problem, observer), (d_problem, d_observer) = *primals, *tangents
    varies_start = np.bool_(bool(jax.tree.leaves(d_problem.fields)))
    point = _Point(problem, observer, record.tau_reached, varies_start)
    tangent = _Point(d_problem, d_observer, None, None)
    return record, Record(output_tangents(_push, _pull, point, tangent, record.frames), *[None] * 5)  # type: ignore[arg-type]


@staged_when_traced
def _run(problem: Problem, observer: Observer | None) -> Record:
    system, tau = problem.system, on_host(problem.tau)
    control = Control(problem.rtol, problem.max_steps)

    def batch(state: State, targets: Array, _: Any) -> tuple[State, Any]:
        state, (frames, gauges, _steps, is_reached) = march(system, state, targets, control)
        frames = frames if observer is None else observed(observer, targets, frames, is_reached)
        return state, (frames, gauges.largest)

    start = starting_state(system, problem.fields, tau[0])
    state, (frames, gauges) = in_batches(batch, start, batch_size(problem.fields), tau)
    end = state.position
    reached, status = on_host(end.tau), on_host(end.status)
    xp = array_module(reached, tau)
    # The last step overshoots the end, and what happens there is of no account.
    status = xp.where(reached >= tau[-1], Status.OK, xp.where(status, status, Status.MAX_STEPS))
    status, reached = jax.device_put(status.astype(np.int32)), jax.device_put(xp.minimum(reached, tau[-1]))
    return Record(frames, gauges, end.steps, end.rejected_steps, status, reached)


def _for_derivatives(point: _Point) -> tuple[Array, Control]:
    """The output times that the run itself reached, with infinity for the others, and the step control."""
    _, _, tau, rtol, max_steps = point.problem
    tau, reached = on_host(tau), on_host(point.tau_reached)
    control = Control(rtol, on_host(max_steps) + _MORE_STEPS_FOR_DERIVATIVES, point.varies_start)
    return array_module(tau, reached).where(tau <= reached, tau, np.inf), control


@compiled
def _start_forwards(arguments: tuple, tangents: tuple) -> tuple[State, State]:
    return float_jvp(starting_state, arguments, tangents)


@compiled
def _march_forwards(arguments: tuple, tangents: tuple, control: Control) -> tuple[Any, Any]:
    return float_jvp(
        lambda system, state, targets: march(system, state, targets, control), arguments, tangents
    )


@staged_when_traced
def _push(point: _Point, tangent: _Point) -> Any:
    """The tangent of the frames. Each `d_x` is the tangent of x."""
    (problem, observer, *_), (d_problem, d_observer, *_) = point, tangent
    tau, control = _for_derivatives(point)
    d_tau = on_host(d_problem.tau)

    def batch(carry: tuple[State, State], targets: Array, d_targets: Array) -> tuple[Any, Any]:
        (state, found), (d_state, d_found) = _march_forwards(
            (problem.system, carry[0], targets), (d_problem.system, carry[1], d_targets), control
        )
        d_frames = d_found.frames
        if observer is not None:
            d_frames = observed_forwards(
                (observer, targets, found.frames), (d_observer, d_targets, d_frames), found.is_reached
            )
        # A derivative that fails where the run did not is NaN, and not zero.
        is_lost = array_module(targets).isfinite(targets) & ~on_host(found.is_reached)
        return (state, d_state), jax.tree.map(lambda leaf: _nan_where(is_lost, on_host(leaf)), d_frames)

    start = _start_forwards(
        (problem.system, problem.fields, tau[0]), (d_problem.system, d_problem.fields, d_tau[0])
    )
    return in_batches(batch, start, batch_size(problem.fields), tau, d_tau)[1]


def _nan_where(is_lost: Array, series: Array) -> Array:
    return array_module(is_lost, series).where(is_lost.reshape(-1, *[1] * (series.ndim - 1)), np.nan, series)


@staged_when_traced
def _pull(point: _Point, on_frames: Any) -> _Point:
    """The cotangent of the point. Each `on_x` is the cotangent of x."""
    problem, observer, *_ = point
    system, (tau, control) = problem.system, _for_derivatives(point)
    xp = array_module(tau)

    def batch(carry: tuple[Reversal, Any], targets: Array, series: tuple[Array, Any]) -> tuple[Any, Any]:
        (reversal, on_observer), (earlier, on_frames), on_times = carry, series, _zeros_like(targets)
        if observer is not None:  # the frames were not kept, so they are made again
            state = state_before(system, reversal.trail, targets[0])
            _, found = march(system, state, targets, control)
            on_observer, on_times, on_frames = observed_backwards(
                (observer, targets, found.frames), found.is_reached, on_frames, on_observer
            )
        reversal, on_targets = reverse_march(system, reversal, targets, on_frames, earlier[0], control)
        return (reversal, on_observer), on_host(on_targets) + on_host(on_times)

    last = xp.where(xp.isfinite(tau), tau, tau[0]).max()
    start = begin_reversal(system, problem.fields, tau[0], last), jax.tree.map(_zeros_like, floats(observer))
    series = xp.pad(tau[:-1], (1, 0), constant_values=-np.inf), on_frames
    (reversal, on_observer), on_tau = in_batches(batch, start, batch_size(problem.fields), tau, series, True)
    on_first, on_y = reversal.on_end
    on_system, on_fields = end_reversal(system, problem.fields, on_y, reversal.on_system)
    on_tau = jax.device_put(on_host(on_tau) + on_host(on_first) * (np.arange(len(tau)) == 0))
    on_problem = Problem(on_system, on_fields, on_tau, _zeros_like(problem.rtol), None)  # type: ignore[arg-type]
    return _Point(on_problem, on_observer, None, None)


def _zeros_like(value: Any) -> Any:
    return np.zeros(np.shape(value), jax.typeof(value).dtype)
