import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba
from pba_hydro.runs.kinetic import require_possible

# One gas, order and grid, which tests/kinetic also uses, so that nearly all tests share one compilation.
GAS, ORDER = pba.Gas("vhp", 0.1, dim=2), 6
TAU = np.arange(7.0)


def case(length=100.0, amplitude=0.2, wave="shear", gas=GAS):
    box = pba.Box([length], [16])
    return gas, box, pba.initial.mode(gas, box, amplitude, wave=wave)


def test_the_result_is_that_of_the_pure_solver_and_can_be_diagnosed(tmp_path):
    run = pba.simulate_kinetic(*case(), TAU, tmp_path / "run.nc", order=ORDER)
    solution = pba.solve_kinetic(*case(), TAU, order=ORDER)
    assert (run.source, run.order) == ("kinetic", ORDER)
    assert run.stress.dims == ("tau", "component", "normal", "x")
    np.testing.assert_array_equal(run.velocity, solution.fields.velocity)
    np.testing.assert_array_equal(run.truncation, solution.truncation)
    assert pba.diagnose(run).shear_energy[-1] > pba.diagnose(run).shear_energy[0]
    cooling = pba.cooling(GAS)
    pressure = cooling.density(TAU[-1]) * cooling.temperature(TAU[-1])
    np.testing.assert_allclose(pba.unscaled(run).stress[-1], pressure * run.stress[-1])


def test_a_large_box_has_the_fields_and_fluxes_of_navier_stokes():
    gas, box = pba.Gas("vhp", 0.1, dim=2, sonine_order=8), pba.Box([1e5], [16])
    x = 2 * np.pi * np.arange(16) / 16
    T = np.exp(0.1 * np.sin(x))
    start = pba.Fields(T**-0.5, [0 * x, 0.3 * np.cos(x)], T)
    run = pba.simulate_kinetic(gas, box, start, [0, 20], order=ORDER).isel(tau=-1)
    c, k = gas.coefficients, 2 * np.pi / 1e5 * np.exp(0.2 * gas.coefficients.xi_n * 20) * np.arange(9)

    def gradient(values):
        return np.fft.irfft(1j * k * np.fft.rfft(values))

    N, w, T = run.density.values, run.velocity.values, run.temperature.values
    stress = c.eta / 2 * T**0.5 * gradient(w[1])
    heat_flux = -2 * T**1.5 * (c.kappa * gradient(np.log(T)) + c.mu * gradient(np.log(N)))
    # Order 6 has the coefficients of the third Sonine order for the stress, and of the second for heat.
    np.testing.assert_allclose(run.stress[0, 1], stress, atol=0.02 * abs(stress).max())
    np.testing.assert_allclose(run.heat_flux[0], heat_flux, atol=0.05 * abs(heat_flux).max())
    np.testing.assert_allclose(run.stress[0, 0], -run.stress[1, 1], atol=1e-15)


def test_a_resumed_run_has_the_same_bits(tmp_path):
    whole = pba.simulate_kinetic(*case(), TAU, order=ORDER)
    out = tmp_path / "run.nc"
    with pytest.raises(pba.BreakdownError, match="max_steps"):
        pba.simulate_kinetic(*case(), TAU[:5], out, order=ORDER, max_steps=8)
    pba.simulate_kinetic(*case(), TAU[:5], out, order=ORDER, resume=True)
    xr.testing.assert_equal(pba.simulate_kinetic(*case(), TAU, out, order=ORDER, resume=True), whole)
    with pytest.raises(ValueError, match="order"):
        pba.simulate_kinetic(*case(), TAU, out, order=4, resume=True)


def test_a_steep_flow_warns_with_its_worst_estimate():
    with pytest.warns(pba.TruncationWarning) as caught:
        run = pba.simulate_kinetic(*case(20.0, 1.0), TAU[:5], order=ORDER)
    assert f"{float(run.truncation.max()):.0%} in the worst field" in str(caught[0].message)


def test_late_times_warn_however_weak_the_wave():
    with pytest.warns(pba.TruncationWarning) as caught:
        pba.simulate_kinetic(*case(amplitude=1e-9), [0, 25], order=ORDER)
    assert any("k = 1.76 " in str(warning.message) for warning in caught)


def test_a_uniform_gas_never_warns():
    run = pba.simulate_kinetic(*case(amplitude=0.0), [0, 30], order=ORDER)
    np.testing.assert_allclose(run.density, 1, atol=1e-12)


def test_a_hypersonic_flow_breaks_down_and_keeps_its_frames():
    with pytest.warns(UserWarning), pytest.raises(pba.BreakdownError, match="Mach 2") as caught:
        pba.simulate_kinetic(*case(30.0, 6.0, "longitudinal"), np.arange(0, 10, 0.25), order=ORDER)
    assert 1 < caught.value.frames.sizes["tau"] < 40
    assert np.isfinite(caught.value.frames.density).all()


def test_a_start_that_the_grid_does_not_resolve_warns():
    _, box, _ = case(1000.0)
    step = pba.Fields(1 + 0.01 * (np.arange(16) < 8), np.zeros((2, 16)), np.ones(16))
    with pytest.warns(pba.ResolutionWarning, match="does not resolve the start"):
        pba.simulate_kinetic(GAS, box, step, [0, 1], order=ORDER)


def test_hard_spheres_warn_at_large_p_however_gentle_the_flow():
    spheres = case(1000.0, 0.01, gas=pba.Gas("hard_spheres", 0.8, dim=2))
    with pytest.warns(pba.TruncationWarning) as caught:
        run = pba.simulate_kinetic(*spheres, [0, 1], order=4)
    assert any("up to p = 0.6" in str(warning.message) for warning in caught)
    assert run.truncation[0] > 0.05


@pytest.mark.parametrize("order", [3, 13, 6.5, "8", None])
def test_a_bad_order_is_refused(order):
    with pytest.raises(ValueError, match=r"order.*from 4 to 12"):
        pba.simulate_kinetic(*case(), TAU, order=order)


def test_what_cannot_run_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    gas, box, start = case()
    with pytest.raises(ValueError, match="fixed box"):
        pba.simulate_kinetic(gas, pba.Box([100.0], [16], frozen=True), start, TAU, tmp_path / "run.nc")
    with pytest.raises(ValueError, match="from 4 to 8"):
        require_possible(*case(gas=pba.Gas("vhp", 0.1, dim=3)), TAU, order=10)
    monkeypatch.setattr("pba_hydro.harness.memory.available_memory", lambda: 10**4)
    with pytest.raises(MemoryError, match="a lower order"):
        pba.simulate_kinetic(gas, box, start, TAU, tmp_path / "run.nc")
    assert not list(tmp_path.iterdir())
