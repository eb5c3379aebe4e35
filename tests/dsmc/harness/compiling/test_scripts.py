"""The cache as a script meets it, with no setting."""

import os
import subprocess
import sys

SCRIPT = """
import jax, pba_hydro as pba
from jax._src import compiler
from dsmc.harness.compiling import programs

if {warm}:
    compile_now, programs._Program._traced = compiler.backend_compile_and_load, None
    compiler.backend_compile_and_load = lambda *given: (compile_now(*given), print("compiled"))[0]
rate = lambda p: pba.growth_rates(pba.Gas("vhp", p, 2), 0.1).shear
print(float(jax.grad(rate)(0.1)).hex())
"""


def test_a_second_script_gives_the_same_bits_without_tracing_or_compiling(tmp_path):
    settings = ("JAX_COMPILATION_CACHE_DIR", "PBA_HYDRO_CACHE", "XDG_CACHE_HOME", "XLA_FLAGS")
    environment = {name: value for name, value in os.environ.items() if name not in settings}
    environment["HOME"] = str(tmp_path)
    cold, warm = (
        subprocess.run(
            [sys.executable, "-c", SCRIPT.format(warm=warm)], env=environment, capture_output=True, text=True
        )
        for warm in (False, True)
    )
    assert (cold.stderr, warm.stderr) == ("", "")
    assert cold.stdout == warm.stdout != ""
    assert list((tmp_path / ".cache" / "pba-hydro").iterdir())
