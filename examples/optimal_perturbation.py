"""Which small longitudinal wave grows most in a fixed box, and does it beat the fastest eigenmode?

The dispersion matrix is not normal, so the answer is the leading singular vector of the propagator and no
eigenvector. The nonlinear solver then checks it. It takes about 10 seconds, nearly all of it compilation.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy import linalg

import pba_hydro as pba

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use few time steps")
quick = parser.parse_args().quick
folder = Path("results/optimal_perturbation")
folder.mkdir(parents=True, exist_ok=True)

gas = pba.Gas("vhp", p=0.1, dim=2)
length = 200.0  # puts the wave just below k_p, where two eigenmodes are nearly parallel
box = pba.Box(lengths=(length,), shape=(16,))
k0 = 2 * np.pi / length
tau = np.linspace(0, 21, 211 if quick else 2101)

# A wave is N = 1 + rho cos(k0 x), w = v sin(k0 x), Theta = 1 + theta cos(k0 x). Its size is the root of
# rho² + v² + (d/2) theta², which can only fall in an elastic gas. On these weighted amplitudes M is real.
weights = np.array([1, 1, np.sqrt(gas.dim / 2)])
basis = weights * np.array([1, 1j, 1])
midpoints = (tau[1:] + tau[:-1]) / 2
k = np.append(k0, k0 / pba.cooling(gas).density(midpoints))
matrices = (np.asarray(pba.dispersion_matrix(gas, k)) * np.outer(basis, 1 / basis)).real

history = [np.eye(3)]
for step in linalg.expm(matrices[1:] * (tau[1] - tau[0])):
    history.append(step @ history[-1])
propagators = np.array(history)

_, gains, starts = np.linalg.svd(propagators)
peak = gains[:, 0].argmax()
optimal = starts[peak, 0] * np.sign(starts[peak, 0, 1])
rates, modes = np.linalg.eig(matrices[0])
eigenmode = modes[:, rates.real.argmax()].real
sizes = {
    "optimal start": np.linalg.norm(propagators @ optimal, axis=1),
    "fastest eigenmode": np.linalg.norm(propagators @ eigenmode, axis=1) / np.linalg.norm(eigenmode),
}

(x,) = box.coordinates
amplitude, frames = 1e-4, tau[:: len(tau) // 14]
rho, v, theta = amplitude * optimal / weights
cosine, sine = np.cos(k0 * x), np.sin(k0 * x)
start = pba.Fields(1 + rho * cosine, np.stack([v * sine, 0 * sine]), 1 + theta * cosine)


def size_of(tau: jax.Array, fields: pba.Fields) -> jax.Array:
    waves = jnp.stack([fields.density, fields.velocity[0], fields.temperature])
    return jnp.sqrt(2 * weights**2 @ waves.var(axis=-1)) / amplitude


solved = np.asarray(pba.solve(gas, box, start, frames, observe=size_of).observed)

print("Optimal start: rho = {:.3f}, v = {:.3f}, theta = {:.3f}".format(*optimal / weights))
for label, size in sizes.items():
    print(f"{label:18} gain {size.max():.3f} at tau = {tau[size.argmax()]:.1f}")
shear = pba.transient(gas, length)
print(f"{'shear wave':18} gain {shear.gain:.3f} at tau = {shear.tau:.1f}")
print(
    f"The solver differs by at most {abs(solved - np.interp(frames, tau, sizes['optimal start'])).max():.1e}"
)

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.set_title(f"Transient growth in a fixed box: vhp, p = 0.1, d = 2, L = {length:g}")
axes.fill_between(tau, gains[:, 0], color="0.92", label="reach of any longitudinal start")
for label, size in sizes.items():
    axes.plot(tau, size, label=label)
axes.plot(frames, solved, "C0o", markersize=4, label="optimal start, nonlinear solver")
axes.plot(shear.tau, shear.gain, "k*", label="peak of the shear wave")
axes.set(xlabel=r"rescaled time $\tau$", ylabel="size over initial size", xlim=(0, tau[-1]), ylim=(0, None))
axes.legend(loc="best", fontsize="small")
figure.savefig(folder / "optimal_perturbation.png", dpi=150)
print("Figure in", folder)
