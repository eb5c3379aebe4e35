"""`kinetic=True`: the dispersion relation of the Boltzmann equation."""

import json

import jax
import numpy as np
import pytest
from scipy import integrate

import pba_hydro as pba
from pba_hydro.theory.transport.tabulate_waves import waves_of

GAS = pba.Gas("vhp", 0.1, 2)
MODELS = ("maxwell", "hard_spheres", "vhp")


def rates(gas, k):
    return jax.tree.map(np.asarray, pba.growth_rates(gas, np.array(k, float), kinetic=True))


def test_against_an_independent_solution(data):
    rows = json.loads((data / "kinetic_dispersion.json").read_text())
    assert len(rows) == 14
    for row in rows:
        gas = pba.Gas(row["model"], row["p"], row["dim"])
        shear, longitudinal = rates(gas, row["k"])
        expected = np.array(row["longitudinal_real"]) + 1j * np.array(row["longitudinal_imag"])
        np.testing.assert_allclose(shear, row["shear"], atol=2e-5)
        np.testing.assert_allclose(longitudinal, expected, atol=5e-4)
        assert pba.thresholds(gas, kinetic=True).k_perp == pytest.approx(row.get("k_perp", 0), abs=1e-5)


@pytest.mark.parametrize(
    ("model", "d", "p", "size"),
    [
        ("maxwell", 2, 0.99, 8),
        ("maxwell", 3, 0.004, 8),
        ("vhp", 2, 0.37, 12),
        ("vhp", 3, 0.8, 10),
        ("hard_spheres", 2, 0.06, 56),
        ("hard_spheres", 3, 0.67, 64),
    ],
)
def test_the_table_is_a_fresh_solution_as_far_as_it_reaches(model, d, p, size):
    gas, (shear, longitudinal) = pba.Gas(model, p, d), waves_of(model, p, d, size, harmonics=8)
    k = np.array([0, 0.5, 1]) * (0.7 + 0.8 * p)
    np.testing.assert_allclose(rates(gas, k).shear, shear.matrices(k[2] / 16, 16)[::8, 0, 0], atol=1e-4)
    k, phase = np.array([0, 0.5, 1]) * (0.5 + 0.5 * p), np.array([1, 1j, 1])
    expected = longitudinal.matrices(k[2] / 16, 16)[::8] * np.outer(phase.conj(), phase)
    np.testing.assert_allclose(pba.dispersion_matrix(gas, k, kinetic=True), expected, atol=2e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("p", [0, 1e-4, 0.4, 1])
def test_long_waves_are_those_of_the_complete_second_order(model, p):
    gas, k = pba.Gas(model, p, 2, 12 if model == "vhp" else None, second_order=True), [0, 0.005, -0.01]
    for kinetic, hydrodynamic in zip(rates(gas, k), pba.growth_rates(gas, k), strict=True):
        np.testing.assert_allclose(kinetic, hydrodynamic, atol=3e-6)
    assert rates(gas, k).shear[1] == pytest.approx(float(pba.growth_rates(gas, k).shear[1]), abs=1e-9)


def test_only_the_rule_and_p_enter():
    other = pba.Gas("vhp", 0.1, 2, published=True).with_coefficients(xi_T=1, eta=3)
    np.testing.assert_array_equal(rates(other, [0, 0.1, 0.5])[1], rates(GAS, [0, 0.1, 0.5])[1])
    assert pba.transient(other, 1e3, kinetic=True) == pba.transient(GAS, 1e3, kinetic=True)


def test_beyond_its_reach_there_is_no_number():
    shear, longitudinal = rates(GAS, [0.6, -0.8, 1e200])
    assert np.isnan(shear).tolist() == [False, True, True]
    assert np.isnan(longitudinal.real).all() and np.isnan(longitudinal.imag).all()
    assert np.isnan(pba.dispersion_matrix(GAS, [0.6, -0.8, 1e200], kinetic=True)).all()
    assert np.isnan(pba.thresholds(pba.Gas("vhp", 1, 3), kinetic=True)).tolist() == [False, False, True]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("p", [0, 1e-3, 0.3, 1])
def test_modes_change_at_the_thresholds(model, p):
    gas, around = pba.Gas(model, p, 2), np.array([1 - 1e-6, 1 + 1e-6, 1.02])
    k_perp, k_parallel, k_p = map(float, pba.thresholds(gas, kinetic=True))
    if model == "maxwell" or p == 0:
        assert k_perp == k_parallel == k_p == 0
        return
    assert (rates(gas, k_perp * around).shear > 0).tolist() == [True, False, False]
    assert (rates(gas, k_parallel * around).longitudinal[:, 0].real > 0).tolist() == [True, False, False]
    assert rates(gas, k_p * around).longitudinal.imag.any(axis=1).tolist() == [False, True, True]


def test_the_transient_is_the_integral_of_the_rate():
    gas, length = pba.Gas("hard_spheres", 0.7, 3), 50.0
    peak, stretch = pba.transient(gas, length, kinetic=True), float(2 * gas.p * gas.coefficients.xi_n)

    def rate(tau):
        return rates(gas, [2 * np.pi / length * np.exp(stretch * tau)] * 3).shear[0]

    assert rate(float(peak.tau)) == pytest.approx(0, abs=1e-12)
    assert np.log(peak.gain) == pytest.approx(integrate.quad(rate, 0, float(peak.tau))[0], rel=1e-10)
    assert pba.transient(gas, 5.0, kinetic=True) == (0, 0, 1, 1)


def test_derivatives_under_jit_and_vmap(quick_compilation):
    def summary(x):
        gas = pba.Gas("vhp", x[0], 3)
        shear, longitudinal = pba.growth_rates(gas, x[1], kinetic=True)
        return shear + 2 * longitudinal[0].real + 3 * longitudinal.imag.max()

    def limits(p):
        gas = pba.Gas("vhp", p, 3)
        return sum(pba.thresholds(gas, kinetic=True)) + pba.transient(gas, 500.0, kinetic=True).gain

    points, h = np.array([[0, 0.3], [0.2, 0], [0.6, 0.5], [0.1, 0.7]]), 1e-5
    expected = [
        [
            (-3 * summary(x) + 4 * summary(x + step) - summary(x + 2 * step)) / (2 * h)
            for step in h * np.eye(2)
        ]
        for x in points
    ]
    assert np.isnan(expected[-1]).all()
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(summary)))(points), expected, atol=1e-6)
    assert jax.jit(jax.grad(limits))(0.2) == pytest.approx((limits(0.2 + h) - limits(0.2 - h)) / (2 * h))


