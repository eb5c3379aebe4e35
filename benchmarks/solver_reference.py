"""Timed jobs on whole runs. They use public names only, so they also run on a release."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import pba_hydro as pba
from benchmarks.measure import best_seconds, seconds

VORTEX = Path(__file__).resolve().parents[1] / "tests" / "data" / "vortex2d.npz"
_NAMES = ("density", "velocity", "temperature")


def timed(function: Any, *arguments: Any, repeats: int = 3) -> tuple[float, Any]:
    """The best time after compilation, and the result."""
    result = jax.block_until_ready(function(*arguments))
    return best_seconds(lambda: jax.block_until_ready(function(*arguments)), repeats), result


def _vortex(size: int) -> tuple[pba.Gas, pba.Box, pba.Fields, np.ndarray]:
    with np.load(VORTEX) as reference:
        gas, box = pba.Gas("vhp", reference["p"], 2), pba.Box(reference["lengths"], (size, size))
        return gas, box, pba.initial.from_file(gas, box, VORTEX, frame=0, resample=True), reference["tau"]


def _error(fields: pba.Fields) -> float:
    """The largest, against the reference run."""
    errors = []
    with np.load(VORTEX) as reference:
        coarse = pba.Box(reference["lengths"], reference["density"].shape[1:])
        for index in range(len(reference["tau"])):
            frame = pba.Fields(*(np.asarray(getattr(fields, name))[index] for name in _NAMES))
            frame = pba.initial.resample(frame, coarse)
            errors += [np.abs(getattr(frame, name) - reference[name][index]).max() for name in _NAMES]
    return float(np.max(errors))


def vortex(size: int, rtol: float) -> dict[str, float]:
    """The run's time, steps and largest error."""
    gas, box, start, tau = _vortex(size)
    run_time, solution = timed(lambda: pba.solve(gas, box, start, tau, rtol))
    steps = int(solution.steps) + int(solution.rejected_steps)
    return {"seconds": run_time, "steps": steps, "error": _error(solution.fields)}


def vortex_job(
    solver: str, mode: str, size: int, rtol: float, dtype: str | None = None
) -> tuple[Callable[[], object], float]:
    """For `in_turns`: a "run", the same inside "jit", or its "grad" or "jvp" by p. With the run's error."""
    gas, box, start, tau = _vortex(size)

    def ours(p: Any) -> pba.Fields:
        return pba.solve(pba.Gas("vhp", p, 2), box, start, tau, rtol, dtype=dtype).fields

    def by_diffrax(p: Any) -> pba.Fields:
        from benchmarks.peers.plain_diffrax import solve

        first = jnp.stack([jnp.log(start.density), *start.velocity, jnp.log(start.temperature)])
        frames = solve(p, box.lengths, first, tau, rtol)
        return pba.Fields(jnp.exp(frames[:, 0]), frames[:, 1:3], jnp.exp(frames[:, 3]))

    run = {"ours": ours, "diffrax": by_diffrax}[solver]

    def contrast(p: Any) -> Any:
        return run(p).density[-1].std()

    work = {
        "run": run,
        "jit": jax.jit(run),
        "grad": jax.grad(contrast),
        "jvp": lambda p: jax.jvp(contrast, (p,), (1.0,)),
    }[mode]
    return lambda: jax.block_until_ready(work(float(gas.p))), _error(run(float(gas.p)))


def steps_job(shape: list[int]) -> tuple[Callable[[], object], int]:
    """For `in_turns`: a few steps, and their number times the points."""
    gas, box = pba.Gas("vhp", 0.1, len(shape)), pba.Box([400.0] * len(shape), shape)
    start = pba.initial.noise(gas, box, 0.2)

    def run() -> Any:
        return jax.block_until_ready(pba.solve(gas, box, start, [0.0, 0.5]))

    return run, int(run().steps) * math.prod(shape)


def many_outputs(size: int, rounds: int) -> dict[str, list[float]]:
    """For `solve` and for `simulate`: the median times with 5 output times and with 1,000.

    The run is that of `benchmarks.scripts`. It has about 30 steps, and a longer one would hide the frames.
    """
    gas, box = pba.Gas("vhp", 0.1, 2), pba.Box([400.0, 400.0], [size, size])
    start = pba.initial.taylor_green(gas, box, amplitude=0.1)

    def run(name: str, count: int) -> None:
        jax.block_until_ready(getattr(pba, name)(gas, box, start, np.linspace(0, 20, count)))

    times = {}
    for name in ("solve", "simulate"):
        jobs = [functools.partial(run, name, count) for count in (5, 1000)]
        _, *later = [[seconds(job) for job in jobs] for _ in range(1 + rounds)]
        times[name] = np.median(later, axis=0).tolist()
    return times
