"""What viscosity do the particles have?

Particles know only the collision rule. This follows a shear wave with them, and then finds the η for which
the solver does the same, by gradient descent through `pba.solve`. Each particle run gets a fit of its own,
and their spread gives the error. It takes about a minute and a half on one core.

Expect 1.20, which is 4% below the converged η: k reaches 0.55 here, and the exact solution of the linearised
Boltzmann equation is damped by that much less than hydrodynamics says.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import pba_hydro as pba
from pba_hydro.plots.style import new_figure, save_figure

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use few particles")
quick = parser.parse_args().quick

runs, count = (3, 2e4) if quick else (8, 1.5e5)
first_guess, learning_rate, iterations = 0.7, 0.8, 12
gas = pba.Gas("vhp", p=0.1, dim=3, sonine_order=8)
box = pba.Box(lengths=(2 * np.pi / 0.05,), shape=(16,))
start = pba.initial.mode(gas, box, amplitude=0.3, wave="shear")
tau = np.arange(15.0)


def amplitude_of(velocity: jax.Array | np.ndarray) -> jax.Array:
    return 2 * jnp.fft.rfft(velocity[:, 1], norm="forward")[:, 1].real


def observe(seed: int) -> jax.Array:
    run = pba.simulate_particles(gas, box, start, tau, particles=count, realizations=2, seed=seed)
    # Particles are counted in cells, which smooths the wave a little.
    return amplitude_of(run["velocity"].values) / np.sinc(1 / box.shape[0])


def misfit(eta: jax.Array, observed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The solver starts from the amplitude that these particles happened to have."""
    wave = pba.initial.mode(gas, box, amplitude=observed[0], wave="shear")
    solved = amplitude_of(pba.solve(gas.with_coefficients(eta=eta), box, wave, tau).fields.velocity)
    return jnp.sum((solved - observed) ** 2) / observed[0] ** 2, solved


def descend(observed: jax.Array) -> tuple[list[float], list[jax.Array]]:
    """η and the solver's curve at each iteration."""
    eta, path, curves = first_guess, [], []
    for _ in range(iterations):
        slope, solved = gradient(eta, observed)
        path.append(eta)
        curves.append(solved)
        eta -= learning_rate * float(slope)
    return path, curves


gradient = jax.jit(jax.grad(misfit, has_aux=True))
observed = np.array([observe(seed) for seed in range(runs)])
paths, curves = map(np.array, zip(*map(descend, observed), strict=True))

theories = {
    "Sonine order 8": gas,
    "Sonine order 1": pba.Gas("vhp", p=0.1, dim=3),
    "as printed": pba.Gas("vhp", p=0.1, dim=3, published=True),
}
fitted = paths[:, -1]
print(f"{'fitted':16}eta = {fitted.mean():.3f} +- {fitted.std(ddof=1) / np.sqrt(runs):.3f}")
for name, theory in theories.items():
    print(f"{name:16}eta = {theory.coefficients.eta:.3f}")
print("The fit reads about 4% low, since the wave is followed to a Knudsen number of 0.55.")

figure = new_figure(10, 4, "The viscosity of very hard particles, p = 0.1, d = 3")
wave_axes, descent_axes = figure.subplots(1, 2)
wave_axes.plot(
    tau, curves[:, 0].mean(axis=0), "--", color="0.5", label=rf"first guess, $\eta$ = {first_guess}"
)
wave_axes.plot(tau, curves[:, -1].mean(axis=0), label="fit")
error = observed.std(axis=0, ddof=1) / np.sqrt(runs)
wave_axes.errorbar(tau, observed.mean(axis=0), error, fmt=".", label="particles")
wave_axes.set(xlabel=r"rescaled time $\tau$", ylabel="amplitude of the shear wave")
wave_axes.legend()
descent_axes.plot(paths.T, color="tab:blue", alpha=0.4)
for (name, theory), style in zip(theories.items(), ("-", "--", ":"), strict=True):
    descent_axes.axhline(theory.coefficients.eta, color="black", linestyle=style, linewidth=1, label=name)
descent_axes.set(xlabel="iteration", ylabel=r"$\eta$, for each particle run")
descent_axes.legend()
print("Figure:", save_figure(figure, Path("results/fit_viscosity/fit_viscosity.png")))
