"""What using the packages does to a script's process. Each test runs scripts with no setting of ours."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pba_hydro

STATE = """
import gc, os, signal, sys, threading, jax, jax.numpy, numpy as np

def state():
    modules = {name: module for name, module in sys.modules.items() if name.startswith("jax")}
    return {
        "collector": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "environment": dict(os.environ),
        "threads": threading.enumerate(),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "finders": [finder for finder in sys.meta_path if "six" not in repr(finder)],
        **jax.config.values,
        **{(name, key): value for name, module in modules.items() for key, value in vars(module).items()
           if type(value) is type(state)},
    }
"""
WORK = """
import pba_hydro as pba, dsmc
from pba_hydro.harness.compiling import programs

build = programs.build
programs.build = lambda *given: print("compiled") or build(*given)
print(np.asarray(pba.thresholds(pba.Gas("vhp", 0.1, 2)).k_parallel).item().hex())
"""


@pytest.fixture
def run(tmp_path):
    def run(script, **settings):
        ours = ("JAX_", "XLA_", "PBA_", "XDG_CACHE")
        environment = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
        environment |= {"HOME": str(tmp_path), **settings}
        command = [sys.executable, "-B", "-c", script]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    return run


def test_two_settings_change_and_a_second_script_compiles_nothing_until_the_source_is_edited(run, tmp_path):
    copy = shutil.copytree(Path(pba_hydro.__file__).parent, tmp_path / "pba_hydro")
    script = f"""{STATE}before = state(){WORK}after = state()
print(*sorted(str(name) for name in before if before[name] != after[name]))
"""
    cold, warm = run(script), run(script)
    assert "compiled" in cold and warm == cold[-3:]
    assert warm[1:] == ["jax_enable_x64", "jax_num_cpu_devices"]
    with (copy / "theory" / "guards.py").open("a") as file:
        file.write("# edited\n")
    assert run(script) == cold


FLAG = "os.environ['XLA_FLAGS'] = '--xla_force_host_platform_device_count=5'"
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


@pytest.mark.parametrize(
    ("script", "settings", "precision", "devices"),
    [
        ("import dsmc", {}, "float64", CORES),
        ("import pba_hydro", {"JAX_ENABLE_X64": "0", "JAX_NUM_CPU_DEVICES": "3"}, "float32", 3),
        (f"import pba_hydro; {FLAG}; jax.config.update('jax_enable_x64', False)", {}, "float32", 5),
        ("from pba_hydro import *; jax.config.update('jax_num_cpu_devices', 4)", {}, "float64", 4),
    ],
)
def test_a_users_precision_and_devices_win(run, script, settings, precision, devices):
    report = "print(jax.dtypes.canonicalize_dtype(float), jax.device_count(), 'matplotlib' in sys.modules)"
    assert run(f"import os, sys, jax; {script}; {report}", **settings) == [precision, str(devices), "False"]
