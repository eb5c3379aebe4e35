import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pba_hydro as pba

FIELDS = ("density", "velocity", "temperature")
GAS, BOX = pba.Gas("vhp", 0.1, dim=2), pba.Box([100.0], [16])


def rerun(path):
    reference = np.load(path)
    gas = pba.Gas(str(reference["model"]), float(reference["p"]), int(reference["d"]))
    box = pba.Box(reference["lengths"], reference["density"].shape[1:])
    start = pba.Fields(*(reference[name][0] for name in FIELDS))
    return reference, lambda order: pba.solve_kinetic(gas, box, start, reference["tau"], order=order)


def test_the_vortex_is_as_far_from_a_higher_order_as_the_estimate_says(data):
    reference, solve = rerun(data / "kinetic_vortex2d.npz")
    solution = solve(8)
    # The reference is of order 10, and records its own distance from order 8.
    largest = max(abs(getattr(solution.fields, name) - reference[name]).max() for name in FIELDS)
    assert largest == pytest.approx(reference["error"], rel=1e-4)
    error = np.std(solution.fields.density - reference["density"], axis=(1, 2)).max()
    assert 0.5 < solution.truncation[-1] / (error / reference["density"].std(axis=(1, 2)).max()) < 3
    assert solution.truncation[-1] < 0.05


def test_the_estimate_does_not_depend_on_the_length_of_the_steps():
    box = pba.Box([1e5], [16])
    case = GAS, box, pba.initial.mode(GAS, box, 0.01), np.linspace(0, 60, 5)
    long, short = (pba.solve_kinetic(*case, rtol, order=4) for rtol in (1e-6, 1e-10))
    assert short.steps > 5 * long.steps
    np.testing.assert_allclose(long.truncation, short.truncation, rtol=0.03)


@pytest.mark.usefixtures("quick_compilation")
def test_the_slab_of_hard_spheres_is_the_reference(data):
    reference, solve = rerun(data / "kinetic_slab3d.npz")
    solution = solve(8)
    for name in FIELDS:  # the reference runs on its truncated state's clock, which is 5e-6 slow
        np.testing.assert_allclose(getattr(solution.fields, name), reference[name], atol=1e-5)


@pytest.mark.parametrize(("index", "order", "shape", "tolerance"), [(0, 6, 16, 0.016), (3, 8, 32, 3e-4)])
def test_small_waves_follow_the_linearised_boltzmann_equation(data, index, order, shape, tolerance):
    case = json.loads((data / "kinetic_modes.json").read_text())[index]
    gas, box = pba.Gas(case["model"], case["p"], case["dim"]), pba.Box([2 * np.pi / case["k0"]], [shape])
    wave, flow = 1e-6 * np.cos(2 * np.pi * np.arange(shape) / shape), np.eye(gas.dim)[1]
    start = pba.Fields(1 + wave, np.outer(flow, wave), np.ones(shape))
    fields = pba.solve_kinetic(gas, box, start, case["tau"], order=order).fields
    for name, values in {
        "shear": fields.velocity[:, 1],
        "rho": fields.density,
        "theta": fields.temperature,
    }.items():
        np.testing.assert_allclose(np.asarray(values) @ wave / (wave @ wave), case[name], atol=tolerance)


def test_uniform_hard_spheres_are_steady_and_decay_at_the_true_rate_whatever_the_clock():
    true, box = pba.Gas("hard_spheres", 0.5, dim=2), pba.Box([1e4], [16])
    start = pba.Fields(np.ones(16), np.zeros((2, 16)), np.ones(16))
    steady = pba.solve_kinetic(true, box, start, [0, 3], order=4).fields
    np.testing.assert_allclose([steady.density, steady.temperature], 1, atol=1e-12)

    for gas in (pba.Gas("hard_spheres", 0.5, dim=2, published=True), true.with_coefficients(xi_n=0.8, eta=9)):
        clock, tau = pba.cooling(gas), np.array([0.0, 3.0])
        N = pba.solve_kinetic(gas, box, start, tau, 1e-9, order=4).fields.density[-1, 0]
        xi_n, xi_T = float(true.coefficients.xi_n), float(true.coefficients.xi_T)
        exact = (1 + (xi_n + xi_T / 2) * clock.time(tau[-1])) ** (-xi_n / (xi_n + xi_T / 2))
        np.testing.assert_allclose(N * clock.density(tau[-1]), exact, rtol=1e-7)
        assert abs(N - 1) > 1e-4


def test_the_error_of_steps_and_of_interpolated_frames_follows_rtol():
    start, tau = pba.initial.noise(GAS, BOX, 0.2, max_mode=2), np.linspace(0, 8, 41)
    *rough, exact = (
        np.asarray(pba.solve_kinetic(GAS, BOX, start, tau, rtol, order=6).fields.density)
        for rtol in (1e-6, 1e-9, 1e-12)
    )
    errors = [abs(density - exact).max() for density in rough]
    assert 1e-10 < errors[0] < 1e-6 and errors[1] < 1e-9


def test_a_moving_gas_does_what_a_resting_one_does():
    start, tau = pba.initial.noise(GAS, BOX, 0.2, max_mode=2), np.array([0.0, 5.0])
    moving = pba.Fields(
        start.density, np.asarray(start.velocity) + np.array([[2.0], [0.0]]), start.temperature
    )
    rest, carried = (
        np.fft.rfft(pba.solve_kinetic(GAS, BOX, fields, tau, 1e-9, order=6).fields.temperature[-1])[:6]
        for fields in (start, moving)
    )
    shift = 2.0 * float(pba.cooling(GAS).time(5.0))
    turned = carried * np.exp(2j * np.pi * np.arange(6) * shift / 100)
    np.testing.assert_allclose(turned, rest, atol=1e-6)


def test_a_diverging_run_raises_or_reports_its_status():
    box, tau = pba.Box([30.0], [16]), np.arange(10.0)
    start = pba.initial.mode(GAS, box, 6.0, wave="longitudinal")
    with pytest.raises(RuntimeError, match="Hermite series diverges"):
        pba.solve_kinetic(GAS, box, start, tau, order=6)
    solution = pba.solve_kinetic(GAS, box, start, tau, order=6, throw=False)
    assert solution.status != pba.Status.OK and np.isnan(solution.fields.density[-1]).all()
    assert "truncation=" in repr(solution)


def test_derivatives_by_the_gas_the_box_and_the_start_agree_with_differences(quick_compilation):
    def wave(arguments):
        p, length, amplitude = arguments
        gas, box = pba.Gas("hard_spheres", p, dim=2), pba.Box([length], [7])
        profile = amplitude * np.cos(2 * np.pi * np.arange(7) / 7)
        start = pba.Fields(1 + profile, jnp.stack([profile, profile]), np.ones(7))
        return pba.solve_kinetic(gas, box, start, [0, 2], 1e-9, order=4).fields.temperature[-1, 0]

    point, direction = np.array([0.2, 30.0, 0.2]), np.array([1.0, 40.0, -0.5])
    ahead, behind = jax.jit(jax.vmap(wave))(point + 1e-4 * np.stack([direction, -direction]))
    difference = float(ahead - behind) / 2e-4
    np.testing.assert_allclose(jax.jit(jax.grad(wave))(point) @ direction, difference, rtol=1e-5)
    np.testing.assert_allclose(jax.jvp(wave, (point,), (direction,))[1], difference, rtol=1e-5)
