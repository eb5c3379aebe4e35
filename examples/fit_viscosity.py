"""What viscosity do the particles have?

Particles know only the collision rule. This follows a shear wave with them, and then finds the η for which
the solver does the same, by least squares with derivatives through `pba.solve`. Each particle run gets a fit
of its own, and their spread gives the error. It takes about a minute and a half on one core.

Expect 1.20, which is 4% below the converged η: k reaches 0.55 here, and the exact solution of the linearised
Boltzmann equation is damped by that much less than hydrodynamics says.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import pba_hydro as pba

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use few particles")
quick = parser.parse_args().quick
folder = Path("results/fit_viscosity")
folder.mkdir(parents=True, exist_ok=True)

runs, count = (2, 2e4) if quick else (8, 1.5e5)
first_guess, iterations = 0.7, 4
gas = pba.Gas("vhp", p=0.1, dim=3, sonine_order=8)
box = pba.Box(lengths=(2 * np.pi / 0.05,), shape=(16,))
start = pba.initial.mode(gas, box, amplitude=0.3, wave="shear")
tau = np.arange(15.0)
profile = 2 * np.cos(2 * np.pi * np.arange(16) / 16) / 16  # picks the wave's amplitude out of w_y


def measure(seed: int) -> np.ndarray:
    run = pba.simulate_particles(gas, box, start, tau, particles=count, realizations=2, seed=seed)
    # Particles are counted in cells, which smooths the wave a little.
    return run["velocity"].sel(component=1).values @ profile / np.sinc(1 / 16)


def amplitude(tau: jax.Array, fields: pba.Fields) -> jax.Array:
    return jnp.dot(fields.velocity[1], profile)


def fit(measured: np.ndarray) -> tuple[list[float], list[np.ndarray]]:
    """η and the solver's curve at each Gauss-Newton iteration."""
    # The solver starts from the amplitude that these particles happened to have.
    wave = pba.initial.mode(gas, box, amplitude=measured[0], wave="shear")

    def predict(eta: jax.Array) -> jax.Array:
        return pba.solve(gas.with_coefficients(eta=eta), box, wave, tau, observe=amplitude).observed

    path, curves = [first_guess], []
    for _ in range(iterations):
        curve, slope = map(np.asarray, jax.jvp(predict, (path[-1],), (1.0,)))
        path.append(path[-1] + float(slope @ (measured - curve) / (slope @ slope)))
        curves.append(curve)
    return path, curves


measured = np.array([measure(seed) for seed in range(runs)])
paths, curves = map(np.array, zip(*map(fit, measured), strict=True))

theories = {
    "Sonine order 8": gas,
    "Sonine order 1": pba.Gas("vhp", p=0.1, dim=3),
    "as printed": pba.Gas("vhp", p=0.1, dim=3, published=True),
}
fitted = paths[:, -1]
print(f"{'fitted':16}eta = {fitted.mean():.3f} +- {fitted.std(ddof=1) / np.sqrt(runs):.3f}")
for name, theory in theories.items():
    print(f"{name:16}eta = {theory.coefficients.eta:.3f}")
print("Expect the fit about 4% below order 8, since the wave is followed to a Knudsen number of 0.55.")

figure, (wave_axes, fit_axes) = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained")
figure.suptitle("The viscosity of very hard particles, p = 0.1, d = 3")
wave_axes.plot(
    tau, curves[:, 0].mean(axis=0), "--", color="0.5", label=rf"first guess, $\eta$ = {first_guess}"
)
wave_axes.plot(tau, curves[:, -1].mean(axis=0), label="fit")
error = measured.std(axis=0, ddof=1) / np.sqrt(runs)
wave_axes.errorbar(tau, measured.mean(axis=0), error, fmt=".", label="particles")
wave_axes.set(xlabel=r"rescaled time $\tau$", ylabel="amplitude of the shear wave")
wave_axes.legend(loc="best", fontsize="small")
fit_axes.plot(paths.T, color="tab:blue", alpha=0.4)
for (name, theory), style in zip(theories.items(), ("-", "--", ":"), strict=True):
    fit_axes.axhline(theory.coefficients.eta, color="black", linestyle=style, linewidth=1, label=name)
fit_axes.set(xlabel="iteration", xticks=range(iterations + 1), ylabel=r"$\eta$, for each particle run")
fit_axes.legend(loc="best", fontsize="small")
figure.savefig(folder / "fit_viscosity.png", dpi=150)
print("Figure in", folder)
