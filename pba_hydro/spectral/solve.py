"""`solve` and `solve_linear`: pure functions from a start to the fields at the output times."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dsmc.harness.arguments import as_times, checked, float_type, is_traced, whole_number
from pba_hydro.problem.box import Box, require_room
from pba_hydro.problem.fields import Fields, checked_fields
from pba_hydro.spectral.derivatives import output_tangents
from pba_hydro.spectral.equations import Equations, LinearEquations, NonlinearEquations
from pba_hydro.spectral.slabs import grid_on
from pba_hydro.spectral.stepping import State, Status, march, starting_state
from pba_hydro.theory.gas import Gas

MAX_STEPS = 100_000

FAILURES = {
    Status.MAX_STEPS: "it used up max_steps. Raise max_steps, or loosen rtol",
    Status.STEP_TOO_SMALL: (
        "the step size fell to nothing, as the fields blow up. Refine the grid or lower the amplitude; "
        "if you set coefficients, check that they damp short waves"
    ),
    Status.NOT_FINITE: (
        "the fields or the mean free path overflowed. Refine the grid, lower the amplitude or end earlier; "
        "if you set coefficients, check that they damp short waves"
    ),
}


class Solution(eqx.Module):
    """`fields` has time as its first axis. After a failure the frames past `tau_reached` are NaN."""

    tau: Float[Array, " time"]
    fields: Fields
    steps: Int[Array, ""]
    rejected_steps: Int[Array, ""]
    status: Int[Array, ""]
    tau_reached: Float[Array, ""]


class Problem(NamedTuple):
    equations: Equations
    fields: Fields
    tau: Float[Array, " time"]
    rtol: Float[Array, ""]
    max_steps: Int[Array, ""]


def solve(
    gas: Gas,
    box: Box,
    fields: Fields,
    tau: Any,
    rtol: Any = 1e-6,
    *,
    max_steps: int = MAX_STEPS,
    throw: bool = True,
    dtype: Any = None,
    devices: Sequence[jax.Device] | None = None,
) -> Solution:
    """Integrate the nonlinear equations. Works under `jit`, `vmap`, `grad` and `jvp`.

    Being pure, it never warns: `simulate` is the one that watches resolution and the Knudsen number.

    Args:
        gas, box: the gas and its periodic box.
        fields: the state at `tau[0]`. Modes beyond `box.highest_modes` are dropped.
        tau: the output times, increasing.
        rtol: the error allowed, relative to the fields' departure from a uniform state.
        max_steps: attempts at a step, after which the run fails.
        throw: whether a failure raises. If False, read `.status`, which is per member under `vmap`.
        dtype: "float32" to step in single precision.
        devices: split the box in slabs across these, for example `jax.devices()`.
    """
    problem = pose(NonlinearEquations, gas, box, fields, tau, rtol, max_steps, dtype, devices)
    return _solved(problem, throw)


def solve_linear(
    gas: Gas,
    box: Box,
    fields: Fields,
    tau: Any,
    rtol: Any = 1e-9,
    *,
    max_steps: int = MAX_STEPS,
    throw: bool = True,
) -> Solution:
    """As `solve`, but each mode of N − 1, w and Θ − 1 follows the dispersion matrix alone."""
    return _solved(pose(LinearEquations, gas, box, fields, tau, rtol, max_steps), throw)


def pose(
    kind: type[Equations],
    gas: Gas,
    box: Box,
    fields: Fields,
    tau: Any,
    rtol: Any,
    max_steps: int,
    dtype: Any = None,
    devices: Sequence[jax.Device] | None = None,
) -> Problem:
    """Check a run's arguments, and put them in the form that compiled code takes."""
    fields = checked_fields(gas, box, fields)
    rtol = checked("rtol", rtol, "between 0 and 1", lambda r: (r > 0) & (r < 1), scalar=True)
    attempts = np.int32(min(whole_number("max_steps", max_steps, minimum=1), 10**8))
    equations = kind(_anonymous(gas), grid_on(box, devices))
    if dtype is not None:
        equations = jax.tree.map(lambda leaf: jnp.asarray(leaf, float_type(dtype)), equations)
    return Problem(equations, fields, as_times(tau), rtol, jnp.asarray(attempts))


def _anonymous(gas: Gas) -> Gas:
    """The numbers of `gas` under one fixed name, so that all models and orders share compiled code."""
    return jax.tree.unflatten(_gas_structure(gas.dim, gas.second_order), jax.tree.leaves(gas))


@functools.cache
def _gas_structure(dim: int, second_order: bool) -> Any:
    return jax.tree.structure(jax.eval_shape(lambda: Gas("maxwell", 0.0, dim, second_order=second_order)))


def failure_message(status: int, tau: float) -> str:
    return f"the run broke down at tau = {tau:.6g}: {FAILURES[Status(status)]}."


def _solved(problem: Problem, throw: bool) -> Solution:
    require_room(problem.equations.grid.box.shape, len(problem.tau))
    solution = _solve(problem)
    if not throw:
        return solution
    if is_traced(solution.status):
        messages = ["", *(f"the run broke down: {FAILURES[status]}." for status in list(Status)[1:])]
        return eqx.branched_error_if(solution, solution.status != Status.OK, solution.status, messages)
    with jax.ensure_compile_time_eval():
        status = int(solution.status)
    if status != Status.OK:
        message = failure_message(status, float(solution.tau_reached))
        raise RuntimeError(f"{message} Pass throw=False to get the frames before that.")
    return solution


@jax.jit
def _solve(problem: Problem) -> Solution:
    fields, (steps, rejected_steps, status, reached) = _integrate(problem)
    status = jnp.where((status == Status.OK) & (reached < problem.tau[-1]), Status.MAX_STEPS, status)
    return Solution(problem.tau, fields, steps, rejected_steps, status.astype(jnp.int32), reached)


def _frames(problem: Problem, derivative: Literal["forward", "reverse"] | None) -> tuple[Fields, State]:
    equations, fields, tau, rtol, attempts = problem
    state = starting_state(equations, fields, tau[0], rtol)
    frames = state.modes[None]
    if len(tau) > 1:
        # Derivatives take shorter steps, so they must not be held to the limit that the run itself met.
        attempts = attempts if derivative is None else attempts + 10 * MAX_STEPS
        state, later = march(equations, state, tau[1:], rtol, attempts, derivative)
        frames = jnp.concatenate([frames, later])
    return jax.lax.map(equations.to_fields, frames), state


@eqx.filter_custom_jvp
def _integrate(problem: Problem) -> tuple[Fields, tuple[Array, ...]]:
    fields, state = _frames(problem, None)
    return fields, (state.steps, state.rejected_steps, state.status, state.tau)


@_integrate.def_jvp
def _integrate_jvp(primals: tuple[Problem], tangents: tuple[Any]) -> tuple[Any, Any]:
    def fields_of(derivative: Any, problem: Problem) -> Fields:
        return _frames(problem, derivative)[0]

    fields, statistics = _integrate(*primals)
    forward, reverse = (functools.partial(fields_of, kind) for kind in ("forward", "reverse"))
    tangent = output_tangents(forward, reverse, primals[0], tangents[0], fields)
    return (fields, statistics), (tangent, (None,) * len(statistics))
