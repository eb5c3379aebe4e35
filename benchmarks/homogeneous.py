"""Homogeneous DSMC beside an event-by-event loop in C: `python -m benchmarks.homogeneous`.

Both follow very hard disks at p = 0.5 down to 1% of the density. The C program's time leaves out drawing
its start, and ours includes it.
"""

import argparse
import os
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.measure import ROOT, in_child, peak_memory, report, report_two_cores, run_pinned, seconds

P, DIM, DECADES = 0.5, 2, 2
REPEATS = 3


def time_product(particles: int, realizations: int, repeats: int, dtype: str) -> dict[str, Any]:
    import jax.numpy as jnp

    import dsmc

    def run(count: int = realizations, final_density: float = 10.0**-DECADES) -> dsmc.HomogeneousRun:
        return dsmc.homogeneous("vhp", P, DIM, particles, count, final_density, dtype=dtype, progress=False)

    jnp.ones(()).block_until_ready()
    idle = peak_memory()
    # One short step on every device compiles all that the timed runs use.
    compilation = seconds(lambda: run(min(realizations, len(os.sched_getaffinity(0))), 0.999))
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return {
        "seconds": statistics.median(times) / realizations,
        "collisions": float(result.collisions.mean()),
        "compilation": compilation,
        "memory": (peak_memory() - idle) / particles,
        **vars(result.exponents()),
    }


def time_peer(sizes: list[int]) -> dict[int, float]:
    """Seconds for one realization of each size, or nothing without a C compiler."""
    if not shutil.which("cc"):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        binary, source = Path(folder, "homogeneous"), ROOT / "benchmarks/peers/homogeneous.c"
        subprocess.run(["cc", "-O3", "-march=native", "-o", binary, source, "-lm"], check=True)

        def once(particles: int, seed: int) -> float:
            output = run_pinned([str(binary), *map(str, (2, DIM, P, particles, DECADES, seed))])
            return float(re.findall(r"collisions in (\S+) s", output)[-1])

        return {size: statistics.median(once(size, seed) for seed in range(REPEATS)) for size in sizes}


def report_speed(work: str, ours: dict[str, Any], peer: float | None) -> None:
    figure = f"{ours['seconds']:.3g} s a realization"
    detail = (
        f"{1e9 * ours['seconds'] / ours['collisions']:.0f} ns a collision; compilation "
        f"{ours['compilation']:.0f} s; γn = {ours['gamma_n']:.5f} ± {ours['gamma_n_error']:.5f}"
    )
    if peer:
        figure += f", {peer / ours['seconds']:.1f} times `homogeneous.c`"
        detail += f". C: {peer:.3g} s"
    report(work, figure, detail)


def report_memory(particles: int, ours: dict[str, Any]) -> None:
    work = f"homogeneous peak memory above an idle process, {particles:,} particles"
    report(work, f"{ours['memory']:.0f} bytes a particle", "with the compiler's memory")


def compare(particles: int) -> None:
    small = particles // 100
    peer = time_peer([particles, small])
    work = "homogeneous `vhp`, d = 2, p = 0.5"
    alone = in_child(time_product, particles, 4, REPEATS, "float32")
    report_speed(f"{work}, {particles:,} particles", alone, peer.get(particles))
    report_two_cores(
        "four homogeneous realizations",
        lambda cores: in_child(time_product, particles, 4, 1, "float32", cores=cores)["seconds"],
    )
    report_memory(particles, alone)
    double = in_child(time_product, particles, 2, REPEATS, "float64")
    report_speed(f"{work}, {particles:,} particles, velocities in float64", double, peer.get(particles))
    few = in_child(time_product, small, 32, REPEATS, "float32")
    report_speed(f"{work}, {small:,} particles", few, peer.get(small))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="also time ten times the particles")
    parser.add_argument("--campaign", action="store_true", help="only run the paper's 300 realizations")
    parser.add_argument("--particles", type=float, default=1e7, help="in each realization (default: 1e7)")
    options = parser.parse_args()
    particles = int(options.particles)
    if options.campaign:
        cores = len(os.sched_getaffinity(0))
        ours = in_child(time_product, particles, 300, 1, "float32", cores=cores)
        report(
            f"the paper's campaign: 300 realizations of {particles:,} particles, on {cores} cores",
            f"{300 * ours['seconds']:.0f} s",
            f"γn = {ours['gamma_n']:.6f} ± {ours['gamma_n_error']:.6f} (exact: 0.8); compilation "
            f"{ours['compilation']:.0f} s",
        )
    else:
        compare(particles)
    if options.large:
        large = in_child(time_product, 10 * particles, 1, 1, "float32")
        report_speed(f"homogeneous `vhp`, d = 2, p = 0.5, {10 * particles:,} particles", large, None)
        report_memory(10 * particles, large)


if __name__ == "__main__":
    main()
