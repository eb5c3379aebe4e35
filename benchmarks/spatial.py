"""Spatial DSMC beside SPARTA: `python -m benchmarks.spatial [--sparta PATH]`.

Both run elastic hard spheres at equilibrium with three velocity components, on cells of half a mean free
path and steps of 0.2 collision times, and both are timed once their particles have mixed for 100 steps.
"""

import argparse
import math
import os
import re
import statistics
import time
from pathlib import Path
from typing import Any

from benchmarks.measure import (
    ROOT,
    in_child,
    peak_memory,
    release,
    report,
    report_two_cores,
    run_pinned,
    seconds,
)

PARTICLES = 10**6
GRIDS = {"128²": (2, 128), "32³": (3, 32)}
MIXING_STEPS, TIMED_STEPS, REPEATS = 100, 10, 3
TIME_STEP, CELL_SIZE = 0.2, 0.5
RATE, MEAN_SPEED = 2.5, math.sqrt(8 / math.pi)  # of hard spheres at n = T = 1


def time_product(
    axes: int, cells: int, particles: int, realizations: int, mixing: int, repeats: int
) -> dict[str, Any]:
    import jax.numpy as jnp
    import numpy as np

    from dsmc.spatial.realizations import Realizations
    from dsmc.spatial.sampling import source_from_fields
    from dsmc.spatial.state import Parameters

    model, point = "hard_spheres", (1,) * axes
    width = CELL_SIZE * MEAN_SPEED / RATE
    # Room for a hundredth more cells only, or the 32³ box would be cut finer than SPARTA's.
    most = math.ceil(1.01 * cells**axes)
    lengths = np.full(axes, cells * width)
    parameters = Parameters(model, most, 0.0, lengths, time_step=1.01 * TIME_STEP, cell_size=CELL_SIZE)
    source = source_from_fields(
        np.ones((cells,) * axes), np.zeros((3, *(cells,) * axes)), np.ones((cells,) * axes)
    )
    jnp.ones(()).block_until_ready()
    idle = peak_memory()

    run, taken = Realizations(parameters, particles, realizations), 0

    def take_steps(count: int) -> None:
        nonlocal taken
        taken += count
        while not run.advance(taken * TIME_STEP / RATE)[1]:
            pass

    start = time.perf_counter()
    run.start(source, seed=0)
    take_steps(1)
    first_call = time.perf_counter() - start
    take_steps(mixing)
    before = run.snapshot(point)
    times = [seconds(lambda: take_steps(TIMED_STEPS)) for _ in range(repeats)]
    after = run.snapshot(point)
    steps = int((after.steps - before.steps).sum())
    return {
        "ns": 1e9 * statistics.mean(times) / (TIMED_STEPS * particles * realizations),
        "collisions": float((after.tally.collisions - before.tally.collisions).sum()) / (steps * particles),
        "cells": int(after.cells[0]),
        "first_call": first_call,
        "memory": peak_memory() - idle,
    }


def time_pair(cores: int) -> float:
    return in_child(time_product, *GRIDS["128²"], PARTICLES, 2, MIXING_STEPS, REPEATS, cores=cores)["ns"]


def time_sparta(binary: Path, axes: int, cells: int) -> dict[str, float]:
    variables = {
        "axes": axes,
        "cells": cells,
        "particles": PARTICLES,
        "warmup": MIXING_STEPS,
        "steps": TIMED_STEPS * REPEATS,
    }
    command = [str(binary), "-log", "none", "-in", str(ROOT / "benchmarks/peers/in.hard_spheres")]
    output = run_pinned(
        command + [part for name, value in variables.items() for part in ("-var", name, str(value))]
    )
    loop = float(re.findall(r"Loop time of (\S+)", output)[-1])
    return {
        "ns": 1e9 * loop / (TIMED_STEPS * REPEATS * PARTICLES),
        "collisions": float(re.findall(r"Collisions/particle/step: (\S+)", output)[-1]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sparta", type=Path, help="a serial SPARTA binary to time as well")
    sparta = parser.parse_args().sparta
    if sparta and not os.access(sparta, os.X_OK):
        parser.error(f"--sparta must name a program, and {sparta} is not one")

    results = {}
    for name, (axes, cells) in GRIDS.items():
        job = time_product, axes, cells, PARTICLES, 1, MIXING_STEPS, REPEATS
        ours = results[name] = in_child(*job)
        detail = (
            f"{ours['cells']} cells, {ours['collisions']:.4f} collisions a particle-step; compilation and "
            f"sampling {ours['first_call']:.0f} s"
        )
        figure = f"{ours['ns']:.0f} ns a particle-step"
        if code := release():
            figure += f", {in_child(*job, code=code)['ns'] / ours['ns']:.2f} times the release"
        if sparta:
            peer = time_sparta(sparta.resolve(), axes, cells)
            figure += f", {peer['ns'] / ours['ns']:.2f} times SPARTA"
            detail += f". SPARTA: {peer['ns']:.0f} ns, {peer['collisions']:.4f} collisions"
        report(f"spatial hard spheres, 10⁶ particles, {name} cells", figure, detail)

    report_two_cores("two spatial realizations", time_pair)

    large = in_child(time_product, 3, 69, 10 * PARTICLES, 1, 0, 1)
    report(
        "spatial hard spheres, 10⁷ particles, 69³ cells",
        f"{large['ns']:.0f} ns a particle-step",
        "not yet mixed",
    )
    added = (large["memory"] - results["32³"]["memory"]) / (9 * PARTICLES)
    report(
        "spatial peak memory above an idle process, 10⁷ particles",
        f"{large['memory'] / (10 * PARTICLES):.0f} bytes a particle",
        f"with the compiler's memory; {added:.0f} bytes for each particle past 10⁶",
    )


if __name__ == "__main__":
    main()
