import jax
import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba
from pba_hydro.results.labels import labelled
from pba_hydro.results.layout import box_of, case_of, fields_of, gas_of, skeleton

LINE = pba.Box(100.0, 2)


@pytest.fixture(scope="module")
def stored(data):
    return {name: pba.load(data / "format_1" / f"{name}.nc") for name in ("hydro", "particles", "comparison")}


def uniform_run(gas, tau, density=1.0, temperature=1.0):
    """The exact decay of a uniform gas from that density and temperature, and its collisions per particle."""
    state, tau, ones = pba.cooling(gas), np.array(tau, float), np.ones((len(tau), 2))
    own_tau = state.tau(density * temperature**0.5 * np.asarray(state.time(tau)))
    N = density * np.asarray(state.density(own_tau)) / np.asarray(state.density(tau))
    T = temperature * np.asarray(state.temperature(own_tau)) / np.asarray(state.temperature(tau))
    run = skeleton(gas, LINE, tau, case_of(gas, LINE, pba.Fields(1, 0, 1)) | {"source": "hydro"}).assign(
        density=(("tau", "x"), N[:, None] * ones),
        velocity=(("tau", "component", "x"), np.zeros((len(tau), gas.dim, 2))),
        temperature=(("tau", "x"), T[:, None] * ones),
    )
    return labelled(run), np.asarray(own_tau)


def test_diagnose_gives_the_observables_of_each_frame_and_compiles_nothing(stored, caplog):
    run = stored["hydro"]
    with jax.log_compiles():
        found = pba.diagnose(run)
        gas, box = gas_of(run), pba.Box(np.array([401.0, 299.0]), (14, 11))
        for start in (pba.initial.noise, pba.initial.mode, pba.initial.taylor_green):
            start(gas, box)
    assert not caplog.records
    expected = pba.observables(gas, box_of(run), fields_of(run.isel(tau=1)), run["tau"][1])
    for name, value in vars(expected).items():
        np.testing.assert_allclose(found.isel(tau=1)[name], value, rtol=1e-12, atol=1e-30)


@pytest.mark.parametrize(
    ("model", "dim", "rate"), [("maxwell", 3, 5), ("vhp", 2, 4 / 3), ("hard_spheres", 2, 2)]
)
@pytest.mark.parametrize("p", [0.0, 0.2])
def test_collisions_per_particle_at_any_spacing_and_after_a_late_start(model, dim, rate, p):
    gas, tolerance = pba.Gas(model, p, dim), 2e-3 if model == "hard_spheres" else 1e-10
    for tau, density, temperature in (([0, 0.1, 9], 1.5, 2.0), ([0, 9], 0.5, 1.0), ([6, 7, 20], 1.0, 1.0)):
        run, own_tau = uniform_run(gas, tau, density, temperature)
        np.testing.assert_allclose(
            pba.diagnose(run)["collisions_per_particle"], rate * own_tau, rtol=tolerance
        )


def test_collisions_per_particle_agree_with_those_that_particles_count(stored):
    run = stored["particles"].isel(tau=[0, 1])
    counted = 2 * np.diff(run["collisions"]) / run["survivors"].mean().item()
    assert pba.diagnose(run)["collisions_per_particle"][1] == pytest.approx(counted[0], rel=0.1)


def test_every_kind_of_variable_is_unscaled_by_its_own_powers(stored):
    run = stored["particles"]
    flux = run["velocity"] + 1
    run = run.assign(stress=flux, heat_flux=flux, sample_position=flux, temperature_realizations=flux)
    n, T = np.exp(-2 * 0.25 * (2 / 3) * run["tau"]), np.exp(-2 * 0.25 * (1 / 3) * run["tau"])
    units = pba.Units(2, density=0.01, diameter=0.5, temperature=12.0, mass=3.0)
    for chosen, (n0, T0, u0, length) in ((None, (1, 1, 1, 1)), (units, (0.01, 12, 2, units.length))):
        factors = {
            "density_error": n0 * n,
            "velocity": u0 * T**0.5,
            "velocity_covariance": u0**2 * T,
            "temperature_covariance": (T0 * T) ** 2,
            "temperature_realizations": T0 * T,
            "stress": n0 * T0 * n * T,
            "heat_flux": n0 * T0 * u0 * n * T**1.5,
            "sample_position": length,
            "survivors": 1,
            "x": length,
            "t": length / u0,
        }
        found = pba.unscaled(run, units=chosen)
        for name, factor in factors.items():
            np.testing.assert_allclose(found[name], run[name] * factor, rtol=1e-12, err_msg=name)
    compared, diagnosed = stored["comparison"], pba.diagnose(run)
    xr.testing.assert_allclose(
        pba.unscaled(compared)["density_difference"], compared["density_difference"] * n
    )
    xr.testing.assert_allclose(pba.unscaled(compared)["density_zscore"], compared["density_zscore"])
    xr.testing.assert_allclose(pba.unscaled(diagnosed)["shear_energy"], diagnosed["shear_energy"] * T)
    np.testing.assert_allclose(pba.unscaled(diagnosed, units)["k"], diagnosed["k"] / units.length)


def test_what_cannot_be_unscaled_does_not_pass_in_silence(stored):
    run = stored["hydro"]
    with pytest.warns(UserWarning, match="does not know what pressure is measured in"):
        found = pba.unscaled(run.assign(pressure=run["density"]))
    np.testing.assert_array_equal(found["pressure"], run["density"])
    with pytest.raises(ValueError, match="through unscaled"):
        pba.unscaled(found)
    with pytest.raises(ValueError, match="dim of the run's gas, 2, got 3"):
        pba.unscaled(run, pba.Units(3, 0.01, 1))
