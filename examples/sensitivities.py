"""Which coefficients decide how fast a wave grows, and how does the peak of the instability move with p?

For very hard particles, this gives the change of each growth rate per relative change of each coefficient,
and the logarithmic slopes in p of the thresholds and of a shear wave's peak density contrast.
It takes about half a minute, nearly all of it compilation.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import pba_hydro as pba

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use few wavenumbers, and linear theory alone")
quick = parser.parse_args().quick
folder = Path("results/sensitivities")
folder.mkdir(parents=True, exist_ok=True)

model, p, dim, length = "vhp", 0.1, 2, 1000.0
gas = pba.Gas(model, p, dim)
box = pba.Box(lengths=(length,), shape=(16,))
start = pba.initial.mode(gas, box, amplitude=0.1, wave="shear")
k = np.linspace(0, 0.3, 31 if quick else 601)
symbols = {
    "xi_n": r"\xi_n",
    "xi_T": r"\xi_T",
    "eta": r"\eta",
    "kappa": r"\kappa",
    "mu": r"\mu",
    "zeta_T": r"\zeta_T",
    "zeta_n": r"\zeta_n",
}


def growth(factors: dict[str, jax.Array]) -> jax.Array:
    """The shear rate and the largest longitudinal rate, with each coefficient scaled by its factor."""
    scaled = {name: factor * getattr(gas.coefficients, name) for name, factor in factors.items()}
    rates = pba.growth_rates(gas.with_coefficients(**scaled), k)
    return jnp.stack([rates.shear, rates.longitudinal[:, 0].real])


def landmarks(p: jax.Array) -> dict[str, jax.Array]:
    """The gas is built here, so that its coefficients follow p."""
    moved = pba.Gas(model, p, dim)
    found = {**pba.thresholds(moved)._asdict(), "linear gain": pba.transient(moved, length).gain}
    if not quick:
        peak = pba.peak(moved, box, start, (0, 40), "density_contrast")
        found |= {"peak contrast": peak.value, "peak contrast's tau": peak.tau}
    return found


slopes = jax.jit(jax.jacfwd(growth))(dict.fromkeys(symbols, 1.0))
values, changes = jax.jvp(landmarks, (p,), (1.0,))

print(f"{model}, p = {p}, d = {dim}, L = {length:g}\n{'':20}{'value':>10}{'d ln / d ln p':>16}")
for name, value in values.items():
    print(f"{name:20}{value:10.5f}{p * changes[name] / value:16.4f}")

figure, (shear, longitudinal) = plt.subplots(1, 2, figsize=(7, 3.2), sharey=True, layout="constrained")
figure.suptitle(f"Sensitivity of the growth rates: {model}, p = {p}, d = {dim}")
for mode, (axes, title) in enumerate([(shear, "shear wave"), (longitudinal, "leading longitudinal wave")]):
    for name, symbol in symbols.items():
        axes.plot(k, slopes[name][mode], label=f"${symbol}$")
    axes.set(xlabel="$k$", title=title)
# The slopes diverge where two rates merge into sound, and jump where another mode takes the lead.
longitudinal.axvline(values["k_p"], color="0.6", linestyle=":", label="$k_p$")
shear.set(ylabel=r"$\partial\,\mathrm{Re}\,s\,/\,\partial \ln c$", ylim=(-0.1, 0.1))
figure.legend(*longitudinal.get_legend_handles_labels(), loc="outside right center", title="$c$")
figure.savefig(folder / "sensitivities.png", dpi=150)
print("Figure in", folder)
