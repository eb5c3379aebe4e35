import os
import subprocess
import sys

import pytest

TURN_OFF = "import jax\njax.config.update('jax_enable_x64', False)\n"
REPORT = "import sys, jax\nprint(jax.config.jax_enable_x64, 'matplotlib' in sys.modules)"


@pytest.mark.parametrize(
    ("script", "setting", "double", "warns"),
    [
        ("from pba_hydro import *\n", {}, True, False),
        ("import dsmc\n", {}, True, False),
        ("import pba_hydro\n", {"JAX_ENABLE_X64": "0"}, False, False),
        (f"import jax, pba_hydro\n{TURN_OFF}", {}, False, False),
        (f"{TURN_OFF}import pba_hydro\n", {}, True, True),
        ("import settings, dsmc\n", {}, True, True),
    ],
)
def test_importing_sets_the_precision_openly_whatever_the_script_is_called(
    tmp_path, script, setting, double, warns
):
    (tmp_path / "settings.py").write_text(TURN_OFF)
    (tmp_path / "pba-hydro.py").write_text(script + REPORT)
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"} | setting
    command = [sys.executable, tmp_path / "pba-hydro.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split() == [str(double), "False"]
    assert ("turns jax_enable_x64 on" in done.stderr) == warns
