import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import pba_hydro as pba
from pba_hydro.spectral.equations import NonlinearEquations
from pba_hydro.spectral.phi import phi_functions, phis_of_sum, sum_rule
from pba_hydro.spectral.step import Hydrodynamics
from pba_hydro.spectral.stepping import Step, frame_at
from pba_hydro.spectral.transforms import Grid

pytestmark = pytest.mark.usefixtures("quick_compilation")

GAS = pba.Gas("vhp", 0.1, 2)


def start_in(box):
    return pba.initial.noise(GAS, box, 0.3, max_mode=1)


def test_steps_and_the_frames_within_them_are_of_fourth_order_on_a_nonlinear_run():
    box = pba.Box([120.0], [16])

    @jax.jit
    def run(steps):
        system, size = Hydrodynamics(NonlinearEquations(GAS, Grid(box))).prepared(), 8.0 / steps

        def step(index, last):  # the first has no size, as in a march
            tau, h = jnp.maximum(index - 1, 0) * size, jnp.minimum(index, 1) * size
            attempt = system.attempt(tau, last[0], h, 1e-6)
            return attempt.y, Step(tau, h, last[0], attempt.dense)

        y = system.start(start_in(box))
        end, last = jax.lax.fori_loop(0, steps + 1, step, (y, Step(0.0, 0.0, y, system.resting(y))))
        return end.modes, frame_at(system, last, 8.0 - 1 / 256)[0].velocity, last

    exact = run(1024)
    errors = [np.abs(run(steps)[0] - exact[0]).max() for steps in (32, 64, 128)]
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
    Z = np.moveaxis(matrices, 0, -1)
    table = jax.jit(lambda Z: phis_of_sum(phi_functions(0.3 * Z), phi_functions(0.7 * Z), sum_rule(0.3)))(Z)
    for index, Z in enumerate(matrices):
        augmented = np.eye(15, k=3)
        augmented[:3, :3] = Z
        np.testing.assert_allclose(
            np.hstack(table[..., index]), expm(augmented)[:3] - np.eye(3, 15), atol=1e-12
        )
