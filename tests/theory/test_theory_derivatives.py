"""Derivatives under jit and vmap against finite differences, which are one-sided to allow p = 0 and k = 0."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.theory.transport.coefficients import NAMES

# A point is (p, k or the box length, a change to each coefficient).
VARIABLES = ("p", "x", *NAMES)
P, X, XI_T = (VARIABLES.index(name) for name in ("p", "x", "xi_T"))
EVERY = list(range(len(VARIABLES)))


def point(p, x):
    return np.array([p, x, *np.zeros(len(NAMES))])


def gas_at(is_vhp, variables):
    """Either model from one program, since compiling takes most of the time of these tests."""
    vhp, maxwell = (pba.Gas(model, variables[P], 3, second_order=True) for model in ("vhp", "maxwell"))
    c = jax.tree.map(functools.partial(jnp.where, is_vhp), vhp.coefficients, maxwell.coefficients)
    changes = zip(NAMES, jnp.unstack(variables[2:]), strict=True)
    return vhp.with_coefficients(**{name: getattr(c, name) + x for name, x in changes})


def rates(is_vhp, variables):
    shear, longitudinal = pba.growth_rates(gas_at(is_vhp, variables), variables[X])
    return jnp.hstack([shear, longitudinal.real, longitudinal.imag])


def limits(variables):
    gas = gas_at(True, variables)
    return jnp.stack([*pba.thresholds(gas), *pba.transient(gas, 1000 * variables[X])])


def differences(function, at, h=1e-5):
    """The Jacobian, to fourth order in h."""
    weights = np.array([-25, 48, -36, 16, -3]) / (12 * h)
    columns = [
        sum(w * np.asarray(function(at + n * h * e)) for n, w in enumerate(weights)) for e in np.eye(len(at))
    ]
    return np.stack(columns, axis=-1)


def assert_close(actual, expected):
    assert np.isfinite(actual).all()
    np.testing.assert_allclose(actual, expected, rtol=1e-5, atol=1e-6)


@jax.jit
@functools.partial(jax.jacfwd, argnums=1, has_aux=True)
def derivatives_of_rates(is_vhp, variables):
    """(Forward Jacobian, Hessian) and (rates, reverse Jacobian)."""
    value, pull_back = jax.vjp(functools.partial(rates, is_vhp), variables)
    (jacobian,) = jax.vmap(pull_back)(np.eye(len(value)))
    return (value, jacobian), (value, jacobian)


@pytest.mark.parametrize(
    ("model", "p", "k", "smooth"),
    [
        ("vhp", 0.1, 0.02, EVERY),
        ("vhp", 0.1, 0.3, EVERY),
        ("vhp", 0.8, 4.0, EVERY),
        ("vhp", 0.3, 0, EVERY),
        ("vhp", 0, 0.3, EVERY),
        ("maxwell", 0.1, 0.3, EVERY),
        ("maxwell", 0, 0.3, EVERY),
        # Any xi_T parts the double root into two real rates, whose order depends on its sign.
        ("maxwell", 0.3, 0, [index for index in EVERY if index != XI_T]),
    ],
)
def test_first_and_second_derivatives_of_the_rates(model, p, k, smooth):
    program, at = functools.partial(derivatives_of_rates, model == "vhp"), point(p, k)
    (forward, hessian), (_, reverse) = jax.tree.map(np.asarray, program(at))
    slopes = differences(lambda x: program(x)[1][0], at)
    curvatures = differences(lambda x: program(x)[1][1], at)
    assert np.isfinite(hessian).all()
    assert_close(forward[:, smooth], slopes[:, smooth])
    assert_close(reverse[:, smooth], slopes[:, smooth])
    assert_close(hessian[:, smooth][..., smooth], curvatures[:, smooth][..., smooth])


@pytest.mark.parametrize("model", ["vhp", "maxwell"])
def test_derivatives_along_each_axis_where_all_rates_vanish(model):
    program, at = functools.partial(derivatives_of_rates, model == "vhp"), point(0, 0)
    (forward, hessian), (_, reverse) = jax.tree.map(np.asarray, program(at))
    slopes = differences(lambda x: program(x)[1][0], at)
    assert_close(forward, slopes)
    assert_close(reverse, slopes)
    for axis in (P, X):
        h, step = 1e-4, np.eye(len(at))[axis]
        values = np.array([program(at + n * h * step)[1][0] for n in range(4)])
        assert_close(hessian[:, axis, axis], np.array([2, -5, 4, -1]) @ values / h**2)


def test_derivatives_of_thresholds_and_of_the_transient():
    def both(variables):
        value, pull_back = jax.vjp(limits, variables)
        return value, (value, jax.vmap(pull_back)(np.eye(len(value)))[0])

    program = jax.jit(jax.vmap(jax.jacfwd(both, has_aux=True)))
    # A growing wave, one that only decays, and the elastic gas.
    points = np.array([point(0.2, 0.4), point(0.9, 0.005), point(0, 0.4)])
    points[:, VARIABLES.index("chi_nn")] = -0.01  # above zero the shortest waves grow, so k_parallel jumps
    forward, (_, reverse) = jax.tree.map(np.asarray, program(points))
    slopes = np.array(
        [differences(lambda x: program(np.array([x] * len(points)))[1][0][0], at, h=1e-6) for at in points]
    )
    slopes[2, 0, P] = 0  # k_perp goes as the root of p, and 0 is the documented answer
    assert_close(forward, slopes)
    assert_close(reverse, slopes)


def test_the_clock_is_smooth_at_p_zero():
    def clock(p):
        state = pba.cooling(pba.Gas("vhp", p[0], 3))
        return jnp.stack([state.time(2.0), state.tau(2.0)])

    assert_close(jax.jit(jax.jacrev(clock))(np.zeros(1)), [[4.0], [-4.0]])
