import math

import jax
import numpy as np
import pytest
from scipy import integrate

import pba_hydro as pba
from pba_hydro.theory.models import MODELS, Model


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": -0.1}, "p must be a probability from 0 to 1, got -0.1"),
        ({"p": 1.001}, "p must be a probability from 0 to 1"),
        ({"p": math.nan}, "p must be a probability"),
        ({"p": "0.1"}, "p must be one real number"),
        ({"p": 0.1j}, "p must be one real number"),
        ({"p": [0.1, 0.2]}, "p must be one real number.*vmap"),
        ({"model": "soft"}, "model must be one of maxwell, hard_spheres, vhp, got 'soft'"),
        ({"model": None}, "model must be one of"),
        ({"dim": 1}, "dim must be 2 or 3"),
        ({"dim": 2.5}, "dim must be 2 or 3"),
        ({"sonine_order": -1}, "sonine_order must be a whole number from 0 to 16"),
        ({"sonine_order": 17}, "sonine_order must be"),
        ({"sonine_order": 1.5}, "sonine_order must be"),
        ({"sonine_order": True}, "sonine_order must be"),
        ({"sonine_order": 4, "published": True}, "published formulas are of first order"),
        ({"second_order": "no"}, "second_order must be True or False"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        pba.Gas(**{"model": "vhp", "p": 0.1, "dim": 2, **arguments})


def test_a_traced_p_is_checked_when_the_code_runs():
    viscosity = jax.jit(lambda p: pba.Gas("vhp", p, 2).coefficients.eta)
    assert viscosity(0.0) == pytest.approx(1)
    with pytest.raises(Exception, match="p must be a probability"):
        viscosity(1.5).block_until_ready()


def test_spellings_and_number_types():
    gas = pba.Gas(" VHP", np.float32(0.5), 2.0)
    assert (gas.model, gas.dim, gas.p.dtype) == ("vhp", 2, np.float64)
    assert pba.Gas("Maxwell", 1, np.int64(3)).p == 1


def test_overrides_change_only_what_is_named():
    gas = pba.Gas("vhp", 0.1, 2)
    changed = gas.with_coefficients(eta=1.1)
    assert (changed.coefficients.eta, changed.coefficients.kappa) == (1.1, gas.coefficients.kappa)
    assert (gas.overridden, changed.overridden) == ((), ("eta",))
    assert gas.coefficients.eta != 1.1
    assert gas.with_coefficients(chi_TT=0.5).second_order
    with pytest.raises(ValueError, match="unknown coefficient 'viscosity'"):
        gas.with_coefficients(viscosity=1)
    with pytest.raises(ValueError, match="eta must be finite and not negative"):
        gas.with_coefficients(eta=-1)


def test_second_order_rates_are_off_by_default():
    assert pba.Gas("vhp", 0, 2).coefficients.chi_TT == 0
    assert pba.Gas("vhp", 0, 2, second_order=True).coefficients.chi_TT == pytest.approx(4 / 3)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("p", [0, 0.3, 1])
def test_published_coefficients_solve_the_printed_equations(d, p):
    c = pba.Gas("vhp", p, d, second_order=True, published=True).coefficients
    r, xi_n, xi_T = 4 / ((d + 2) * (d + 4)), 2 * d / (d + 4), 2 / (d + 4)
    nu_eta = r * (p * (d + 2) ** 2 / 2 + (1 - p) * (d + 2) * (d + 4) / 4)
    nu = r * (p * (d + 2) * (d + 3) / 2 + (1 - p) * (d - 1) * (d + 4) / d)
    top = 2 * nu - 2 * p * xi_n - 3 * p * xi_T
    X = nu * top + p * xi_T * (-4 * nu + 3 * p * (xi_n + 2 * xi_T))
    kappa, mu = (d - 1) / d * top / X, 2 * p * (d - 1) / d * xi_T / X
    xi_u = r * d**2 * (d + 2) ** 2 / (8 * (d - 1))
    rate = r * (p * (d + 2) * (d + 3) + (1 - p) * 4 * d) - 2 * p * (d + 2) / (d + 4)
    system = [[2 * p * xi_n - 2.5 * p * xi_T + rate, -p * xi_n / 2], [-p * xi_T, p * xi_n + rate]]
    chi = np.linalg.solve(system, [kappa, mu]) * 8 / ((d - 1) * (d + 4))
    np.testing.assert_allclose(
        [c.eta, c.kappa, c.mu, 2 * c.zeta_T, 2 * c.zeta_n, c.chi_TT, c.chi_Tn],
        [1 / (nu_eta - p * xi_T / 2), kappa, mu, xi_u * kappa, xi_u * mu, *chi],
        atol=1e-13,
    )


@pytest.mark.parametrize(
    ("model", "p", "d", "gamma_n"),
    [("vhp", 0.5, 2, 4 / 5), ("vhp", 1e-9, 3, 6 / 7), ("vhp", 0, 2, 4 / 5), ("maxwell", 1, 3, 1)],
)
def test_cooling_state_solves_the_rate_equations(model, p, d, gamma_n):
    gas = pba.Gas(model, p, d)
    xi_n, xi_T = float(gas.coefficients.xi_n), float(gas.coefficients.xi_T)

    def change(_, state):
        n, T, _ = state
        return n * math.sqrt(T) * np.array([-2 * p * xi_n * n, -2 * p * xi_T * T, 1])

    t = np.array([0, 0.01, 1, 30])
    n, T, tau = integrate.solve_ivp(change, (0, 30), [1, 1, 0], t_eval=t, rtol=1e-11, atol=1e-13).y
    state = pba.cooling(gas)
    np.testing.assert_allclose(
        [state.tau(t), state.time(tau), state.density(tau), state.temperature(tau)], [tau, t, n, T], rtol=1e-8
    )
    assert (state.gamma_n, state.gamma_v) == pytest.approx((gamma_n, 1 - gamma_n))


def test_plain_numbers_compile_nothing(caplog):
    with jax.log_compiles():
        for model, order in (
            ("vhp", None),
            ("vhp", 2),
            ("maxwell", None),
            ("hard_spheres", None),
            ("hard_spheres", 2),
        ):
            gas = pba.Gas(model, 0.3, 2, order, second_order=True).with_coefficients(eta=1.1)
            state = pba.cooling(gas)
            state.density(state.tau(state.time([1, 2])))
            pba.transient(gas, 1000)
        assert "Compiling" not in caplog.text
        jax.jit(lambda p: p + 1)(gas.p)
        assert "Compiling" in caplog.text


def test_objects_print_their_values():
    gas = pba.Gas("vhp", 0.1, 2).with_coefficients(mu=0.25)
    assert repr(gas).startswith("Gas(model='vhp', p=0.1, dim=2, overridden=('mu',), xi_n=0.6666667, ")
    assert "mu=0.25" in str(gas) and "mu=0.25" in str(gas.coefficients)
    assert repr(pba.cooling(gas)) == "Cooling(gamma_n=0.8, gamma_v=0.2)"
    assert repr(pba.transient(gas, 5)) == "Transient(tau=0, time=0, density=1, gain=1)"
    printed = []
    jax.eval_shape(lambda p: printed.append(repr(pba.Gas("vhp", p, 2))), 0.1)
    assert "p=<traced>" in printed[0]


def test_a_new_gas_is_one_record(monkeypatch):
    """With only their collision rule, hard spheres come out of the Sonine series, and warn where it fails."""
    monkeypatch.setitem(MODELS, "new", Model(rule=MODELS["hard_spheres"].rule))
    new, known = pba.Gas("new", 0.2, 2), pba.Gas("hard_spheres", 0.2, 2)
    np.testing.assert_allclose(
        jax.tree.leaves(new.coefficients), jax.tree.leaves(known.coefficients), atol=1e-4
    )
    with pytest.warns(pba.ConvergenceWarning):
        pba.Gas("new", 0.9, 2)
