"""How fast does a uniform annihilating gas thin, and does that depend on the annihilation probability?

For Maxwell and very hard particles the exponent in n ∝ t^(−γn) is known exactly, whatever p. Hard spheres
lie between the two, and their exponent falls with p as their velocities grow less Gaussian.
Takes about a minute, and writes results/cooling_exponents/.
"""

import argparse
from pathlib import Path

import numpy as np

import dsmc
import pba_hydro as pba
from pba_hydro.plots.style import new_figure, save_figure

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few particles, and so large errors")
quick = parser.parse_args().quick

DIM = 2
PROBABILITIES = (0.5, 1.0) if quick else (0.2, 0.4, 0.6, 0.8, 1.0)
PARTICLES, REALIZATIONS = (20_000, 2) if quick else (500_000, 4)
# Hard spheres forget their Maxwellian start slowly, so they are refilled and followed further.
ENDS = {"maxwell": (1e-2, False), "hard_spheres": (1e-4, True), "vhp": (1e-2, False)}

figure = new_figure(11, 3.6, f"Decay exponent of the density, d = {DIM}")
for axes, (model, (end, refill)) in zip(figure.subplots(1, 3), ENDS.items(), strict=True):
    measured = []
    for seed, p in enumerate(PROBABILITIES):
        run = dsmc.homogeneous(model, p, DIM, PARTICLES, REALIZATIONS, end, seed, refill=refill)
        found = run.exponents()
        measured.append((found.gamma_n, found.gamma_n_error))
        print(f"{model:>12}, p = {p:.1f}: gamma_n = {found.gamma_n:.4f} +- {found.gamma_n_error:.4f}")
    axes.errorbar(PROBABILITIES, *np.transpose(measured), fmt="o", label="particles")

    # The Sonine series for hard spheres has converged up to p = 0.5.
    grid = np.linspace(0, 0.5 if model == "hard_spheres" else 1, 11)
    axes.plot(grid, [pba.cooling(pba.Gas(model, p, DIM)).gamma_n for p in grid], label="theory")
    axes.set(xlabel="$p$", ylabel=r"$\gamma_n$", title=model.replace("_", " "))
    axes.ticklabel_format(useOffset=False)

figure.axes[1].legend()
print("Figure:", save_figure(figure, Path("results/cooling_exponents/exponents.png")))
