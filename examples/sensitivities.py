"""Which coefficients decide how fast a wave grows, and how do the instabilities move with p?

For very hard particles, this gives the change of each growth rate per relative change of each coefficient,
and the logarithmic slopes of the thresholds. It takes about 10 seconds, nearly all of it compilation.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import pba_hydro as pba
from pba_hydro.plots.style import new_figure, save_figure

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use few wavenumbers")
quick = parser.parse_args().quick

model, p, dim = "vhp", 0.1, 2
gas = pba.Gas(model, p, dim)
k = np.linspace(0, 0.3, 31 if quick else 601)
names = ("xi_n", "xi_T", "eta", "kappa", "mu", "zeta_T", "zeta_n")


def growth(factors: dict[str, jax.Array]) -> jax.Array:
    """The shear rate and the largest longitudinal rate, with each coefficient scaled by its factor."""
    scaled = {name: factor * getattr(gas.coefficients, name) for name, factor in factors.items()}
    rates = pba.growth_rates(gas.with_coefficients(**scaled), k)
    return jnp.stack([rates.shear, rates.longitudinal[:, 0].real])


def limits(p: jax.Array) -> dict[str, jax.Array]:
    """The gas is built here, so that its coefficients follow p."""
    moved = pba.Gas(model, p, dim)
    return {**pba.thresholds(moved)._asdict(), "gain at L = 1000": pba.transient(moved, 1000.0).gain}


slopes = jax.jit(jax.jacfwd(growth))(dict.fromkeys(names, 1.0))
values, changes = jax.jvp(limits, (p,), (1.0,))

print(f"{model}, p = {p}, d = {dim}\n{'':18}{'value':>10}{'d ln / d ln p':>16}")
for name, value in values.items():
    print(f"{name:18}{value:10.5f}{p * changes[name] / value:16.4f}")

figure = new_figure(10, 4, f"Sensitivity of the growth rates: {model}, p = {p}, d = {dim}")
shear, longitudinal = figure.subplots(1, 2, sharey=True)
for mode, (axes, title) in enumerate(
    [(shear, "shear wave"), (longitudinal, "least damped longitudinal wave")]
):
    for name in names:
        axes.plot(k, slopes[name][mode], label=name)
    axes.set(xlabel="$k$", title=title)
# The slopes diverge where two rates merge into sound, and jump where another mode takes the lead.
longitudinal.axvline(values["k_p"], color="0.6", linestyle=":", label="$k_p$")
shear.set(ylabel=r"$\partial\,\mathrm{Re}\,s\,/\,\partial \ln c$", ylim=(-0.1, 0.1))
figure.legend(*longitudinal.get_legend_handles_labels(), loc="outside right center", title="$c$")
print("Figure:", save_figure(figure, Path("results/sensitivities/sensitivities.png")))
