"""Runs stored in formats 2 and 3 resume. Each ended at the third of these output times."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dsmc
import pba_hydro as pba
from pba_hydro.results.layout import gas_of
from pba_hydro.runs.marching import MarchEngine

STORED = Path(__file__).parents[1] / "data" / "format_2"
NAMES = ["density", "velocity", "temperature"]
TAU = [0, 0.5, 1, 1.5, 2]
# Binary fractions, so that the start has the same bits on every machine.
WAVE = np.array([0, 98, 181, 237, 256, 237, 181, 98, 0, -98, -181, -237, -256, -237, -181, -98]) / 256
SHEAR = (
    pba.Gas("vhp", 0.1, 2),
    pba.Box([200.0], [16]),
    pba.Fields(1 + 0 * WAVE, [0 * WAVE, WAVE / 4], 1 + 0 * WAVE),
)
TINY = (
    pba.Gas("vhp", 0.25, 2),
    pba.Box([2.0], [4]),
    pba.Fields([1.25, 1, 0.75, 1], [[0, 0, 0, 0], [0, 0.5, 0, -0.5]], [1, 1, 1, 1]),
)
RUNS = {
    "hydro.nc": lambda *given, **options: pba.simulate(*SHEAR, *given, **options),
    "kinetic.nc": lambda *given, **options: pba.simulate_kinetic(*SHEAR, *given, order=6, **options),
    "particles.nc": lambda *given, **options: pba.simulate_particles(
        *TINY, *given, particles=1000, realizations=2, keep_realizations=True, sample=10, **options
    ),
}
UNIFORM = {"model": "vhp", "p": 0.5, "particles": 240, "realizations": 2, "dtype": "float64"}

pytestmark = pytest.mark.filterwarnings("ignore::pba_hydro.ResolutionWarning")  # of the rounded start


@pytest.fixture(params=["format_2", "format_3"])
def stored(request):
    return STORED.with_name(request.param)


def resumed(name, folder, stored=STORED):
    shutil.copy(stored / f"{name}.checkpoint", folder)
    return RUNS[name](TAU, out=shutil.copy(stored / name, folder), resume=True)


@pytest.mark.parametrize("name", ["hydro.nc", "kinetic.nc"])
def test_a_solver_goes_on_as_an_unbroken_run(name, stored, tmp_path, monkeypatch):
    unbroken = RUNS[name](TAU)

    def advance(engine, index, original=MarchEngine.advance):
        assert index >= 3, "the run began again"
        return original(engine, index)

    monkeypatch.setattr(MarchEngine, "advance", advance)
    xr.testing.assert_allclose(resumed(name, tmp_path, stored)[NAMES], unbroken[NAMES], rtol=0, atol=1e-6)


def test_a_second_order_run_goes_on_without_the_force_that_it_lacked(tmp_path):
    gas = pba.Gas("vhp", 0.5, 2, second_order=True)
    case = gas, SHEAR[1], pba.Fields(1 + 0 * WAVE, [WAVE / 8, WAVE / 4], 1 + 0 * WAVE), TAU
    shutil.copy(STORED / "second_order.nc.checkpoint", tmp_path)
    run = pba.simulate(*case, out=shutil.copy(STORED / "second_order.nc", tmp_path), resume=True)
    old, new = pba.load(STORED / "second_order_unbroken.nc"), pba.simulate(*case)
    xr.testing.assert_allclose(run[NAMES], old[NAMES], rtol=0, atol=1e-7)
    assert (run.attrs["chi_perp"], new.attrs["chi_perp"]) == (0, gas.coefficients.chi_perp)
    assert 1e-4 < pba.compare(old, new)["velocity_departure"][-1] < 1e-2


def test_a_second_order_start_may_have_moved_as_an_eigenmode_does(tmp_path):
    def resume(factor):
        start = pba.Fields(1 + 0 * WAVE, [factor * WAVE / 8, WAVE / 4], 1 + 0 * WAVE)
        shutil.copy(STORED / "second_order.nc.checkpoint", tmp_path)
        options = {"out": shutil.copy(STORED / "second_order.nc", tmp_path), "resume": True}
        return pba.simulate(pba.Gas("vhp", 0.5, 2, second_order=True), SHEAR[1], start, TAU, **options)

    with pytest.warns(UserWarning, match="goes on from that earlier start"):
        run = resume(1.2)
    old = pba.load(STORED / "second_order_unbroken.nc")
    xr.testing.assert_allclose(run[NAMES], old[NAMES], rtol=0, atol=1e-7)
    with pytest.raises(ValueError, match="initial_fields was"):
        resume(2)


@pytest.mark.parametrize("attributes", ["override", "drop_conflicts"])
def test_a_second_order_run_keeps_its_gas_in_a_saved_join(attributes, tmp_path):
    with xr.open_dataset(STORED / "hydro.nc") as first, xr.open_dataset(STORED / "second_order.nc") as second:
        assert gas_of(second).coefficients.chi_perp == 0
        options = {"data_vars": "all", "coords": "different", "compat": "equals", "combine_attrs": attributes}
        xr.concat([first, second], "case", **options).to_netcdf(tmp_path / "both.nc", engine="h5netcdf")
    selected = pba.load(tmp_path / "both.nc").isel(case=1)
    xr.testing.assert_allclose(pba.diagnose(selected), pba.diagnose(pba.load(STORED / "second_order.nc")))
    if attributes == "override":
        assert gas_of(selected.assign_attrs(second.attrs)).coefficients.chi_parallel == 0


def test_particles_go_on(stored, tmp_path, monkeypatch):
    monkeypatch.setattr("dsmc.spatial.realizations.Realizations.start", None)
    old, run = pba.load(stored / "particles.nc"), resumed("particles.nc", tmp_path, stored)
    np.testing.assert_array_equal(run["velocity_realizations"][:3], old["velocity_realizations"])
    assert run["collisions"][-1] > old["collisions"][-1] and abs(run["density"][-1].mean() - 1) < 0.2


@pytest.mark.parametrize("name", RUNS)
def test_a_start_that_is_rounded_otherwise_resumes_in_silence(name, tmp_path, monkeypatch):
    def scale_flow(factor):
        for case in ("SHEAR", "TINY"):
            gas, box, start = globals()[case]
            start = pba.Fields(start.density, factor * np.asarray(start.velocity), start.temperature)
            monkeypatch.setitem(globals(), case, (gas, box, start))

    scale_flow(1 + 1e-15)
    old, run = pba.load(STORED / name), resumed(name, tmp_path)
    assert run.sizes["tau"] == len(TAU) and run.attrs["initial_fields"] == old.attrs["initial_fields"]
    np.testing.assert_array_equal(run["velocity"][:3], old["velocity"])
    scale_flow(3)
    with pytest.raises(ValueError, match="initial_fields was"):
        resumed(name, tmp_path)


def test_a_uniform_gas_opens_and_goes_on(stored, tmp_path):
    old = dsmc.HomogeneousRun.load(stored / "homogeneous_result.npz")
    copy = shutil.copy(stored / "homogeneous_checkpoint.npz", tmp_path)
    run = dsmc.homogeneous(**UNIFORM, final_density=0.25, out=copy, resume=True)
    np.testing.assert_array_equal(run.temperature[:, :3], old.temperature[:, :3])
    assert (run.density[:, -1] <= 0.25).all() and (old.density[:, -1] > 0.4).all()
