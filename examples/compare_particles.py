"""Up to which Knudsen number does hydrodynamics describe vortices in a thinning gas of hard disks?

The solver and the particles start from the same Taylor-Green vortices, and the mean free path grows until
hydrodynamics fails. It takes about a minute on one core.
"""

import argparse
from pathlib import Path

import numpy as np

import pba_hydro as pba
from pba_hydro.plots.comparison import comparison_figure
from pba_hydro.plots.style import save_figure

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a smaller box and fewer particles")
quick = parser.parse_args().quick

length, end, count = (30.0, 2.0, 6e4) if quick else (80.0, 6.0, 4e5)
gas = pba.Gas("hard_spheres", p=0.2, dim=2)
box = pba.Box(lengths=(length, length), shape=(24, 24))
start = pba.initial.taylor_green(gas, box, amplitude=0.4)
tau = np.linspace(0, end, 13)

hydro = pba.simulate(gas, box, start, tau, title="Vortices in a thinning gas of hard disks")
particles = pba.simulate_particles(gas, box, start, tau, particles=count, realizations=8, seed=0)
result = pba.compare(hydro, particles, tolerance=0.05)

print(f"{'tau':>6}{'Knudsen':>10}{'departure':>12}{'error':>8}")
for row in zip(
    *(result[name].values for name in ("tau", "knudsen", "departure", "departure_error")), strict=True
):
    print("{:6.2f}{:10.3f}{:12.1%}{:8.1%}".format(*row))
parting = result.attrs["parting_knudsen"]
print(
    "No parting stands out of the noise." if np.isnan(parting) else f"They part by 5% at k = {parting:.2f}."
)

figure = comparison_figure(hydro, particles, result)
print("Figure:", save_figure(figure, Path("results/compare_particles/compare_particles.png")))
