"""Which field of hydrodynamics fails first, as vortices of hard disks decay in a thinning gas?

The solver is compared with the Boltzmann equation, solved without noise by the kinetic engine. Particles,
which share no code with either, then check the kinetic engine. It takes about a minute on one core.

The density and the temperature start uniform, and part at once while the gas builds up its viscous stress.
They come back as their waves grow, and part for good as the mean free path does. The solver warns
of that.
"""

import argparse
from pathlib import Path

import numpy as np

import pba_hydro as pba

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--quick", action="store_true", help="use a smaller box, weaker vortices and a shorter run"
)
quick = parser.parse_args().quick
folder = Path("results/compare_particles")
folder.mkdir(parents=True, exist_ok=True)

disks, end, points, order = (6e4, 0.5, 16, 4) if quick else (4e5, 5.0, 24, 8)
gas = pba.Gas("hard_spheres", p=0.2, dim=2)
side = pba.Units(dim=2, density=0.005, diameter=1.0).side(disks)  # as dilute as the paper's example
box = pba.Box(lengths=(side, side), shape=(points, points))
start = pba.initial.taylor_green(gas, box, amplitude=0.2 if quick else 0.4)
tau = np.linspace(0, end, 3 if quick else 21)

title = f"Vortices of {disks:,.0f} hard disks, p = 0.2"
hydro = pba.simulate(gas, box, start, tau, title=title)
kinetic = pba.simulate_kinetic(gas, box, start, tau, order=order, title=title)
particles = pba.simulate_particles(gas, box, start, tau, particles=disks, realizations=8, seed=0, title=title)

for name, runs in {"solver_kinetic": (hydro, kinetic), "kinetic_particles": (kinetic, particles)}.items():
    found = pba.compare(*runs)
    print(f"{name.replace('_', ' against ')}:\n{found.attrs['summary']}")
    pba.plots.comparison(found).savefig(folder / f"{name}.png")
print("Figures in", folder)
