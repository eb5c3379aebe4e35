"""Each engine against a reference, compiled as a user's run is.

The other tests compile with `XLA_FLAGS` that save time. XLA reads those once, so these runs are made in a
process that never had them.
"""

import json
import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import dsmc
import pba_hydro as pba

FIELDS = ("density", "velocity", "temperature")


@pytest.fixture(scope="module")
def as_shipped():
    """Calls a function in that process."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, warnings.simplefilter, ("error",)) as pool:

        def call(function, *arguments, **keywords):
            return pool.submit(function, *arguments, **keywords).result()

        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("XLA_FLAGS")
            assert call(os.getenv, "XLA_FLAGS") is None  # the first call starts the process
        yield call


def frame(reference, index):
    return pba.Fields(*(reference[name][index] for name in FIELDS))


def test_the_solver_repeats_the_reference_vortex(as_shipped, data):
    reference = np.load(data / "vortex2d.npz")
    gas = pba.Gas("vhp", float(reference["p"]), 2)
    box, stored = (pba.Box(reference["lengths"], size) for size in ((48, 48), reference["density"].shape[1:]))
    start = pba.initial.resample(frame(reference, 0), box)
    fields = as_shipped(pba.solve, gas, box, start, reference["tau"]).fields
    for index in range(len(reference["tau"])):
        found = pba.initial.resample(pba.Fields(*(getattr(fields, name)[index] for name in FIELDS)), stored)
        for name in FIELDS:
            np.testing.assert_allclose(getattr(found, name), reference[name][index], rtol=0, atol=1e-6)


def test_the_kinetic_solver_repeats_the_reference_slab(as_shipped, data):
    reference = np.load(data / "kinetic_slab3d.npz")
    gas = pba.Gas(str(reference["model"]), float(reference["p"]), 3)
    box = pba.Box(reference["lengths"], reference["density"].shape[1:])
    fields = as_shipped(pba.solve_kinetic, gas, box, frame(reference, 0), reference["tau"], order=8).fields
    for name in FIELDS:  # the reference runs on its truncated state's clock, which is 5e-6 slow
        np.testing.assert_allclose(getattr(fields, name), reference[name], rtol=0, atol=1e-5)


def test_particles_in_a_box_follow_the_linearised_boltzmann_equation(as_shipped, data):
    case = json.loads((data / "kinetic_modes.json").read_text())[1]
    gas, box = pba.Gas(case["model"], case["p"], case["dim"]), pba.Box([2 * np.pi / case["k0"]], [64])
    shear, density = (pba.initial.mode(gas, box, 0.2, wave=wave) for wave in ("shear", "density"))
    start = pba.Fields(density.density, shear.velocity, shear.temperature)
    run = as_shipped(pba.simulate_particles, gas, box, start, case["tau"], particles=64_000).sel(component=1)
    np.testing.assert_allclose(run["t"], case["t"], rtol=1e-12)
    for curve, name in (("rho", "density"), ("theta", "temperature"), ("shear", "velocity")):
        mode, variance = np.fft.rfft([run[name], run[f"{name}_covariance"]], norm="forward")[..., 1].real
        value, error = np.stack([2 * mode, np.sqrt(2 * variance)]) / np.sinc(1 / 64) / 0.2
        assert (np.abs(value - case[curve]) < 4 * error).all() and error.max() < 0.025
    assert 0.674 - value[-1] > 4 * error[-1]  # what the paper's printed viscosity predicts


def test_a_uniform_gas_follows_the_closed_form(as_shipped):
    """For very hard disks at p = 1/2, n = (1 + 5t/6)^(−4/5) and T = (1 + 5t/6)^(−2/5)."""
    run = as_shipped(dsmc.homogeneous, "vhp", 0.5, 2, 50_000, realizations=16, final_density=0.1)
    clock = 1 + 5 * run.time / 6
    for ratio in (run.density * clock**0.8, run.temperature * clock**0.4):
        error = ratio.std(axis=0, ddof=1) / np.sqrt(len(ratio))
        assert (np.abs(ratio.mean(axis=0) - 1) < 4.5 * error + 1e-6).all() and error.max() < 0.005
