import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pba_hydro as pba

pytestmark = pytest.mark.usefixtures("quick_compilation")

SIZE = 16
SHAPES = np.random.default_rng(0).normal(size=(4, 2))
PHASE = 2 * np.pi * np.arange(SIZE) / SIZE
WAVES = SHAPES @ np.array([np.cos(PHASE), np.sin(2 * PHASE)])
WEIGHTS = np.random.default_rng(1).normal(size=(2, SIZE))

# p, eta, mu, the length, then the size of a wave in each of the four fields.
POINTS = {
    "nonlinear": np.array([0.1, 1.1, 0.3, 120.0, 0.1, 0.1, 0.15, 0.1]),
    "uniform": np.array([0.1, 1.1, 0.3, 120.0, 0.0, 0.0, 0.0, 0.0]),
    "elastic": np.array([0.0, 1.1, 0.3, 120.0, 0.1, 0.1, 0.15, 0.1]),
}


def outcome(values, end=12.0, rtol=1e-6):
    p, eta, mu, length = values[:4]
    gas = pba.Gas("vhp", p, 2).with_coefficients(eta=eta, mu=mu)
    rho, u, v, theta = values[4:, None] * WAVES
    start = pba.Fields(1 + rho, [u, v], 1 + theta)
    fields = pba.solve(gas, pba.Box([length], [SIZE]), start, jnp.array([0, end / 3, end]), rtol).fields
    return (WEIGHTS * (fields.density + fields.velocity.sum(axis=1) + 2 * fields.temperature)[1:]).sum()


value = jax.jit(outcome)
gradient = jax.jit(jax.grad(outcome))
all_tangents = jax.jit(jax.jacfwd(outcome))


def finite_differences(point):
    """One-sided, of third order, so that they also serve at p = 0."""
    steps = 1e-4 * np.diag(np.maximum(point, 1))
    return np.array(
        [
            np.dot([-11, 18, -9, 2], [value(point + i * step, 12.0, 1e-12) for i in range(4)])
            / 6
            / step.sum()
            for step in steps
        ]
    )


@pytest.mark.parametrize("name", POINTS)
def test_forward_and_reverse_derivatives_match_finite_differences(name):
    point = POINTS[name]
    expected = finite_differences(point)
    assert np.abs(expected[4:]).min() > 1e-2
    np.testing.assert_allclose(all_tangents(point), expected, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(gradient(point, 12.0, 1e-6), expected, rtol=1e-5, atol=1e-9)


def test_reverse_mode_is_right_when_the_steps_outnumber_its_fixed_checkpoints():
    point = POINTS["nonlinear"]
    np.testing.assert_allclose(gradient(point, 12.0, 1e-11), finite_differences(point), rtol=1e-6)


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
