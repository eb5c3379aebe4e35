import jax
import numpy as np
import pytest
from scipy.linalg import expm

import pba_hydro as pba
from pba_hydro.spectral.equations import NonlinearEquations
from pba_hydro.spectral.paired import PairedGrid
from pba_hydro.spectral.phi import phi_functions
from pba_hydro.spectral.step import background_of, take_step
from pba_hydro.spectral.stiff import Shells

pytestmark = pytest.mark.usefixtures("quick_compilation")

GAS = pba.Gas("vhp", 0.1, 2)


def start_in(box):
    return pba.initial.noise(GAS, box, 0.3, max_mode=1)


def test_the_stepper_is_of_fourth_order_on_a_nonlinear_run():
    box = pba.Box([120.0], [16])
    equations = NonlinearEquations(GAS, PairedGrid(box))

    @jax.jit
    def final_modes(steps):
        shells, size = Shells(equations.grid), 8.0 / steps

        def step(index, modes):
            return take_step(equations, shells, background_of(equations, modes), index * size, modes, size)[0]

        return jax.lax.fori_loop(0, steps, step, equations.to_modes(start_in(box)))

    errors = [np.abs(final_modes(steps) - final_modes(1024)).max() for steps in (16, 32, 64)]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 4, atol=0.25)


def test_the_error_falls_exponentially_with_the_grid_and_the_steps_do_not_grow():
    runs = {}
    for size in (16, 32, 512):
        box = pba.Box([120.0], [size])
        runs[size] = pba.solve(GAS, box, start_in(box), [0.0, 8.0, 40.0], rtol=1e-10)
    exact = runs[512].fields.density[1]
    coarse, fine = (np.abs(runs[size].fields.density[1] - exact[:: 512 // size]).max() for size in (16, 32))
    assert 1e-6 < coarse < 1e-2 and fine < 100 * coarse**2
    assert runs[512].steps < 1.2 * runs[32].steps


def test_phi_functions_match_the_exponential_of_the_augmented_matrix():
    matrices = np.random.default_rng(0).normal(size=(4, 3, 3)) - 3 * np.eye(3)
    matrices *= np.array([1e-9, 0.1, 3, 200])[:, None, None]
    tables = jax.jit(phi_functions)(np.moveaxis(matrices, 0, -1))
    for fraction, table in zip((0.25, 0.5, 1), tables, strict=True):
        for index, Z in enumerate(matrices):
            augmented = np.eye(12, k=3)
            augmented[:3, :3] = fraction * Z
            np.testing.assert_allclose(np.hstack(table[..., index]), expm(augmented)[:3, 3:], atol=1e-12)
