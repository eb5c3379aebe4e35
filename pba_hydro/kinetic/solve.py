"""`solve_kinetic`: a pure function from a start to the Boltzmann equation's fields at the output times."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from pba_hydro.harness.arguments import warn_of_single_time, whole_number
from pba_hydro.harness.arrays import array_module
from pba_hydro.kinetic.system import Kinetics
from pba_hydro.problem.box import Box
from pba_hydro.problem.fields import Fields, checked_fields
from pba_hydro.spectral.grid import Grid
from pba_hydro.stepping.integrate import MAX_STEPS, Problem, integrate, posed
from pba_hydro.stepping.solution import Solution
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.plain import compiled_if_traced
from pba_hydro.theory.transport.sonine import cooling_state

LOWEST_ORDER, HIGHEST_ORDER = 4, {2: 12, 3: 8}
_COOLING_WEIGHT = 5  # from the cooling state's change at the next even order to the error of the fields


class KineticSolution(Solution):
    """`truncation` estimates, at each time, the error that the finite order has caused in the worst field.

    It is relative to the largest size that this field's waves have had so far, and has no derivative.
    """

    truncation: Float[Array, " time"]


def solve_kinetic(
    gas: Gas,
    box: Box,
    fields: Fields,
    tau: Any,
    rtol: Any = 1e-6,
    *,
    order: int = 8,
    max_steps: int = MAX_STEPS,
    throw: bool = True,
    observe: Callable[[Array, Fields], Any] | None = None,
) -> KineticSolution:
    """Integrate the Boltzmann equation by Hermite moments. Works under `jit`, `vmap`, `grad` and `jvp`.

    Being pure, it never warns, so read `.truncation`: `simulate_kinetic` warns where that passes 0.05.
    Like the particles, it follows the collision rule of `gas.model` and `gas.p`, and no transport
    coefficient. See docs/kinetic.md. Arguments not listed are those of `solve`.

    Args:
        box: it must not be frozen.
        fields: the state at `tau[0]`. Each point starts in the cooling state of its own fields.
        order: the highest degree of the Hermite polynomials: 4 to 12, or to 8 if `gas.dim` is 3.
    """
    problem = pose(gas, box, fields, tau, rtol, order, max_steps)
    warn_of_single_time(problem.tau)
    problem.system.require_room(len(problem.tau) if observe is None else 0)
    observe_frame = (lambda tau, frame: observe(tau, frame.fields)) if callable(observe) else observe
    frames, gauges, *statistics = integrate(problem, throw, observe_frame)
    kept, observed = (frames.fields, None) if observe is None else (None, frames)
    return KineticSolution(problem.tau, kept, *statistics, observed, _first_column(gauges))  # type: ignore[arg-type, call-arg]


def pose(gas: Gas, box: Box, fields: Fields, tau: Any, rtol: Any, order: Any, max_steps: int) -> Problem:
    """Check a run's arguments, and put them in the form that compiled code takes."""
    fields = checked_fields(gas, box, fields)
    if box.frozen:
        raise ValueError(
            "the Boltzmann equation needs a fixed box: no real gas keeps its mean free path as it thins, so "
            "frozen=True is for solve and simulate alone"
        )
    order = whole_number(f"order, for dim = {gas.dim},", order, LOWEST_ORDER, HIGHEST_ORDER[gas.dim])
    rates = [
        (each.xi_n, each.xi_T) for each in (gas.coefficients, Gas(gas.model, gas.p, gas.dim).coefficients)
    ]
    numbers: Any = _numbers(gas.model, gas.dim, order, gas.p, rates)
    system = Kinetics(Grid(box), MODELS[gas.model].rule(gas.dim), gas.dim, order, gas.p, *numbers)
    return posed(system, fields, tau, rtol, max_steps)


@functools.partial(compiled_if_traced, static_argnums=(0, 1, 2))
def _numbers(
    model: str, dim: int, order: int, p: Array, rates: list[tuple[Array, Array]]
) -> tuple[Array, ...]:
    """`sonine`, `rescaling`, `decay` and `cooling_error` of `Kinetics`."""
    xp, terms = array_module(p, *rates[0]), order // 2 + 1
    rescaling, decay = 2 * p * xp.array(rates)
    if MODELS[model].gaussian:
        return np.eye(terms)[0], rescaling, decay, 0 * p
    sonine, longer = (cooling_state(MODELS[model].rule(dim), p, dim, size) for size in (terms, terms + 1))
    change = longer - xp.pad(sonine, (0, 1))
    return sonine, rescaling, decay, _COOLING_WEIGHT * xp.sqrt(change @ change + np.finfo(change.dtype).tiny)


@compiled_if_traced
def _first_column(gauges: Array) -> Array:
    return gauges[:, 0]
