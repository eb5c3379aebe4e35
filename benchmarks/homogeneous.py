"""Homogeneous DSMC beside an event-by-event loop in C: `python -m benchmarks.homogeneous`.

Both follow very hard disks at p = 0.5 down to 1% of the density. The C program's time leaves out drawing
its start, and ours includes it. The C program uses doubles, so float64 is the comparison at equal precision.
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


def time_peer(particles: int) -> float | None:
    """Seconds for one realization, or None without a C compiler."""
    if not shutil.which("cc"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        binary, source = Path(folder, "homogeneous"), ROOT / "benchmarks/peers/homogeneous.c"
        subprocess.run(["cc", "-O3", "-march=native", "-o", binary, source, "-lm"], check=True)
        outputs = (
            run_pinned([str(binary), *map(str, (2, DIM, P, particles, DECADES, seed))])
            for seed in range(REPEATS)
        )
        return statistics.median(
            float(re.findall(r"collisions in (\S+) s", output)[-1]) for output in outputs
        )


def report_speed(
    work: str, ours: dict[str, Any], peer: float | None = None, released: float | None = None
) -> None:
    figure = f"{ours['seconds']:.3g} s a realization"
    detail = (
        f"{1e9 * ours['seconds'] / ours['collisions']:.0f} ns a collision; compilation "
        f"{ours['compilation']:.0f} s; γn = {ours['gamma_n']:.5f} ± {ours['gamma_n_error']:.5f}"
    )
    if peer:
        figure += f", {peer / ours['seconds']:.1f} times `homogeneous.c`"
        detail += f". C: {peer:.3g} s"
    if released:
        figure += f", {released / ours['seconds']:.2f} times the release"
    report(work, figure, detail)


def report_memory(particles: int, ours: dict[str, Any]) -> None:
    work = f"homogeneous peak memory above an idle process, {particles:,} particles"
    report(work, f"{ours['memory']:.0f} bytes a particle", "with the compiler's memory")


def compare(particles: int) -> None:
    for size, realizations in ((particles, 2), (particles // 100, 32)):
        peer = time_peer(size)
        for dtype, note in (("float64", "equal precision"), ("float32", "the default")):
            job = time_product, size, realizations, REPEATS, dtype
            ours = in_child(*job)
            released = in_child(*job, code=code)["seconds"] if (code := release()) else None
            report_speed(
                f"homogeneous `vhp`, d = 2, p = 0.5, {size:,} particles, {dtype} ({note})",
                ours,
                peer,
                released,
            )
        if size == particles:
            report_memory(particles, ours)
    report_two_cores(
        "four homogeneous realizations",
        lambda cores: in_child(time_product, particles, 4, 1, "float32", cores=cores)["seconds"],
    )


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
        report_speed(f"homogeneous `vhp`, d = 2, p = 0.5, {10 * particles:,} particles", large)
        report_memory(10 * particles, large)


if __name__ == "__main__":
    main()
