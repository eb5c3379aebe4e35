import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.transport.coefficients import NAMES, Coefficients
from pba_hydro.theory.transport.convergence import ConvergenceWarning, warn_if_unconverged
from pba_hydro.theory.transport.elimination import inverse
from pba_hydro.theory.transport.sonine import GAUSSIAN, coefficients_by_order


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
    table = functools.partial(
        coefficients_by_order, MODELS["maxwell"].rule(d), d=d, orders=orders, state=GAUSSIAN
    )
    for p in (0.0, 0.37, 0.99):  # at p = 1 it gives 0/0
        closed = values(pba.Gas("maxwell", p, d, sonine_order=5, second_order=True).coefficients)
        np.testing.assert_allclose(
            values(Coefficients(**table(p))).T, [closed] * len(orders), rtol=0, atol=1e-10
        )


def test_reference_galerkin_solution(data):
    rows = json.loads((data / "transport.json").read_text())
    assert len(rows) == 24
    for row in rows:
        gas = pba.Gas(row["model"], row["p"], row["dim"], row["sonine_order"], second_order=True)
        np.testing.assert_allclose(
            values(gas.coefficients)[:12], [row[name] for name in NAMES[:12]], rtol=0, atol=1e-9
        )


def test_the_force_of_second_order(data):
    for d, expected in ((2, (1 / 14, -2 / 7)), (3, (7 / 144, -77 / 432))):
        c = pba.Gas("vhp", 1, d, second_order=True).coefficients
        assert (c.chi_perp, c.chi_parallel) == pytest.approx(expected)
    for row in json.loads((data / "kinetic_dispersion.json").read_text())[:-1]:
        gas = functools.partial(pba.Gas, row["model"], row["p"], row["dim"])
        c = gas(8 if row["model"] == "vhp" else None, second_order=True).coefficients
        assert (c.chi_perp, c.chi_parallel) == pytest.approx((row["chi_perp"], row["chi_parallel"]), abs=1e-3)
        for c in (gas().coefficients, gas(second_order=True, published=True).coefficients):
            assert c.chi_perp == c.chi_parallel == 0


def test_a_long_series_reaches_the_collocation():
    """The two share no collision integral, and this is the only outside check of the second-order rates."""
    for p, tolerance in ((0, 1e-6), (0.1, 1e-6), (0.3, 2e-5), (0.5, 1e-3)):
        series, default = (pba.Gas("hard_spheres", p, 3, order, second_order=True) for order in (12, None))
        np.testing.assert_allclose(values(series.coefficients), values(default.coefficients), atol=tolerance)


def test_the_papers_hard_sphere_estimates():
    d, p = 2, 0.1
    estimated = pba.Gas("hard_spheres", p, d, published=True)
    a2 = 8 * (3 - 2 * 2**0.5) / (4 * d + 6 - 2**0.5 + (1 - p) / p * 8 * 2**0.5 * (d - 1))
    density_rate, speed_rate = (d + 2) / 4 * (1 - a2 / 16), (d + 2) / (16 * d) * (1 + a2 * (8 * d + 11) / 16)
    assert estimated.coefficients.a2 == pytest.approx(a2)
    assert pba.cooling(estimated).gamma_n == pytest.approx(density_rate / (density_rate + speed_rate))
    computed = pba.Gas("hard_spheres", p, d)
    assert estimated.coefficients.kappa == computed.coefficients.kappa
    assert 1.6 < a2 / computed.coefficients.a2 < 1.7
    assert pba.cooling(estimated).gamma_n == pytest.approx(float(pba.cooling(computed).gamma_n), abs=1.5e-3)


@pytest.mark.parametrize(("d", "order", "first"), [(2, 6, 0.56), (3, 8, 0.68), (3, 12, 0.7)])
def test_no_unconverged_p_is_silent(d, order, first):
    build = functools.partial(pba.Gas, "hard_spheres", dim=d, sonine_order=order, second_order=order != 8)
    assert build(0.5).sonine_spread < 0.01
    for p in np.linspace(first, 1, 30):
        with pytest.warns(ConvergenceWarning, match=r"spread .* between orders \d+ and \d+ reaches \d+%"):
            build(p)


def test_the_series_under_jit_vmap_and_grad(quick_compilation):
    def summary(p):
        c = pba.Gas("hard_spheres", p, 3, 8).coefficients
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
def test_the_warning_survives_every_transformation(transform, quick_compilation):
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
