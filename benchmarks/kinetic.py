"""The kinetic solver beside a plain NumPy version and beside particles, and its cost on large grids.

Run `python -m benchmarks.kinetic`. Everything is timed on one core, with compilation left out.
"""

import statistics
from typing import Any

import jax
import numpy as np

import pba_hydro as pba
from benchmarks.measure import ROOT, in_child, peak_memory, report, seconds
from pba_hydro.kinetic.collisions import collision_blocks
from pba_hydro.kinetic.hermite import hermite_basis
from pba_hydro.theory.models import MODELS

ORDER, NUMPY_STEPS = 8, 317
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
REFERENCE = np.load(ROOT / "tests/data/kinetic_vortex2d.npz")


def vortex() -> tuple[Any, ...]:
    start = pba.Fields(*(REFERENCE[name][0] for name in ("density", "velocity", "temperature")))
    return pba.Gas("vhp", 0.1, dim=2), pba.Box(REFERENCE["lengths"], (24, 24)), start, REFERENCE["tau"]


def plain_numpy() -> np.ndarray:
    """The vortex's last density, by dense matrices and the classical Runge-Kutta scheme."""
    gas, box, start, tau = vortex()
    basis, p = hermite_basis(2, ORDER), float(gas.p)
    lam, gamma = 2 * p * float(gas.coefficients.xi_n), p * float(gas.coefficients.xi_T)
    Q, identity = np.zeros([basis.size] * 3), np.eye(basis.size)
    for block in collision_blocks(MODELS["vhp"].rule(2), 2, ORDER):
        Q[block.rows[:, None], block.first, block.second] = (1 - p) * block.gain - block.loss
    P, X = ([operator(i, identity) for i in range(2)] for operator in (basis.raised, basis.times_velocity))
    frame_operators = np.array([identity, *P, basis.dilated(identity) / 2])
    m = np.meshgrid(np.fft.fftfreq(24, 1 / 24), np.arange(13), indexing="ij")
    kept = np.maximum(abs(m[0]), m[1]) <= box.highest_modes[0]

    def to_values(modes: np.ndarray) -> np.ndarray:
        return np.fft.irfft2(modes).reshape(len(modes), -1)

    def to_modes(values: np.ndarray) -> np.ndarray:
        return kept * np.fft.rfft2(values.reshape(-1, 24, 24))

    def coefficients(y: np.ndarray, a_0: float) -> np.ndarray:
        return np.vstack([0 * y[0] + a_0, 0 * y[1:3], -y[5], y[4:]])

    def rates(time: float, modes: np.ndarray) -> np.ndarray:
        y = to_values(modes)
        a, root_T = coefficients(y, 1), np.exp(y[3] / 2)
        moved = frame_operators @ a
        moved[1:3] /= root_T
        change = np.exp(y[0]) * root_T * (Q.reshape(len(a), -1) @ (a[:, None] * a).reshape(-1, a.shape[1]))
        for j in range(2):
            gradient = to_values(2j * np.pi * np.exp(lam * time) / REFERENCE["lengths"][j] * m[j] * modes)
            delta = coefficients(gradient, 0) + (gradient[:4, None] * moved).sum(axis=0)
            change -= y[1 + j] * delta + root_T * (X[j] @ delta)
        frame = np.array([change[0], *(root_T * change[1:3]), (change[3] + change[5]) / np.sqrt(2)])
        change -= (frame[:, None] * moved).sum(axis=0)
        change[:4] = frame + np.array([0 * root_T + lam, *(gamma * y[1:3]), 0 * root_T + 2 * gamma])
        return to_modes(change)

    y = np.zeros((basis.size, 24, 24))
    y[:4] = np.log(start.density), *np.asarray(start.velocity), np.log(start.temperature)
    modes, h = to_modes(y), tau[-1] / NUMPY_STEPS
    for time in h * np.arange(NUMPY_STEPS):
        k1 = rates(time, modes)
        k2 = rates(time + h / 2, modes + h / 2 * k1)
        k3 = rates(time + h / 2, modes + h / 2 * k2)
        modes = modes + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(time + h, modes + h * k3))
    return np.exp(np.fft.irfft2(modes[0]))


def time_vortex() -> dict[str, float]:
    case, found = vortex(), {}

    def solve() -> None:
        found["solution"] = jax.block_until_ready(pba.solve_kinetic(*case, order=ORDER))

    solve()
    turns = [(seconds(lambda: found.update(plain=plain_numpy())), seconds(solve)) for _ in range(3)]
    density = np.asarray(found["solution"].fields.density)
    return {
        "numpy": statistics.median(plain for plain, _ in turns),
        "ours": statistics.median(ours for _, ours in turns),
        "ratio": statistics.median(plain / ours for plain, ours in turns),
        "difference": abs(density[-1] - found["plain"]).max(),
        "steps": int(found["solution"].steps),
        "error": (density - REFERENCE["density"]).std(axis=(1, 2)).max() / largest_wave(),
    }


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


def main() -> None:
    found = in_child(time_vortex, env=ONE_THREAD)
    report(
        f"the 24² vortex at order {ORDER}",
        f"{found['ratio']:.1f} times plain NumPy",
        f"{found['ours']:.2f} s in {found['steps']} steps, against {found['numpy']:.1f} s; "
        f"they differ by {found['difference']:.0e}",
    )
    time, noise = in_child(time_particles, env=ONE_THREAD)
    report(
        f"the same, to an error of {found['error']:.1%} in the density wave",
        f"{time * (noise / found['error']) ** 2 / found['ours']:.0f} times particles",
        f"10⁶ particles take {time:.1f} s for a noise of {noise:.0%}, which falls as the root of the work",
    )
    for model, shape, order in (("vhp", [128, 128], 8), ("hard_spheres", [24, 24, 24], 6)):
        time, memory = in_child(time_large, model, shape, order)
        numbers = np.prod(shape) * hermite_basis(len(shape), order).size
        report(
            f"{model} on {shape[0]}{'²³'[len(shape) - 2]} at order {order}",
            f"{time:.2f} s a step, {memory / 1e6:.0f} MB",
            f"{memory / numbers:.0f} bytes for each moment at each point",
        )


if __name__ == "__main__":
    main()
