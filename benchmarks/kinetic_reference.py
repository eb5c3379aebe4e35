"""Whole runs of the kinetic solver. They use public names only, so they also run on a release."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import pba_hydro as pba
from benchmarks.measure import ROOT

REFERENCE = np.load(ROOT / "tests/data/kinetic_vortex2d.npz")


def vortex() -> tuple[Any, ...]:
    start = pba.Fields(*(REFERENCE[name][0] for name in ("density", "velocity", "temperature")))
    return pba.Gas("vhp", 0.1, dim=2), pba.Box(REFERENCE["lengths"], (24, 24)), start, REFERENCE["tau"]


def demo() -> tuple[Any, ...]:
    gas, box = pba.Gas("vhp", 0.01, dim=2, sonine_order=8), pba.Box([8000.0, 8000.0], [32, 32])
    return gas, box, pba.initial.taylor_green(gas, box, 0.33), np.arange(0.0, 401, 8)


def shear() -> tuple[Any, ...]:
    gas, box = pba.Gas("hard_spheres", 0.002, dim=2), pba.Box([1e5], [16])
    return gas, box, pba.initial.mode(gas, box, 0.1), np.linspace(0, 1800, 19)


CASES = {
    "the demo's vortices on 32²": demo,
    "a shear wave of hard disks, p = 0.002, L = 10⁵": shear,
    "`kinetic_vortex2d`": vortex,
}


def run_job(name: str, in_jit: bool = False) -> tuple[Callable[[], object], dict[str, Any]]:
    """For `in_turns`: a run at the default rtol, with its steps and its fields."""
    gas, box, start, tau = CASES[name]()
    solve = jax.jit(pba.solve_kinetic) if in_jit else pba.solve_kinetic
    solution = solve(gas, box, start, tau)
    values = np.concatenate([np.ravel(field) for field in jax.tree.leaves(solution.fields)])
    notes = {"steps": int(solution.steps), "values": values.tolist()}
    return lambda: jax.block_until_ready(solve(gas, box, start, tau)), notes
