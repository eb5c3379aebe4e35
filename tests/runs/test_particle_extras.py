"""What a particle run keeps beyond its mean fields, and the structure factors that follow from it."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import pba_hydro as pba

FACTORS = ("shear", "compressive", "density")


@pytest.fixture(scope="module")
def kept(small_case):
    return pba.simulate_particles(**small_case, keep_realizations=True, sample=1900)


def test_keeping_more_changes_nothing_else_and_resumes(small_case, small_run, kept, tmp_path):
    xr.testing.assert_equal(kept[list(small_run)], small_run)
    options = {"keep_realizations": True, "sample": 1900, "out": tmp_path / "kept.nc"}
    pba.simulate_particles(**small_case | {"tau": [0, 1, 2]}, **options)
    xr.testing.assert_equal(pba.simulate_particles(**small_case, **options, resume=True), kept)
    with pytest.raises(ValueError, match="sample was 1900"):
        pba.simulate_particles(**small_case, **options | {"sample": 0}, resume=True)


def test_the_realizations_moments_average_to_the_mean(kept):
    def moments(n, u, temperature):
        return n, n * u, n * (2 * temperature + (u**2).sum("component"))

    names = ("density", "velocity", "temperature")
    each = moments(*(kept[f"{name}_realizations"] for name in names))
    for own, mean in zip(each, moments(*(kept[name] for name in names)), strict=True):
        xr.testing.assert_allclose(own.mean("realization").transpose(*mean.dims), mean)


def test_a_sample_holds_the_very_particles_behind_the_fields(kept):
    for index in range(kept.sizes["tau"]):
        frame = kept.isel(tau=index)
        assert frame["sample_realization"].count() == min(1900, frame["survivors"])
        first = frame.isel(particle=(frame["sample_realization"] == 0).values, realization=0)
        cell = np.rint(first["sample_position"].values[:, 0] / 0.5) % 4
        means = [first["sample_velocity"].values[cell == number].mean(axis=0) for number in range(4)]
        np.testing.assert_allclose(np.transpose(means), first["velocity_realizations"], atol=1e-12)


def test_a_small_sample_is_spread_as_the_density_is(small_case):
    x = pba.simulate_particles(**small_case | {"tau": [0]}, sample=400)["sample_position"].values
    assert abs(np.cos(np.pi * x).mean() - 0.125) < 4 * np.sqrt(0.5 / 400) > abs(np.sin(np.pi * x).mean())


@pytest.mark.parametrize("keep", [True, False])
def test_an_ideal_gas_has_structure_factors_of_1_under_strong_waves(keep):
    gas, box = pba.Gas("vhp", 0.1, 2), pba.Box([50, 40], [20, 18])
    x, y = 2 * np.pi * np.indices(box.shape) / np.reshape(box.shape, (2, 1, 1))
    start = pba.Fields(2 + 1.2 * np.cos(x), [3 + np.sin(x), np.sin(x + y)], 0.5 + 0.3 * np.cos(x))
    run = pba.simulate_particles(
        gas, box, start, [0], particles=150_000, realizations=40, keep_realizations=keep
    )
    found = pba.structure_factors(run).isel(tau=0)
    assert 2 * np.pi / 50 < found["k"][0] < 2 * np.pi / 40
    for name in FACTORS:
        value, error = (found[key].dropna("k") for key in (name, f"{name}_error"))
        assert len(value) >= 6 and (abs(value - 1) < 4 * error).all() and (error < 0.25).all()
        assert abs((value - 1).mean()) < 4 * np.linalg.norm(error) / len(error) < 0.25


def test_annihilation_raises_the_shear_structure_factor_as_theory_says():
    gas, box, tau = pba.Gas("vhp", 0.5, 3), pba.Box([1250.0], [160]), [0, 2]
    start = pba.Fields(np.ones(160), np.zeros((3, 160)), np.ones(160))
    sizes = {"particles": 64_000, "realizations": 18}
    run = pba.simulate_particles(gas, box, start, tau, **sizes, refill=False, keep_realizations=True)
    found = pba.structure_factors(run.sel(tau=2))
    thinning, cooling, eta = 6 / 7, 2 / 7, float(gas.coefficients.eta)

    def change(tau, factor):
        restoring = thinning + eta * (found["k"].values * np.exp(thinning * tau)) ** 2
        return (cooling - restoring) * factor + restoring

    expected = solve_ivp(change, tau, np.ones(found.sizes["k"]), rtol=1e-6).y[:, -1]
    error = np.linalg.norm(found["shear_error"]) / found.sizes["k"]
    assert abs((found["shear"] - expected).mean()) < 3 * error < 0.12 < expected.mean() - 1 - error
    backwards = slice(None, None, -1)
    handled = run.isel(tau=backwards, x=backwards, component=backwards, realization=backwards).transpose(
        "x", ...
    )
    xr.testing.assert_allclose(pba.structure_factors(handled).sel(tau=2), found)
    from_covariances = pba.structure_factors(run.drop_dims("realization").sel(tau=2))
    xr.testing.assert_allclose(from_covariances, found, rtol=0.03)


def test_structure_factors_refuse_what_they_cannot_know(small_case, small_run, kept, data):
    with pytest.raises(ValueError, match=r"refilled before tau = 3, .*slice\(1.0\)"):
        pba.structure_factors(small_run.drop_sel(tau=2))  # which is as likely before the refill as after
    assert np.isfinite(pba.structure_factors(small_run.sel(tau=slice(1.0)))["shear"]).all()
    for run, message in (
        (small_run.isel(tau=[5, 6]), "must include its first frame"),
        (kept.isel(tau=0, realization=0), "all the realizations"),
        (small_run.assign(failed=small_run["failed"] + 1), "at least 2 realizations"),
        (small_run.drop_vars("survivors"), "need the variables"),
        (pba.load(data / "format_1" / "hydro.nc"), "a result of simulate_particles"),
    ):
        with pytest.raises(ValueError, match=message):
            pba.structure_factors(run)
