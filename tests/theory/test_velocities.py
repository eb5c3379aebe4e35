import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.velocities import speed_distribution


@pytest.mark.parametrize(("model", "p"), [("vhp", 0.7), ("maxwell", 1), ("hard_spheres", 0)])
def test_a_gaussian_needs_no_table(model, p):
    assert speed_distribution(pba.Gas(model, p, 2)) is None


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("p", [1e-6, 0.45, 1])
def test_the_table_has_the_moments_of_the_cooling_state(p, d):
    gas = pba.Gas("hard_spheres", p, d)
    speed, density, cumulative = speed_distribution(gas.with_coefficients(a2=0.5))
    assert (cumulative[0], cumulative[-1]) == (0, 1) and (np.diff(cumulative) > 0).all()
    middles, expected = (speed[1:] + speed[:-1]) / 2, [1, d, d * (d + 2) * (1 + gas.coefficients.a2)]
    np.testing.assert_allclose([np.diff(cumulative) @ middles**n for n in (0, 2, 4)], expected, rtol=1e-5)
    np.testing.assert_allclose(
        [np.trapezoid(density * speed**n, speed) for n in (0, 2, 4)], expected, rtol=1e-5
    )


def test_the_tail_at_p_one_balances_loss_and_rescaling():
    """Nothing scatters into a speed c, so γ c f'/f = λ − dγ − ν(c), and ν → K(c) (1 + (d − 1)/(2c²))."""
    d = 3
    gas = pba.Gas("hard_spheres", 1, d)
    speed, density, _ = (column[1:] for column in speed_distribution(gas))
    tail = (speed > 6) & (speed < 8)
    slope = np.gradient(np.log(density / speed ** (d - 1)), speed)[tail]
    c, xi_n, xi_T = speed[tail], float(gas.coefficients.xi_n), float(gas.coefficients.xi_T)
    frequency = MODELS["hard_spheres"].rule(d).prefactor * (c + 1 / c)
    np.testing.assert_allclose(xi_T * c * slope, 2 * xi_n - d * xi_T - frequency, rtol=1e-3)
