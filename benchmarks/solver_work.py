"""The solver's timed jobs. `benchmarks.solver` runs each in a fresh, pinned process."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import pba_hydro as pba
from benchmarks.measure import peak_memory, seconds
from benchmarks.solver_reference import timed
from pba_hydro.harness.compiling import compiled
from pba_hydro.navier_stokes.equations import NonlinearEquations
from pba_hydro.spectral.grid import Grid


def coefficients(dim: int) -> dict[str, float]:
    values = vars(pba.Gas("vhp", 0.1, dim).coefficients)
    return {"p": 0.1, **{name: float(value) for name, value in values.items()}}


def _noisy(shape: list[int], p: Any = 0.1) -> tuple[pba.Gas, pba.Box, pba.Fields]:
    gas, box = pba.Gas("vhp", p, len(shape)), pba.Box([400.0] * len(shape), shape)
    return gas, box, pba.initial.noise(gas, box, 0.2)


def right_hand_side(shape: list[int]) -> float:
    """Seconds for one evaluation, in a loop as the stepper has it."""
    gas, box, fields = _noisy(shape)
    equations, count = NonlinearEquations(gas, Grid(box)), 10

    @compiled
    def evaluate(equations: NonlinearEquations, modes: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, count, lambda _, y: y + 1e-6 * equations.rates(0.0, y, False)[0], modes)

    return timed(evaluate, equations, jax.jit(NonlinearEquations.to_modes)(equations, fields))[0] / count


def large_box(shape: list[int]) -> dict[str, float]:
    """Time and peak memory per grid point, for a few steps."""
    jnp.ones(()).block_until_ready()
    idle, problem = peak_memory(), _noisy(shape)
    steps = int(pba.solve(*problem, [0.0, 0.5]).steps)
    memory = peak_memory() - idle
    run_time = seconds(lambda: jax.block_until_ready(pba.solve(*problem, [0.0, 0.5])))
    return {"seconds": run_time / steps / math.prod(shape), "bytes": memory / math.prod(shape)}


def _energy(p: jax.Array, size: int = 64, rtol: float = 1e-6) -> tuple[jax.Array, jax.Array]:
    solution = pba.solve(*_noisy([size, size], p), [0.0, 20.0], rtol)
    return (solution.fields.velocity[-1] ** 2).mean(), solution.steps


def sweep() -> float:
    """Seconds for 64 members. Every sweep compiles, so the time of a sweep of two is taken off."""
    few, many = (timed(pba.sweep, _energy, np.linspace(0.09, 0.11, count), repeats=1)[0] for count in (2, 66))
    return many - few


def scan() -> float:
    return timed(lambda: pba.scan(_energy, p=np.linspace(0.09, 0.11, 16)))[0]


def gradient_memory() -> list[tuple[int, int]]:
    """Steps and peak bytes of a gradient, at a loose tolerance and then at a tight one."""
    gradient = jax.grad(lambda p, rtol: _energy(p, 96, rtol), has_aux=True)
    idle = peak_memory()
    return [
        (int(jax.block_until_ready(gradient(0.1, rtol))[1]), peak_memory() - idle) for rtol in (1e-5, 5e-11)
    ]
