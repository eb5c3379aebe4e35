"""The cache as a script meets it, with no setting."""

import os
import subprocess
import sys

import jax
import pytest

SCRIPT = """
import jax, pba_hydro as pba
from jax._src import compiler
from pba_hydro.harness.compiling import programs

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


@pytest.mark.skipif(jax.__version_info__ < (0, 10), reason="the setting does not work in JAX 0.8")
def test_large_constants_stay_in_a_stored_program_where_jax_would_make_them_arguments():
    script = """
import numpy as np
from pba_hydro.harness.compiling import compiled
print(compiled(lambda x: (x * np.arange(1000.0)).sum())(2.0))
"""
    # Named as one of the packages' own, since a user's function is never stored.
    script = f"exec({script!r}, {{'__name__': 'dsmc.example'}})"
    environment = os.environ | {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"}  # the default from JAX 0.12 on
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("999000.0\n", "")
