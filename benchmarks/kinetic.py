"""The kinetic solver beside the last release and beside particles, and its cost on large grids.

Run `python -m benchmarks.kinetic`. Everything is timed on one core, with compilation left out.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import pba_hydro as pba
from benchmarks.kinetic_reference import CASES, REFERENCE, run_job, vortex
from benchmarks.measure import (
    RELEASE,
    ROOT,
    best_seconds,
    in_child,
    in_turns,
    median_ratio,
    peak_memory,
    release,
    report,
    seconds,
)
from pba_hydro.harness.compiling import compiled
from pba_hydro.kinetic.collisions import collision_blocks
from pba_hydro.kinetic.hermite import hermite_basis
from pba_hydro.kinetic.solve import pose
from pba_hydro.kinetic.system import STRIP_POINTS

LARGE = (("vhp", [128, 128], 8), ("hard_spheres", [32, 32, 32], 6))


def time_vortex() -> tuple[float, float]:
    """Seconds, and the error of order 8 in the density wave."""
    density = np.asarray(pba.solve_kinetic(*vortex()).fields.density)
    time = best_seconds(lambda: jax.block_until_ready(pba.solve_kinetic(*vortex())))
    return time, (density - REFERENCE["density"]).std(axis=(1, 2)).max() / largest_wave()


def largest_wave() -> float:
    return REFERENCE["density"].std(axis=(1, 2)).max()


def time_particles() -> tuple[float, float]:
    """Seconds, and the noise in the 24 longest density waves, which hold the vortex's pattern."""
    gas, box, start, tau = vortex()
    options: dict[str, Any] = {"particles": 250_000, "realizations": 4}
    pba.simulate_particles(gas, box, start, tau[:2], **options)
    runs = []
    time = seconds(lambda: runs.append(pba.simulate_particles(gas, box, start, tau, **options)))
    noise = float(((runs[0].density_error ** 2).mean(("x", "y")) ** 0.5).max())
    return time, noise * np.sqrt(24 / 24**2) / largest_wave()


def time_large(model: str, shape: list[int], order: int) -> tuple[float, float]:
    """Seconds for a step, and the bytes that the run adds to a process that has run a tiny grid."""
    gas = pba.Gas(model, 0.1, dim=len(shape))

    def solve(sizes: list[int]) -> Any:
        box = pba.Box([1e4] * gas.dim, sizes)
        return pba.solve_kinetic(gas, box, pba.initial.taylor_green(gas, box, 0.3), [0, 1], order=order)

    solve([4] * gas.dim)
    before, solution = peak_memory(), solve(shape)
    time = seconds(lambda: jax.block_until_ready(solve(shape)))
    return time / int(solution.steps + solution.rejected_steps), peak_memory() - before


def profile(model: str, shape: list[int], order: int) -> dict[str, float]:
    """Seconds for a right-hand side, for its transforms alone, and for a product of as many operations.

    The operations counted are those of the collision term's matrices.
    """
    gas, box = pba.Gas(model, 0.1, dim=len(shape)), pba.Box([1e4] * len(shape), shape)
    problem = pose(gas, box, pba.initial.taylor_green(gas, box, 0.3), [0, 1], 1e-6, order, 1)
    system, modes = compiled(lambda system: (system.prepared(), system.start(problem.fields).modes))(
        problem.system
    )

    def transforms(system: Any, modes: Any) -> Any:
        def summed(values: Any, _: Any, gradients: Any) -> Any:
            return sum(gradients, values), jnp.zeros(1)

        return system.grid.pointwise(summed, modes, modes[:0], 1.0, STRIP_POINTS)

    def best(function: Callable[..., Any], *arguments: Any) -> float:
        program = compiled(function)
        return best_seconds(lambda: jax.block_until_ready(program(*arguments)), 6)

    entries = sum(block.gain.size for block in collision_blocks(system.rule, system.dim, order))
    return {
        "whole": best(lambda system, modes: system.rates(0.0, modes), system, modes),
        "transforms": best(transforms, system, modes),
        "operations": 2 * entries * float(np.prod(shape)),
        "rate": 2 * 1024**3 / best(lambda matrix: matrix @ matrix, jnp.ones((1024, 1024))),
    }


def beside_the_release() -> None:
    """Both run at the default rtol. The release's steps are so short that its error is far below that."""
    trees = [ROOT, old] if (old := release()) else [ROOT]
    for name, in_jit in [(name, False) for name in CASES] + [("`kinetic_vortex2d`", True)]:
        (ours, new), *others = in_turns([(tree, run_job, (name, in_jit)) for tree in trees], 3)
        detail = f"{new['steps']} steps"
        for theirs, notes in others:
            gap = np.abs(np.subtract(new["values"], notes["values"])).max()
            detail += (
                f"; {median_ratio(theirs, ours):.1f} times {RELEASE}, with {notes['steps']}; {gap:.0e} apart"
            )
        report(name + " inside `jit`" * in_jit, f"{min(ours):.2f} s", detail)


def main() -> None:
    beside_the_release()
    (ours, error), (time, noise) = in_child(time_vortex), in_child(time_particles)
    report(
        f"`kinetic_vortex2d` to an error of {error:.1%} in the density wave",
        f"{time * (noise / error) ** 2 / ours:.0f} times particles",
        f"10⁶ particles take {time:.1f} s for a noise of {noise:.0%}, which falls as the root of the work",
    )
    for model, shape, order in LARGE:
        work = f"{model} on {shape[0]}{'²³'[len(shape) - 2]} at order {order}"
        time, memory = in_child(time_large, model, shape, order)
        numbers = np.prod(shape) * hermite_basis(len(shape), order).size
        detail = f"{memory / numbers:.0f} bytes for each moment at each point"
        report(work, f"{time:.2f} s a step, {memory / 1e6:.0f} MB", detail)
        found = in_child(profile, model, shape, order)
        share = found["operations"] / found["whole"] / found["rate"]
        report(
            f"{work}: a right-hand side",
            f"{1e3 * found['whole']:.0f} ms, {found['transforms'] / found['whole']:.0%} in transforms",
            f"{share:.0%} of the {found['rate'] / 1e9:.0f} Gflop/s of a large matrix product",
        )


if __name__ == "__main__":
    main()
