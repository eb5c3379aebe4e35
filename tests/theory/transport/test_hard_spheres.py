"""The default hard spheres. A warning fails a test, so all of these also show that the gas is silent."""

import functools
import json

import jax
import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.theory.transport import hard_spheres
from pba_hydro.theory.transport.coefficients import NAMES
from pba_hydro.theory.transport.collocation import Collocation


@functools.cache
def grid(d):
    """Not the grid of the table."""
    return Collocation(d, points=84, edge=12.0)


def tabulated(p, d):
    return jax.numpy.stack(jax.tree.leaves(pba.Gas("hard_spheres", p, d, second_order=True).coefficients))


def fresh(p, d):
    found = grid(d).solve(p).coefficients
    return np.array([found[name] for name in NAMES])


def test_against_an_independent_collocation(data):
    rows = json.loads((data / "hard_spheres.json").read_text())
    assert len(rows) == 10
    for row in rows:
        gas, names = pba.Gas("hard_spheres", row["p"], row["dim"]), NAMES[:8]
        found = [getattr(gas.coefficients, name) for name in names]
        np.testing.assert_allclose(found, [row[name] for name in names], rtol=0, atol=3e-7)
        assert gas.sonine_spread == 0
        slowest = grid(row["dim"]).solve(row["p"]).slowest_heat_mode
        assert slowest == pytest.approx(row["slowest_heat_mode"], abs=1e-5)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("p", [0, 0.001, 0.13, 0.47, 0.893, 0.999, 1])
def test_the_table_is_a_fresh_solution(p, d):
    np.testing.assert_allclose(tabulated(p, d), fresh(p, d), rtol=0, atol=1e-6)
    state = hard_spheres.cooling_state(p, d)(grid(d).speeds)
    np.testing.assert_allclose(state, grid(d).solve(p).state, rtol=1e-6, atol=1e-11)


def test_the_elastic_gas():
    gas = pba.Gas("Hard Spheres", 0, 3)
    c = gas.coefficients
    assert (c.eta, c.kappa) == pytest.approx((1.016034, 1.025218), abs=5e-7)
    assert (c.xi_n, c.xi_T, c.a2, c.mu) == (5 / 4, 5 / 24, 0, 0)
    assert pba.thresholds(gas) == (0, 0, 0)


@pytest.mark.parametrize(
    ("d", "p", "gamma_n", "gamma_n_error", "a2", "a2_error"),
    [
        (2, 0.5, 0.8801, 1e-4, 0.05, 6e-4),
        (2, 0.8, 0.874, 4e-4, 0.088, 2e-3),
        (2, 1, 0.871, 1e-3, 0.109, 5e-3),
        (3, 0.5, 0.9183, 1e-4, 0.0275, 5e-4),
        (3, 1, 0.909, 1e-3, 0.086, 4e-3),
    ],
)
def test_the_gas_cools_as_an_independent_dsmc_program_does(d, p, gamma_n, gamma_n_error, a2, a2_error):
    gas = pba.Gas("hard_spheres", p, d)
    assert pba.cooling(gas).gamma_n == pytest.approx(gamma_n, abs=3 * gamma_n_error)
    assert gas.coefficients.a2 == pytest.approx(a2, abs=3 * a2_error)


def test_derivatives_under_jit_and_vmap_are_those_of_fresh_solutions(quick_compilation):
    def with_slopes(p):
        slopes = jax.jacrev(tabulated)(p, 2)
        return slopes, (tabulated(p, 2), slopes)

    ps, h = np.array([0.0, 0.5, 0.893, 1.0]), 4e-4
    curvatures, (values, slopes) = jax.jit(jax.vmap(jax.jacfwd(with_slopes, has_aux=True)))(ps)
    for index, (p, step) in enumerate(zip(ps, [h, h, h, -h], strict=True)):
        nearby = np.array([fresh(p + n * step, 2) for n in range(4)])
        np.testing.assert_allclose(values[index], nearby[0], atol=1e-6)
        np.testing.assert_allclose(slopes[index], [-11, 18, -9, 2] @ nearby / (6 * step), atol=2e-5)
        np.testing.assert_allclose(curvatures[index], [2, -5, 4, -1] @ nearby / step**2, atol=5e-3)
