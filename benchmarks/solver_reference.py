"""Timed jobs on whole runs. They use public names only, so they also run on a release."""

import functools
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


def vortex(size: int, rtol: float, dtype: str = "float64", repeats: int = 6) -> dict[str, float]:
    """The run's time, steps and largest error, and the time of one real transform."""
    gas, box, start, tau = _vortex(size)
    run_time, solution = timed(lambda: pba.solve(gas, box, start, tau, rtol, dtype=dtype), repeats=repeats)
    error = 0.0
    with np.load(VORTEX) as reference:
        coarse = pba.Box(box.lengths, reference["density"].shape[1:])
        for index in range(len(tau)):
            frame = pba.Fields(*(np.asarray(getattr(solution.fields, name))[index] for name in _NAMES))
            frame = pba.initial.resample(frame, coarse)
            for name in _NAMES:
                error = np.maximum(
                    error, np.abs(np.asarray(getattr(frame, name)) - reference[name][index]).max()
                )
    transform = timed(jax.jit(jnp.fft.rfft2), start.density, repeats=200)[0]
    steps = int(solution.steps) + int(solution.rejected_steps)
    return {"seconds": run_time, "steps": steps, "error": float(error), "transform": transform}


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
