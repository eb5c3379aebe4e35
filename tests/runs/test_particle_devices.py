"""A result depends on the seed alone, and not on the devices or processes that made it."""

import os
import subprocess
import sys

import jax
import pytest
import xarray as xr

import pba_hydro as pba

FIVE = {"realizations": 5, "keep_realizations": True, "sample": 3000}


@pytest.fixture(scope="module")
def five(small_case):
    return pba.simulate_particles(**small_case | FIVE)


def test_another_number_of_devices_takes_a_run_up(small_case, small_script, five, tmp_path):
    out, devices = tmp_path / "particles.nc", 4 if jax.device_count() == 3 else 3
    pba.simulate_particles(**small_case | FIVE | {"tau": [0, 1]}, out=out)
    script = f"""{small_script}
import jax
assert jax.device_count() == {devices}
pba.simulate_particles(**small_case | {FIVE}, out={str(out)!r}, resume=True)
"""
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": str(devices)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    xr.testing.assert_equal(pba.load(out), five)


def test_two_processes_share_a_run_and_its_checkpoint(small_script, five, on_two_processes, tmp_path):
    on_two_processes(f"""{small_script}
import xarray as xr
case = small_case | {FIVE}
pba.simulate_particles(**case | dict(tau=[0, 1]), out="particles.nc")
resumed = pba.simulate_particles(**case, out="particles.nc", resume=True)
xr.testing.assert_equal(resumed, pba.simulate_particles(**case))
""")
    xr.testing.assert_equal(pba.load(tmp_path / "particles.nc"), five)
