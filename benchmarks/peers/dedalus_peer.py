"""The `vhp` equations in Dedalus, run by `benchmarks.solver` with a Python that has it.

Usage: dedalus_peer.py COEFFICIENTS_JSON stage MODES...   or   ... vortex REFERENCE.npz
"""

import json
import logging
import sys
import time
from types import SimpleNamespace
from typing import Any

import dedalus.public as d3
import numpy as np
from scipy.signal import resample

VORTEX_MODES = 26
VORTEX_STEPS = dict.fromkeys(range(5, 31, 5), 150)  # the number of equal steps up to each τ


def build(c: Any, lengths: Any, modes: Any, dealias: float, scheme: Any, implicit: bool) -> tuple[Any, Any]:
    """The solver and its unknowns (ln N, w, ln Θ).

    Its clock is σ, with dσ = s² dτ. That makes the diffusion constant, so Dedalus can treat it implicitly.
    """
    d, p = len(modes), c.p
    coords = d3.CartesianCoordinates(*"xyz"[:d])
    space = d3.Distributor(coords, dtype=np.float64)
    bases = [d3.RealFourier(coords[i], modes[i], (0, lengths[i]), dealias=dealias) for i in range(d)]
    ln_N, w, ln_T = space.Field(bases=bases), space.VectorField(coords, bases=bases), space.Field(bases=bases)
    sigma = space.Field()
    per_s2 = 1 / (1 + 4 * p * c.xi_n * sigma)
    per_s = np.sqrt(per_s2)

    grad_N, grad_w, grad_T = d3.grad(ln_N), d3.grad(w), d3.grad(ln_T)
    div_w = d3.trace(grad_w)
    T, diffusivity = np.exp(ln_T), np.exp(0.5 * ln_T - ln_N)
    excess = per_s2 * (T / diffusivity - 1)
    strain = grad_w + d3.transpose(grad_w)
    div_S = d3.lap(w) + (1 - 2 / d) * d3.grad(d3.div(w)) if d == 3 else d3.lap(w)
    H = (d + 2) / (2 * (d - 1))
    heat = d3.lap(H * c.kappa * ln_T + H * c.mu * ln_N)
    explicit = diffusivity - 1 if implicit else diffusivity

    force = T * ((2 * p * c.zeta_n - 1) * grad_N + (2 * p * c.zeta_T - 1) * grad_T)
    friction = explicit * div_S + diffusivity * (0.5 * strain @ grad_T - div_w / d * grad_T)
    heating = c.eta / d / T * (d3.trace(strain @ grad_w) - 2 / d * div_w * div_w)
    conduction = 1.5 * H * grad_T @ (c.kappa * grad_T + c.mu * grad_N)
    problem = d3.IVP([ln_N, w, ln_T], time=sigma)
    dt = d3.TimeDerivative
    problem.add_equation((dt(ln_N), -per_s * (w @ grad_N + div_w) - 2 * p * c.xi_n * excess))
    problem.add_equation(
        (
            dt(w) - c.eta / 2 * div_S if implicit else dt(w),
            per_s * (force - w @ grad_w) + c.eta / 2 * friction + p * c.xi_T * per_s2 * w,
        )
    )
    problem.add_equation(
        (
            dt(ln_T) - heat if implicit else dt(ln_T),
            explicit * heat
            + diffusivity * (heating + conduction)
            - per_s * (w @ grad_T + 2 / d * div_w)
            - 2 * p * c.xi_T * excess,
        )
    )
    # Coupling the last axis gives fewer, larger matrices, which Dedalus solves much faster.
    coupling = [False] * (d - 1) + [True]
    return problem.build_solver(scheme, enforce_real_cadence=None, matrix_coupling=coupling), (ln_N, w, ln_T)


def stage(c: Any, modes: list[int]) -> dict[str, float]:
    """Seconds for a stage of an explicit RK443 step, and for its right-hand side alone."""
    solver, unknowns = build(c, [400.0] * len(modes), modes, 1.5, d3.RK443, implicit=False)
    for field in unknowns:
        field.fill_random("g", seed=0, scale=1e-3, distribution="normal")
    solver.step(1e-3)
    stages, evaluations = [], []
    for _ in range(3):
        start = time.perf_counter()
        solver.step(1e-3)
        middle = time.perf_counter()
        solver.evaluator.evaluate_group("F", iteration=-len(stages) - 1)
        stages.append((middle - start) / 4)
        evaluations.append(time.perf_counter() - middle)
    return {"stage": min(stages), "evaluation": min(evaluations)}


def vortex(c: Any, path: str) -> dict[str, float]:
    """Seconds spent stepping through the reference run, and the largest error."""
    reference = np.load(path)
    size, rate = reference["density"].shape[-1], 4 * c.p * c.xi_n
    solver, unknowns = build(c, reference["lengths"], [VORTEX_MODES] * 2, 1, d3.SBDF4, implicit=True)

    def on_grid(values: np.ndarray, points: int) -> np.ndarray:
        return resample(resample(values, points, axis=-1), points, axis=-2)

    names = ("density", "velocity", "temperature")
    for field, name in zip(unknowns, names, strict=True):
        values = on_grid(reference[name][0], VORTEX_MODES)
        field["g"] = values if name == "velocity" else np.log(values)
    elapsed, error = 0.0, 0.0
    step = 1e-3  # a multistep scheme starts at first order, so its first steps are short
    for tau, count in VORTEX_STEPS.items():
        end = np.expm1(rate * tau) / rate
        start = time.perf_counter()
        while 4 * step < (end - solver.sim_time) / count:
            solver.step(step)
            step *= 2
        step = (end - solver.sim_time) / count
        for _ in range(count):
            solver.step(step)
        elapsed += time.perf_counter() - start
        for index in np.flatnonzero(reference["tau"] == tau):
            for field, name in zip(unknowns, names, strict=True):
                values = on_grid(field["g"], size)
                values = values if name == "velocity" else np.exp(values)
                error = np.maximum(error, np.abs(values - reference[name][index]).max())
    return {"seconds": elapsed, "error": error, "steps": solver.iteration}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    coefficients, job, *arguments = sys.argv[1:]
    gas = SimpleNamespace(**json.loads(coefficients))
    print(json.dumps(stage(gas, list(map(int, arguments))) if job == "stage" else vortex(gas, *arguments)))
