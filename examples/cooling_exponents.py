"""How fast does a uniform annihilating gas thin, and does that depend on the annihilation probability?

For Maxwell and very hard particles the exponent in n ∝ t^(−γn) is known exactly, whatever p. Hard spheres
lie between the two, and their exponent falls with p as their velocities grow less Gaussian.
It takes about a minute on one core.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import dsmc
import pba_hydro as pba

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use few particles, which gives large errors")
quick = parser.parse_args().quick
folder = Path("results/cooling_exponents")
folder.mkdir(parents=True, exist_ok=True)

models = ["hard_spheres"] if quick else ["maxwell", "hard_spheres", "vhp"]
probabilities = [0.5, 1.0] if quick else [0.2, 0.4, 0.6, 0.8, 1.0]
particles, realizations = (20_000, 2) if quick else (500_000, 4)


def measure(model: str, p: float) -> dict[str, float]:
    gas = pba.Gas(model, p, dim=2)
    # Hard spheres forget their Maxwellian start slowly, so they are refilled and followed further.
    ending = {"final_density": 1e-4, "refill": True} if model == "hard_spheres" else {"final_density": 1e-2}
    run = dsmc.homogeneous(gas, particles=particles, realizations=realizations, seed=round(10 * p), **ending)
    found = run.exponents()
    return {"gamma_n": found.gamma_n, "error": found.gamma_n_error, "theory": pba.cooling(gas).gamma_n}


measured = pba.scan(measure, model=models, p=probabilities)
print(measured[["gamma_n", "error", "theory"]].to_dataframe().round(4))

figure, (row,) = plt.subplots(1, len(models), figsize=(7, 2.8), layout="constrained", squeeze=False)
figure.suptitle("Decay exponent of the density, d = 2")
grid = np.linspace(0, 1, 21)
for axes, model in zip(row, models, strict=True):
    points = measured.sel(model=model)
    axes.errorbar(points["p"], points["gamma_n"], points["error"], fmt="o", markersize=4, label="particles")
    axes.plot(grid, [pba.cooling(pba.Gas(model, p, dim=2)).gamma_n for p in grid], label="theory")
    axes.set(xlabel="$p$", title=model.replace("_", " "))
    axes.ticklabel_format(useOffset=False)
row[0].set_ylabel(r"$\gamma_n$")
row[len(row) // 2].legend(loc="best", fontsize="small")
figure.savefig(folder / "exponents.png", dpi=150)
print("Figure in", folder)