def test_waves_that_grow_from_long_ones_in_the_kinetic_solver():
    gas, k0, k = pba.Gas("vhp", 0.5, 2), 0.005, np.array([0.005, 0.1, 0.3, 0.5])
    stretch, wave = float(2 * gas.p * gas.coefficients.xi_n), np.exp(2j * np.pi * np.arange(16) / 16)
    start = pba.Fields(np.ones(16), 1e-4 * np.stack([wave.real, wave.real]), np.ones(16))
    tau = np.log(k / k0) / stretch
    found = pba.solve_kinetic(gas, pba.Box([2 * np.pi / k0], [16]), start, tau, order=8).fields
    fields = found.density - 1, found.velocity[:, 0], found.temperature - 1, found.velocity[:, 1]

    def slope(tau, y):
        k = [k0 * np.exp(stretch * tau)] * 3
        M = np.asarray(pba.dispersion_matrix(gas, k, kinetic=True))[0]
        return np.append(M @ y[:3], rates(gas, k).shear[0] * y[3])

    expected = integrate.solve_ivp(slope, tau[[0, -1]], [0j, 1, 0, 1], t_eval=tau, rtol=1e-7).y
    np.testing.assert_allclose(np.array(fields) @ wave.conj() / 8e-4, expected, atol=5e-4)
