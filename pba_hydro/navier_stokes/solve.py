"""`solve` and `solve_linear`: pure functions from a start to the fields at the output times."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jaxtyping import Array

from pba_hydro.harness.arguments import float_type, warn_of_single_time
from pba_hydro.harness.arrays import array_module
from pba_hydro.navier_stokes.equations import Equations, LinearEquations, NonlinearEquations
from pba_hydro.navier_stokes.shells import shells_of
from pba_hydro.navier_stokes.system import Hydrodynamics
from pba_hydro.problem.box import Box
from pba_hydro.problem.fields import Fields, checked_fields
from pba_hydro.spectral.slabs import grid_on
from pba_hydro.stepping.integrate import MAX_STEPS, Problem, integrate, posed
from pba_hydro.stepping.solution import Solution
from pba_hydro.theory.gas import Gas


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
    observe: Callable[[Array, Fields], Any] | None = None,
) -> Solution:
    """Integrate the nonlinear equations. Works under `jit`, `vmap`, `grad` and `jvp`.

    Being pure, it does not watch the resolution or the Knudsen number: `simulate` warns of those.

    Args:
        gas, box: the gas and its periodic box.
        fields: the state at `tau[0]`. Modes beyond `box.highest_modes` are dropped.
        tau: the output times, increasing.
        rtol: the error allowed, relative to the fields' departure from a uniform state.
        max_steps: attempts at a step, after which the run fails.
        throw: whether a failure raises. If False, read `.status`, which is per member under `vmap`.
        dtype: "float32" to step in single precision.
        devices: split the box in slabs across these, for example `jax.devices()`.
        observe: a JAX function of `(tau, fields)` that gives any pytree of arrays. It is applied to each
            frame, the results come as `.observed`, and no frames are kept.
    """
    problem = pose(NonlinearEquations, gas, box, fields, tau, rtol, max_steps, dtype, devices)
    return _solved(problem, throw, observe)


def solve_linear(
    gas: Gas,
    box: Box,
    fields: Fields,
    tau: Any,
    rtol: Any = 1e-9,
    *,
    max_steps: int = MAX_STEPS,
    throw: bool = True,
    observe: Callable[[Array, Fields], Any] | None = None,
) -> Solution:
    """As `solve`, but each mode of N − 1, w and Θ − 1 follows the dispersion matrix alone."""
    return _solved(pose(LinearEquations, gas, box, fields, tau, rtol, max_steps), throw, observe)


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
    equations = kind(_anonymous(gas), grid_on(box, devices))
    if dtype is not None:
        xp = array_module(equations)
        equations = jax.device_put(jax.tree.map(lambda leaf: xp.asarray(leaf, float_type(dtype)), equations))
    return posed(Hydrodynamics(equations, shells_of(equations.grid)), fields, tau, rtol, max_steps)


def _anonymous(gas: Gas) -> Gas:
    """The numbers of `gas` under one fixed name, so that all models and orders share compiled code."""
    return jax.tree.unflatten(_gas_structure(gas.dim, gas.second_order), jax.tree.leaves(gas))


@functools.cache
def _gas_structure(dim: int, second_order: bool) -> Any:
    return jax.tree.structure(jax.eval_shape(lambda: Gas("maxwell", 0.0, dim, second_order=second_order)))


def _solved(problem: Problem, throw: bool, observe: Any) -> Solution:
    warn_of_single_time(problem.tau)
    problem.system.require_room(len(problem.tau) if observe is None else 0)
    frames, _, *statistics = integrate(problem, throw, observe)
    fields, observed = (frames, None) if observe is None else (None, frames)
    return Solution(problem.tau, fields, *statistics, observed)  # type: ignore[arg-type, call-arg]
