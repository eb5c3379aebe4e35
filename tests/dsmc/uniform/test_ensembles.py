"""Realization i depends on the seed and on i, and on nothing about how the ensemble is run."""

import os
import subprocess
import sys

import numpy as np
import pytest

import dsmc

CASE = {"model": "vhp", "p": 0.5, "particles": 20_000, "realizations": 5, "final_density": 0.05, "seed": 7}
NAMES = ("time", "density", "temperature", "kurtosis", "attempts", "collisions", "bound_violations")

ON_DEVICES = f"""
import sys, jax, dsmc
assert jax.device_count() == 3
dsmc.homogeneous(**{CASE}).save(sys.argv[1])
"""
ON_PROCESSES = f"""
import dsmc
assert jax.device_count() == 2
dsmc.homogeneous(**{CASE} | dict(final_density=0.3), out="state.npz")
dsmc.homogeneous(**{CASE}, out="state.npz", resume=True).save(sys.argv[1] + ".npz")
"""


@pytest.fixture(scope="module")
def reference():
    return dsmc.homogeneous(**CASE)


def assert_same(run, reference):
    for name in NAMES:
        np.testing.assert_array_equal(getattr(run, name), getattr(reference, name)[: len(run.time)])


def test_a_seed_repeats_and_realizations_differ(reference):
    assert_same(dsmc.homogeneous(**CASE), reference)
    ends = [*reference.temperature[:, -1], *dsmc.homogeneous(**CASE | {"seed": 8}).temperature[:, -1]]
    assert len(set(ends)) == 10


@pytest.mark.parametrize("change", [{"realizations": 2}, {"batch_size": 3}])
def test_the_size_of_the_ensemble_and_of_its_batches_changes_nothing(reference, change):
    assert_same(dsmc.homogeneous(**CASE | change), reference)


def test_three_devices_give_the_same(reference, tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", ON_DEVICES, tmp_path / "run.npz"], env=environment, check=True)
    assert_same(dsmc.HomogeneousRun.load(tmp_path / "run.npz"), reference)


def test_two_processes_give_the_same_through_a_checkpoint(reference, on_two_processes, tmp_path):
    on_two_processes(ON_PROCESSES)
    for rank in "01":
        assert_same(dsmc.HomogeneousRun.load(tmp_path / f"{rank}.npz"), reference)
