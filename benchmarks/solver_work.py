"""The solver's timed jobs. `benchmarks.solver` runs each in a fresh, pinned process."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import pba_hydro as pba
from benchmarks.measure import ROOT, best_seconds, peak_memory, seconds
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.spectral.equations import NonlinearEquations
from pba_hydro.spectral.transforms import Grid

VORTEX = ROOT / "tests" / "data" / "vortex2d.npz"


def coefficients(dim: int) -> dict[str, float]:
    values = vars(pba.Gas("vhp", 0.1, dim).coefficients)
    return {"p": 0.1, **{name: float(value) for name, value in values.items()}}


def _noisy(shape: list[int], p: Any = 0.1) -> tuple[pba.Gas, pba.Box, pba.Fields]:
    gas, box = pba.Gas("vhp", p, len(shape)), pba.Box([400.0] * len(shape), shape)
    return gas, box, pba.initial.noise(gas, box, 0.2)


def _vortex(size: int) -> tuple[pba.Gas, pba.Box, pba.Fields, np.ndarray]:
    with np.load(VORTEX) as reference:
        gas, box = pba.Gas("vhp", reference["p"], 2), pba.Box(reference["lengths"], (size, size))
        return gas, box, pba.initial.from_file(gas, box, VORTEX, frame=0, resample=True), reference["tau"]


def _timed(function: Any, *arguments: Any, repeats: int = 3) -> tuple[float, Any]:
    """The best time after compilation, and the result."""
    result = jax.block_until_ready(function(*arguments))
    return best_seconds(lambda: jax.block_until_ready(function(*arguments)), repeats), result


def right_hand_side(shape: list[int]) -> float:
    """Seconds for one evaluation, in a loop as the stepper has it."""
    gas, box, fields = _noisy(shape)
    equations, count = NonlinearEquations(gas, Grid(box)), 10

    @jax.jit
    def evaluate(equations: NonlinearEquations, modes: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, count, lambda _, y: y + 1e-6 * equations.rates(0.0, y, False)[0], modes)

    return _timed(evaluate, equations, jax.jit(NonlinearEquations.to_modes)(equations, fields))[0] / count


def vortex(size: int, rtol: float, dtype: str = "float64") -> dict[str, float]:
    """The reference run: its time, steps and largest error, and the time of one real transform."""
    gas, box, start, tau = _vortex(size)
    run_time, solution = _timed(lambda: pba.solve(gas, box, start, tau, rtol, dtype=dtype), repeats=6)
    error = 0.0
    with np.load(VORTEX) as reference:
        coarse = pba.Box(box.lengths, reference["density"].shape[1:])
        for index in range(len(tau)):
            frame = pba.Fields(*(getattr(solution.fields, name)[index] for name in FIELD_NAMES))
            frame = pba.initial.resample(frame, coarse)
            for name in FIELD_NAMES:
                error = np.maximum(error, np.abs(getattr(frame, name) - reference[name][index]).max())
    transform = _timed(jax.jit(jnp.fft.rfft2), start.density, repeats=200)[0]
    steps = int(solution.steps + solution.rejected_steps)
    return {"seconds": run_time, "steps": steps, "error": float(error), "transform": transform}


def first_call() -> float:
    problem = _noisy([128, 128])
    return seconds(lambda: jax.block_until_ready(pba.solve(*problem, [0.0, 0.01])))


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
    return _timed(pba.sweep, _energy, np.linspace(0.09, 0.11, 16))[0]


def derivatives() -> dict[str, float]:
    """Times of a run and of its derivative with respect to p, in each mode."""
    modes = {
        "run": _energy,
        "forward": jax.jacfwd(_energy, has_aux=True),
        "reverse": jax.grad(_energy, has_aux=True),
    }
    return {name: _timed(jax.jit(function), 0.1)[0] for name, function in modes.items()}


def gradient_memory() -> list[tuple[int, int]]:
    """Steps and peak bytes of a gradient, at a loose tolerance and then at a tight one."""
    gradient = jax.jit(jax.grad(lambda p, rtol: _energy(p, 96, rtol), has_aux=True))
    idle = peak_memory()
    return [
        (int(jax.block_until_ready(gradient(0.1, rtol))[1]), peak_memory() - idle) for rtol in (1e-5, 5e-11)
    ]
