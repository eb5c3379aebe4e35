import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.transport.chapman_enskog import chapman_enskog
from pba_hydro.theory.transport.coefficients import NAMES
from pba_hydro.theory.transport.convergence import ConvergenceWarning, warn_if_unconverged
from pba_hydro.theory.transport.elimination import inverse


def values(coefficients):
    return np.array([getattr(coefficients, name) for name in NAMES])


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("p", [0, 0.37, 1])
def test_first_order_equals_the_closed_forms(d, p):
    computed, closed = (pba.Gas("vhp", p, d, order, second_order=True).coefficients for order in (1, None))
    np.testing.assert_allclose(values(computed), values(closed), rtol=0, atol=1e-10)


@pytest.mark.parametrize("d", [2, 3])
def test_maxwell_is_the_same_at_every_order(d):
    # Gas takes the closed forms for Maxwell particles, so the calculation is called directly.
    orders = (1, 2, 5)
    table = jax.jit(lambda p: chapman_enskog(MODELS["maxwell"].rule(d), p, d, orders, jnp.array([1.0, 0.0])))
    for p in (0.0, 0.37, 0.99):  # at p = 1 it gives 0/0
        closed = values(pba.Gas("maxwell", p, d, sonine_order=5, second_order=True).coefficients)
        np.testing.assert_allclose(values(table(p)).T, [closed] * len(orders), rtol=0, atol=1e-10)


def test_reference_galerkin_solution(data):
    rows = json.loads((data / "transport.json").read_text())
    assert len(rows) == 24
    for row in rows:
        gas = pba.Gas(row["model"], row["p"], row["dim"], row["sonine_order"], second_order=True)
        np.testing.assert_allclose(values(gas.coefficients), [row[name] for name in NAMES], rtol=0, atol=1e-9)


@pytest.mark.parametrize("order", [None, 12])
def test_elastic_hard_spheres(order):
    gas = pba.Gas("Hard Spheres", 0, 3, order)
    c = gas.coefficients
    assert (c.eta, c.kappa) == pytest.approx((1.016034, 1.025218), abs=5e-7)
    assert (c.xi_n, c.xi_T, c.a2, c.mu) == pytest.approx((5 / 4, 5 / 24, 0, 0), abs=1e-12)
    assert pba.thresholds(gas) == (0, 0, 0)


def test_the_default_order_has_converged_at_one_half():
    default, high = (pba.Gas("hard_spheres", 0.5, 3, order).coefficients for order in (None, 12))
    np.testing.assert_allclose(values(default), values(high), rtol=3e-3)


def test_hard_spheres_cool_as_particles_do():
    """Against an independent DSMC program: 0.9183(1) and 0.0275(5) at p = 0.5; 0.909(1) and 0.086(4) at 1."""
    half = pba.Gas("hard_spheres", 0.5, 3)
    assert pba.cooling(half).gamma_n == pytest.approx(0.9183, abs=3e-4)
    assert half.coefficients.a2 == pytest.approx(0.0275, abs=1e-3)
    with pytest.warns(ConvergenceWarning):
        pure = pba.Gas("hard_spheres", 1, 3)
    assert pba.cooling(pure).gamma_n == pytest.approx(0.909, abs=2e-3)
    assert pure.coefficients.a2 == pytest.approx(0.086, abs=8e-3)


def test_the_papers_hard_sphere_estimates():
    d, p = 2, 0.1
    estimated = pba.Gas("hard_spheres", p, d, published=True)
    a2 = 8 * (3 - 2 * 2**0.5) / (4 * d + 6 - 2**0.5 + (1 - p) / p * 8 * 2**0.5 * (d - 1))
    density_rate, speed_rate = (d + 2) / 4 * (1 - a2 / 16), (d + 2) / (16 * d) * (1 + a2 * (8 * d + 11) / 16)
    assert estimated.coefficients.a2 == pytest.approx(a2)
    assert pba.cooling(estimated).gamma_n == pytest.approx(density_rate / (density_rate + speed_rate))
    computed = pba.Gas("hard_spheres", p, d, 6, second_order=True)
    assert 1.6 < a2 / computed.coefficients.a2 < 1.7
    assert pba.cooling(estimated).gamma_n == pytest.approx(float(pba.cooling(computed).gamma_n), abs=1.5e-3)


@pytest.mark.parametrize(("d", "order", "first"), [(2, 6, 0.56), (3, None, 0.68), (3, 12, 0.7)])
def test_no_unconverged_p_is_silent(d, order, first):
    build = functools.partial(pba.Gas, "hard_spheres", dim=d, sonine_order=order, second_order=order == 6)
    assert build(0.5).sonine_spread < 0.01
    for p in np.linspace(first, 1, 30):
        with pytest.warns(ConvergenceWarning, match=r"spread .* between orders \d+ and \d+ reaches \d+%"):
            build(p)


def test_hard_spheres_under_jit_vmap_and_grad():
    def summary(p):
        c = pba.Gas("hard_spheres", p, 3).coefficients
        return c.eta + 2 * c.kappa + 3 * c.mu + 5 * c.zeta_T + 7 * c.xi_T + 11 * c.a2

    slopes = jax.jit(jax.vmap(jax.grad(summary)))
    h, ps = 1e-4, np.array([0.0, 0.4])
    expected = [(-3 * summary(p) + 4 * summary(p + h) - summary(p + 2 * h)) / (2 * h) for p in ps]
    np.testing.assert_allclose(slopes(ps), expected, rtol=1e-5)
    with pytest.warns(ConvergenceWarning, match="at p = 0.8:"):
        slopes(np.array([0.1, 0.8])).block_until_ready()


@pytest.mark.parametrize(
    "transform",
    [
        jax.jit,
        jax.grad,
        jax.jacfwd,
        lambda f: jax.jit(jax.hessian(f)),
        lambda f: lambda p: jax.vmap(f)(np.array([0.0, p])),
        lambda f: lambda p: jax.lax.map(f, np.array([0.0, p])),
    ],
    ids=["jit", "grad", "jacfwd", "hessian", "vmap", "scan"],
)
def test_the_warning_survives_every_transformation(transform):
    def viscosity(p):
        coefficients = pba.Gas("maxwell", p, 2).coefficients
        return warn_if_unconverged(coefficients, jax.lax.stop_gradient(p / 25), p, None).eta

    function = transform(viscosity)
    jax.block_until_ready(function(0.25))
    with pytest.warns(ConvergenceWarning, match="at p = 0.75:"):
        jax.block_until_ready(function(0.75))


def test_inverse_pivots():
    matrix = np.random.default_rng(0).normal(size=(6, 6)) * (1 - np.eye(6))
    np.testing.assert_allclose(inverse(jnp.asarray(matrix)), np.linalg.inv(matrix), atol=1e-12)
