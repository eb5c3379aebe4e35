"""`peak`, on the grid of the solver's derivative tests, whose compilations it shares."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pba_hydro as pba

GAS, BOX = pba.Gas("vhp", 0.1, 2), pba.Box([400.0], [16])
WAVE = np.cos(2 * np.pi * np.arange(16) / 16)
SHEAR = pba.Fields(1 + 0 * WAVE, [0 * WAVE, 1e-5 * WAVE], 1 + 0 * WAVE)


def test_a_weak_shear_wave_peaks_as_linear_theory_says_and_so_do_the_derivatives():
    def found(p):
        peak = pba.peak(pba.Gas("vhp", p, 2), BOX, SHEAR, (0, 40), "shear_energy")
        return (peak.tau, peak.value), peak

    def expected(p):
        theory = pba.transient(pba.Gas("vhp", p, 2), 400.0)
        return np.array([theory.tau, (1e-5 * theory.gain) ** 2 / 4])

    values, pull, peak = jax.vjp(found, 0.1, has_aux=True)
    np.testing.assert_allclose(values, expected(0.1), rtol=1e-6)
    slopes = [pull(tuple(unit))[0] for unit in np.eye(2)]
    np.testing.assert_allclose(slopes, (expected(0.10001) - expected(0.09999)) / 2e-5, rtol=1e-4)
    assert repr(peak).startswith(f"Peak(tau={expected(0.1)[0]:.6g}, value=") and not peak.at_end


def test_the_highest_of_many_nearly_equal_humps_is_found_although_another_has_the_highest_sample():
    def humps(tau, _, centre=23.45):
        return jnp.cos(2 * np.pi * (tau - centre) / 1.02) - 1e-3 * (tau - centre) ** 2

    samples = np.linspace(0, 40, 401)
    assert abs(samples[humps(samples, None).argmax()] - 23.45) > 1
    peak = pba.peak(GAS, BOX, SHEAR, (0, 40), humps)
    np.testing.assert_allclose([peak.tau, peak.value], [23.45, 1], atol=1e-6)
    with pytest.warns(UserWarning, match="Raise samples"):
        pba.peak(GAS, BOX, SHEAR, (0, 40), humps, samples=150)


@pytest.mark.parametrize(
    ("quantity", "tau"),
    [("shear_energy", 10), (lambda _, fields: -fields.density.var(), 2), (lambda *_: 1, 2)],
)
def test_a_maximum_at_an_end_says_so(quantity, tau):
    start = pba.Fields(
        SHEAR.density, 1e3 * SHEAR.velocity, SHEAR.temperature
    )  # lifts the density out of rounding
    with pytest.warns(UserWarning, match=f"at an end of the interval, tau = {tau},") as caught:
        peak = pba.peak(GAS, BOX, start, (2, 10), quantity)
    assert peak.at_end and peak.tau == tau and [warning.filename for warning in caught] == [__file__]


def test_a_logarithm_that_starts_at_minus_infinity_has_a_peak_and_a_gradient():
    def time_of_peak(rate):
        return pba.peak(GAS, BOX, SHEAR, (0, 40), lambda tau, _: jnp.log(rate * tau) - rate * tau).tau

    np.testing.assert_allclose(jax.value_and_grad(time_of_peak)(0.3), [1 / 0.3, -1 / 0.3**2], rtol=1e-5)


@pytest.mark.parametrize("offset", [0, 1])
def test_a_hump_is_found_although_it_is_tiny_beside_later_values(offset):
    def quantity(tau, _):
        return offset + 1e-8 * jnp.sin(tau / 2) - jnp.exp(2 * tau - 40)

    peak = pba.peak(GAS, BOX, SHEAR, (0, 40), quantity)
    assert peak.tau == pytest.approx(np.pi, rel=1e-5) and not peak.at_end


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (lambda tau, _: -abs(tau - 7.03) - jnp.exp(2 * tau - 40), "corner"),
        (lambda tau, _: -((tau - 7.03) ** 2) - 0.02 * abs(tau - 7.03), "corner"),
        (lambda tau, _: jnp.sqrt(20 - tau) * tau, "not finite.*may be wrong"),
        (lambda tau, _: jnp.log(tau - 50), "not finite.*is NaN"),
    ],
)
def test_a_peak_that_cannot_be_trusted_says_why(quantity, message):
    with pytest.warns(UserWarning, match=message):
        pba.peak(GAS, BOX, SHEAR, (0, 40), quantity)


@pytest.mark.usefixtures("quick_compilation")
def test_a_jitted_batch_marks_and_warns_for_each_member():
    def member(end):
        return pba.peak(GAS, BOX, SHEAR, jnp.array([0, end]), "shear_energy")

    with pytest.warns(UserWarning, match="at an end of the interval, tau = 10,"):
        peaks = jax.block_until_ready(jax.jit(jax.vmap(member))(np.array([10.0, 40.0])))
    assert peaks.at_end.tolist() == [True, False]
    np.testing.assert_allclose(peaks.tau, [10, pba.transient(GAS, 400.0).tau], rtol=1e-6)


def test_a_failed_run_raises_or_gives_nan():
    with pytest.raises(RuntimeError, match="max_steps"):
        pba.peak(GAS, BOX, SHEAR, (0, 40), "shear_energy", max_steps=5)
    failed = pba.peak(GAS, BOX, SHEAR, (0, 40), "shear_energy", max_steps=5, throw=False)
    assert np.isnan([failed.tau, failed.value]).all() and failed.status == pba.Status.MAX_STEPS


@pytest.mark.parametrize(
    ("interval", "quantity", "message"),
    [
        ((0, 40), "shear_spectrum", "must be one of mean_density, .*density_contrast"),
        ((0, 40), lambda _, fields: fields.density, "the result of quantity must be one real number"),
        ([0, 20, 40], "knudsen", "interval must be the first and the last time"),
        ((40, 0), "knudsen", "increasing"),
    ],
)
def test_bad_input_is_named(interval, quantity, message):
    with pytest.raises(ValueError, match=message):
        pba.peak(GAS, BOX, SHEAR, interval, quantity)
