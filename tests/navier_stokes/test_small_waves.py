"""The nonlinear equations against the dispersion matrix, which is written apart from them."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pba_hydro as pba
from pba_hydro.navier_stokes.equations import NonlinearEquations
from pba_hydro.spectral.grid import Grid

pytestmark = pytest.mark.usefixtures("quick_compilation")

TAU = np.array([0.0, 4.0, 10.0, 25.0])


def generator(gas, k):
    """The linear dynamics of (rho, w, theta) for the wavevector k, with w in the box's axes."""
    size = np.linalg.norm(k)
    along = np.pad(k, (0, gas.dim - len(k))) / size
    basis = np.zeros((gas.dim + 2, 3))
    basis[0, 0], basis[1:-1, 1], basis[-1, 2] = 1, along, 1
    shear = float(
        gas.p * gas.coefficients.xi_T
        - (gas.coefficients.eta / 2 - gas.p * gas.coefficients.chi_perp) * size**2
    )
    matrix = basis @ np.asarray(pba.dispersion_matrix(gas, size)) @ basis.T
    matrix[1:-1, 1:-1] += shear * (np.eye(gas.dim) - np.outer(along, along))
    return matrix


def every_coefficient_set(dim):
    values = {"mu": 0.3, "zeta_T": 0.7, "zeta_n": 0.2, "chi_TT": 0.5, "chi_Tn": 0.4, "chi_nT": 0.15}
    return pba.Gas("vhp", 0.3, dim).with_coefficients(
        **values, chi_nn=-0.25, chi_perp=0.35, chi_parallel=-0.6
    )


@pytest.mark.parametrize(
    ("make_gas", "shape", "number"),
    [
        (lambda: pba.Gas("maxwell", 0.4, 3), (9,), (2,)),
        (lambda: every_coefficient_set(2), (10, 7), (-3, 2)),
        (lambda: pba.Gas("vhp", 0.1, 3, second_order=True), (7, 8), (1, 2)),
        (lambda: every_coefficient_set(3), (7, 8, 10), (2, -1, 3)),
    ],
)
def test_the_jacobian_is_the_dispersion_matrix(make_gas, shape, number):
    gas, box, tau = make_gas(), pba.Box((30.0, 21.0, 47.0)[: len(shape)], shape), 1.5
    equations = NonlinearEquations(gas, Grid(box))
    uniform = np.zeros((gas.dim + 2, *equations.grid.wavenumber_squared.shape), complex)
    response = jax.jit(lambda wave: jax.jvp(lambda y: equations.rates(tau, y)[0], (uniform,), (wave,))[1])
    columns = []
    for field in range(gas.dim + 2):
        wave = uniform.copy()
        wave[field, *number] = 1
        columns.append(np.array(response(wave))[:, *number])
    k = 2 * np.pi * np.array(number) / np.asarray(box.lengths) / float(pba.cooling(gas).density(tau))
    np.testing.assert_allclose(np.transpose(columns), generator(gas, k), rtol=0, atol=1e-10)


@pytest.mark.parametrize("solver", [pba.solve, pba.solve_linear])
@pytest.mark.parametrize("frozen", [True, False])
def test_small_waves_follow_linear_theory(solver, frozen):
    gas, box = pba.Gas("vhp", 0.1, 3, second_order=True), pba.Box((300.0, 170.0), (9, 8), frozen)
    amplitude, k = 1e-7, 2 * np.pi * np.array([2, -1]) / np.asarray(box.lengths)
    wave = np.exp(1j * np.tensordot(k, np.array(box.coordinates), 1))
    start = np.array([1, 0.5j, -0.7, 0.4 + 0.3j, 0.8j])
    rho, *w, theta = amplitude * np.multiply.outer(start, wave).real
    fields = solver(gas, box, pba.Fields(1 + rho, w, 1 + theta), TAU).fields

    growth = 0 if frozen else 0.2 * float(gas.coefficients.xi_n)
    expected = solve_ivp(
        lambda tau, y: generator(gas, k * np.exp(growth * tau)) @ y,
        TAU[[0, -1]],
        start,
        "DOP853",
        TAU,
        rtol=1e-9,
        atol=1e-10,
    ).y
    measured = np.array([fields.density - 1, *fields.velocity.swapaxes(0, 1), fields.temperature - 1])
    assert np.abs(measured / amplitude - np.multiply.outer(expected, wave).real).max() < 1e-5


@pytest.mark.parametrize("branch", [0, 1, 2, "shear"])
def test_an_eigenmode_grows_at_its_rate(branch):
    gas, box = pba.Gas("vhp", 0.1, 3, second_order=True), pba.Box((300.0, 170.0), (9, 8), frozen=True)
    fields = pba.solve_linear(gas, box, pba.initial.eigenmode(gas, box, 0.1, (1, 1), branch), TAU).fields
    rates = pba.growth_rates(gas, 2 * np.pi * np.hypot(1 / 300, 1 / 170))
    rate = complex(rates.shear if branch == "shear" else rates.longitudinal[branch])
    mode = np.fft.fft2(fields.velocity[:, 0])[:, 1, 1]
    np.testing.assert_allclose(mode / mode[0], np.exp(rate * TAU), atol=1e-7)
