"""Timed jobs on the reference run `vortex2d`. They use public names only, so they also run on a release."""

import functools
import warnings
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


def many_outputs(size: int) -> dict[str, list[float]]:
    """For `solve` and for `simulate`: the best times with the run's own 4 output times and with 1,000."""
    *problem, few = _vortex(size)

    def run(name: str, tau: np.ndarray) -> None:
        with warnings.catch_warnings(action="ignore", category=pba.KnudsenWarning):  # it ends near k = 1
            jax.block_until_ready(getattr(pba, name)(*problem, tau))

    times = {}
    for name in ("solve", "simulate"):
        jobs = [functools.partial(run, name, tau) for tau in (few, np.linspace(few[0], few[-1], 1000))]
        times[name] = np.min([[seconds(job) for job in jobs] for _ in range(4)], axis=0).tolist()
    return times
