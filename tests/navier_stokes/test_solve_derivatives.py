"""Derivatives through `solve`. All share one small grid, and so one forward and one reverse compilation."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pba_hydro as pba

SIZE = 16
SHAPES = np.random.default_rng(0).normal(size=(4, 2))
PHASE = 2 * np.pi * np.arange(SIZE) / SIZE
WAVES = SHAPES @ np.array([np.cos(PHASE), np.sin(2 * PHASE)])
WEIGHTS = np.random.default_rng(1).normal(size=SIZE)

# p, eta, mu, the length, the first time, the duration, the mean flow, then a wave in each of the four fields.
POINTS = {
    "nonlinear": np.array([0.1, 1.1, 0.3, 120.0, 1.0, 12.0, 0.1, 0.1, 0.1, 0.15, 0.1]),
    "uniform": np.array([0.1, 1.1, 0.3, 120.0, 1.0, 12.0, 0.0, 0.0, 0.0, 0.0, 0.0]),
    "elastic": np.array([0.0, 1.1, 0.3, 120.0, 1.0, 12.0, 0.1, 0.1, 0.1, 0.15, 0.1]),
}
DIRECTION = np.random.default_rng(2).normal(size=11)


@jax.jit
def inputs(values):
    rho, u, v, theta = values[7:, None] * WAVES
    return *values[:3], values[3:4], 1 + rho, jnp.stack([u + values[6], v]), 1 + theta


def signal(mu, tau, fields):
    mixed = fields.density + fields.velocity.sum(axis=0) + 2 * fields.temperature
    return jnp.cos(mu * tau) * (WEIGHTS * mixed).sum()


signals = jax.jit(jax.vmap(signal, (None, 0, 0)))


def outcome(values, rtol=1e-6, frames=3, observing=False, **options):
    p, eta, mu, lengths, *start = inputs(values)
    gas, box = pba.Gas("vhp", p, 2).with_coefficients(eta=eta, mu=mu), pba.Box(lengths, [SIZE])
    tau = values[4] + values[5] * np.linspace(0, 1, frames)
    observe = (lambda tau, fields: signal(mu, tau, fields)) if observing else None
    solution = pba.solve(gas, box, pba.Fields(*start), tau, rtol, observe=observe, **options)
    return (solution.observed if observing else signals(mu, tau, solution.fields)).sum()


def finite_differences(point, **options):
    """One-sided, of third order, so that they also serve at p = 0."""
    return np.array(
        [
            np.dot([-11, 18, -9, 2], [outcome(point + i * step, 1e-11, **options) for i in range(4)])
            / (6 * step.sum())
            for step in 2e-4 * np.diag(np.maximum(point, 1))
        ]
    )


def tangent(function, point):
    return jax.jvp(function, (point,), (DIRECTION,))[1]


@pytest.mark.parametrize("name", POINTS)
def test_forward_and_reverse_derivatives_match_finite_differences(name):
    point = POINTS[name]
    expected = finite_differences(point)
    assert np.abs(expected[7:]).min() > 1e-2
    value, gradient = jax.value_and_grad(outcome)(point)
    np.testing.assert_allclose(value, outcome(point), rtol=1e-13)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-8)
    forward = [jax.jvp(outcome, (point,), (unit,))[1] for unit in np.eye(len(point))]
    np.testing.assert_allclose(forward, expected, rtol=1e-5, atol=1e-8)
    if name == "nonlinear":  # with far more steps than reverse mode stores
        np.testing.assert_allclose(jax.grad(outcome)(point, 1e-11), expected, rtol=1e-6)


def lone_wave(solve, arguments, start, end, rtol=1e-6):
    """The start is constant, so these derivatives are by the gas and the box alone."""
    p, xi_n, length = arguments
    gas = pba.Gas("vhp", p, 2).with_coefficients(xi_n=xi_n)
    fields = solve(gas, pba.Box(length[None], [SIZE]), start, np.array([0, end / 2, end]), rtol).fields
    return signals(0.0, np.zeros(3), fields).sum()


@pytest.mark.parametrize("solve", [pba.solve, functools.partial(pba.solve_kinetic, order=4)])
@pytest.mark.parametrize(
    ("p", "mean", "amplitude", "end"),
    [
        pytest.param(0.1, 1.0, 0.1, 12, id="nonlinear"),
        pytest.param(0.1, 1.0, 0.0, 12, id="steady"),
        pytest.param(0.1, 1.3, 0.0, 12, id="uniform"),
        pytest.param(0.0, 1.3, 0.0, 12, id="uniform and elastic"),
        pytest.param(0.0, 1.0, 1e-7, 300, id="sound that a plain step follows exactly"),
    ],
)
def test_derivatives_by_the_gas_and_the_box_alone_match_finite_differences(solve, p, mean, amplitude, end):
    start = pba.Fields(mean + amplitude * WAVES[0], amplitude * WAVES[1:3], 1 + amplitude * WAVES[3])
    function = functools.partial(lone_wave, solve, start=start, end=end)
    point, steps = np.array([p, 2 / 3, 120.0]), np.diag([2e-3 / end, 1e-3, 0.1])
    values = [[function(point + i * step, rtol=1e-10) for i in range(4)] for step in steps]
    expected = np.dot(values, [-11, 18, -9, 2]) / (6 * steps.diagonal())
    forward = [jax.jvp(function, (point,), (unit,))[1] for unit in np.eye(3)]
    for found in (jax.grad(function)(point), forward):
        np.testing.assert_allclose(found, expected, rtol=2e-4, atol=1e-10)


def test_derivatives_of_many_frames_are_the_same_whether_those_are_kept_or_observed():
    point, options = POINTS["nonlinear"], {"frames": 150}  # three batches, and several frames to a step
    gradient = jax.grad(outcome)(point, **options)
    step = 1e-5 * DIRECTION
    difference = (outcome(point + step, 1e-11, **options) - outcome(point - step, 1e-11, **options)) / 2e-5
    np.testing.assert_allclose(gradient @ DIRECTION, difference, rtol=1e-5)
    np.testing.assert_allclose(jax.grad(outcome)(point, observing=True, **options), gradient, rtol=1e-7)
    forward = tangent(lambda values: outcome(values, observing=True, **options), point)
    np.testing.assert_allclose(forward, gradient @ DIRECTION, rtol=1e-7)


def test_the_frames_before_a_failure_can_be_differentiated():
    box = pba.Box([120.0], [SIZE])

    def early(p, end, **options):
        gas = pba.Gas("vhp", p, 2)
        start = pba.Fields(1 + 0.1 * WAVES[0], 0.1 * WAVES[1:3], 1 + 0.1 * WAVES[3])
        solution = pba.solve(gas, box, start, [0, 1, end], **options)
        return solution.fields.density[1, 0], solution.status

    slope, status = jax.grad(early, has_aux=True)(0.1, 40, max_steps=15, throw=False)
    assert status == pba.Status.MAX_STEPS
    np.testing.assert_allclose(slope, jax.grad(early, has_aux=True)(0.1, 2)[0], rtol=1e-12)
    with pytest.raises(RuntimeError, match="max_steps"):
        jax.grad(early, has_aux=True)(0.1, 40, max_steps=15)


@pytest.mark.usefixtures("quick_compilation")
def test_a_jitted_batch_of_gradients_equals_plain_ones():
    points = np.array(list(POINTS.values()))
    batched = jax.jit(jax.vmap(lambda point: jax.grad(outcome)(point, frames=70)))(points)
    np.testing.assert_allclose(
        batched, [jax.grad(outcome)(x, frames=70) for x in points], rtol=1e-9, atol=1e-12
    )


@pytest.mark.usefixtures("quick_compilation")
def test_a_batch_equals_single_runs_and_flags_the_member_that_fails():
    box = pba.Box([120.0], [SIZE])

    def member(chi):
        gas = pba.Gas("vhp", 0.1, 2).with_coefficients(chi_TT=chi)
        return pba.solve(gas, box, pba.initial.noise(gas, box, 0.1), [0, 20], max_steps=2000, throw=False)

    chi = np.array([0.0, 1e4, 1.0])  # the second makes heat flow from cold to hot
    batched, swept = jax.jit(jax.vmap(member))(chi), pba.sweep(member, chi)
    for result in (batched, swept):
        assert (result.status == pba.Status.OK).tolist() == [True, False, True]
    assert np.abs(swept.fields.density[0] - swept.fields.density[2]).max() > 1e-4
    np.testing.assert_allclose(batched.fields.density[::2], swept.fields.density[::2], rtol=1e-11)
