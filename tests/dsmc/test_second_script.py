import subprocess
import sys

RUNS = """
import warnings
import dsmc, pba_hydro as pba

warnings.simplefilter("ignore")
print(dsmc.homogeneous("vhp", 0.3, particles=5000, realizations=1, keep_velocities=True).temperature.tolist())
gas, box = pba.Gas("vhp", 0.1, dim=2), pba.Box([20.0], [4])
run = pba.simulate_particles(gas, box, pba.initial.mode(gas, box), [0, 0.2], particles=2000, realizations=1)
print(run["temperature"].values.tolist())
"""
WITHOUT_A_COMPILER = """
from pba_hydro.harness.compiling import programs

programs.build = None
"""


def test_a_second_script_compiles_nothing_and_gives_the_same_bits():
    first, second = (
        subprocess.check_output([sys.executable, "-c", script])
        for script in (RUNS, WITHOUT_A_COMPILER + RUNS)
    )
    assert first == second
