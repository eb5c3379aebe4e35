import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import pba_hydro as pba

K = np.concatenate([[0], np.geomspace(1e-3, 1e3, 199)])


def written_out(gas, k):
    p, d, c, H = (
        float(gas.p),
        gas.dim,
        jax.tree.map(float, gas.coefficients),
        (gas.dim + 2) / (2 * gas.dim - 2),
    )
    return -np.array(
        [
            [2 * p * c.xi_n - p * H * c.chi_nn * k**2, 1j * k, p * c.xi_n - p * H * c.chi_nT * k**2],
            [
                1j * k * (1 - 2 * p * c.zeta_n),
                -p * c.xi_T + (d - 1) * c.eta * k**2 / d - p * c.chi_parallel * k**2,
                1j * k * (1 - 2 * p * c.zeta_T),
            ],
            [
                2 * p * c.xi_T + H * (c.mu - p * c.chi_Tn) * k**2,
                2j * k / d,
                p * c.xi_T + H * (c.kappa - p * c.chi_TT) * k**2,
            ],
        ]
    )


def eigenvalues(gas, k):
    """By LAPACK, in the basis where the matrix is real, so that real rates have no imaginary part at all."""
    phase = np.array([1, 1j, 1])
    return np.linalg.eigvals((np.outer(phase, phase.conj()) * written_out(gas, k)).real)


def grows(gas, k):
    return eigenvalues(gas, k).real.max() > 0


def propagates(gas, k):
    return eigenvalues(gas, k).imag.any()


def test_matrix_has_every_coefficient_in_its_place():
    gas = pba.Gas("vhp", 0.3, 3, second_order=True).with_coefficients(chi_nT=-0.07, chi_nn=0.02)
    matrices = pba.dispersion_matrix(gas, [[0.0, 0.7]])
    assert matrices.shape == (1, 2, 3, 3)
    np.testing.assert_allclose(matrices[0], [written_out(gas, 0), written_out(gas, 0.7)], atol=1e-15)


@given(st.sampled_from(["vhp", "maxwell"]), st.sampled_from([2, 3]), st.integers(0, 1000))
def test_rates_are_the_sorted_eigenvalues(model, d, thousandths):
    gas = pba.Gas(model, thousandths / 1000, d)
    shear, rates = map(np.asarray, pba.growth_rates(gas, K))
    expected = np.array([sorted(eigenvalues(gas, k), key=lambda s: (-s.real, -s.imag)) for k in K])
    np.testing.assert_allclose(rates, expected, rtol=1e-8, atol=1e-12)
    c = gas.coefficients
    np.testing.assert_allclose(
        shear, float(gas.p * c.xi_T) - float(c.eta / 2 - gas.p * c.chi_perp) * K**2, atol=1e-15
    )


@pytest.mark.parametrize("k", [math.nan, math.inf, "0.1", 1j])
def test_bad_wavenumbers(k):
    with pytest.raises(ValueError, match="k must be"):
        pba.growth_rates(pba.Gas("vhp", 0.1, 2), k)


@pytest.mark.parametrize(
    ("d", "published", "expected", "gaps"),
    [
        (2, False, (0.26034, 0.0532, 0.0318), []),
        (3, False, (0.22020, 0.0560, 0.0328), []),
        (3, True, (0.24244, 0.0568, 0.0348), [(0.0970, 0.0972)]),
    ],
)
def test_check_values(d, published, expected, gaps):
    gas = pba.Gas("vhp", 0.1, d, published=published)
    found = pba.thresholds(gas)
    assert found.k_perp == pytest.approx(expected[0], abs=5e-6)
    assert found == pytest.approx(expected, abs=1e-4)
    assert pba.propagation_gaps(gas) == [pytest.approx(gap, abs=5e-5) for gap in gaps]


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("p", [1e-3, 0.02, 0.1, 0.6, 1])
def test_thresholds_and_gaps_are_where_the_eigenvalues_change(p, d, published):
    gas = pba.Gas("vhp", p, d, second_order=True, published=published)
    _, k_parallel, k_p = map(float, pba.thresholds(gas))
    below, above = 1 - 1e-7, 1 + 1e-7
    assert grows(gas, k_parallel * below)
    assert not any(grows(gas, k) for k in k_parallel * np.geomspace(above, 1e3, 20))
    assert propagates(gas, k_p * above)
    assert not any(propagates(gas, k) for k in k_p * np.linspace(0, below, 20))
    for low, high in pba.propagation_gaps(gas):
        sides = (low * below, low * above, high * below, high * above)
        assert [propagates(gas, k) for k in sides] == [True, False, False, True]


@pytest.mark.parametrize(("model", "p"), [("maxwell", 0.1), ("maxwell", 1), ("maxwell", 0), ("vhp", 0)])
def test_stable_gases_have_no_threshold_or_gain(model, p):
    gas = pba.Gas(model, p, 3)
    assert pba.thresholds(gas) == (0, 0, 0)
    assert pba.transient(gas, 1e4) == (0, 0, 1, 1)


def test_gaps_cannot_be_traced():
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(pba.propagation_gaps)(pba.Gas("vhp", 0.1, 3))


def test_the_papers_example_of_a_transient():
    p, particles, packing = 0.1, 1e5, 5e-3
    gas = pba.Gas("vhp", p, 2)
    peak = pba.transient(gas, math.sqrt(math.pi * particles * packing))
    t0 = 1 / (2 * gas.coefficients.xi_n + gas.coefficients.xi_T)
    assert peak.time / t0 == pytest.approx(8.59, abs=5e-3)
    assert peak.density == pytest.approx(0.609, abs=5e-4)


def test_transient_is_the_peak_of_the_integrated_shear_wave():
    gas, length = pba.Gas("vhp", 0.3, 3), 700.0
    c = jax.tree.map(float, gas.coefficients)

    def rate(tau, _):
        return 0.3 * c.xi_T - c.eta * (2 * np.pi / length * np.exp(0.6 * c.xi_n * tau)) ** 2 / 2

    wave = integrate.solve_ivp(rate, (0, 9), [0.0], events=rate, rtol=1e-11, atol=1e-13)
    peak = pba.transient(gas, length)
    assert (peak.tau, peak.gain) == pytest.approx((wave.t_events[0][0], np.exp(wave.y_events[0][0, 0])))
    assert pba.transient(gas, 5.0) == (0, 0, 1, 1)
    with pytest.raises(ValueError, match="length must be positive"):
        pba.transient(gas, 0)
