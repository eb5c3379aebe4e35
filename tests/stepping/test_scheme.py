import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from pba_hydro.stepping import scheme
from pba_hydro.stepping.phi import phi_functions, phis_of_sum, powers_of, sum_rule


@jax.tree_util.register_static
class Plain:
    """Vectors of one small matrix for each member of a batch."""

    def apply(self, matrices, vectors):
        return jnp.einsum("tijb,tjb->ib", matrices, vectors)


def stepped(rates, L, start, end, steps):
    """y after `steps` equal steps, and two thirds of the way through the last."""
    h = end / steps

    def step(index, carry):
        y, slope, _ = carry
        taken = scheme.exponential_step(
            lambda x, change: (rates((index + x) * h, y + change), 0), (slope, 0), L, Plain(), h
        )
        return (
            y + taken.change,
            taken.slope,
            y + scheme.change_at(2 / 3, powers_of(h * L), Plain(), h, taken.known),
        )

    return jax.lax.fori_loop(0, steps, step, (start, rates(0.0, start), start))[::2]


def test_steps_and_the_values_within_them_are_of_fourth_order_whatever_the_stiff_part():
    def rates(t, y, xp=jnp):
        return xp.stack([y[1] * y[2] + xp.sin(t), -y[0] * y[2], y[0] ** 2 - y[2] * xp.exp(t / 3)])

    start, L = np.array([0.3, 1, 0.7]), np.random.default_rng(0).normal(size=(3, 3, 1))
    exact = solve_ivp(
        rates, (0, 2), start, "DOP853", args=(np,), rtol=1e-13, atol=1e-14, dense_output=True
    ).sol
    run = jax.jit(lambda steps: stepped(rates, L, start[:, None], 2.0, steps))
    errors = [
        np.abs(np.hstack(run(steps)) - exact([2, 2 - 2 / 3 / steps])).max(axis=0) for steps in (64, 128, 256)
    ]
    np.testing.assert_allclose(-np.diff(np.log2(errors), axis=0), 4, atol=0.25)


def test_the_scheme_is_stable_as_far_as_its_limits_say_and_not_much_further():
    # A fast decay, of which L is this multiple; then a wave that L knows nothing of.
    stiffness = np.array([0.6, scheme.LEAST_STIFFNESS, 1, 3, 100])
    phases = scheme.COURANT_LIMIT * np.array([0.9, 1, 1.15])
    decay, turn = -1e6 * np.eye(2)[..., None], np.array([[0, 1], [-1, 0]])[..., None]
    true = np.concatenate([decay * np.ones(5), turn * phases], -1)
    L = np.concatenate([decay * stiffness, 0 * turn * phases], -1)
    run = jax.jit(lambda y: stepped(lambda _, y: jnp.einsum("ijb,jb->ib", true, y), L, y, 100.0, 100)[0])
    is_stable = np.abs(run(np.ones((2, 8)))).max(axis=0) < 1.5
    assert is_stable.tolist() == [False, True, True, True, True, True, True, False]


def test_phi_functions_match_the_exponential_of_the_augmented_matrix():
    matrices = np.random.default_rng(0).normal(size=(4, 3, 3)) - 3 * np.eye(3)
    matrices *= np.array([1e-9, 0.1, 3, 200])[:, None, None]
    of_sum = jax.jit(
        lambda Z: phis_of_sum(*(phi_functions(powers_of(Z), x) for x in (0.3, 0.7)), sum_rule(0.3))
    )
    table = of_sum(np.moveaxis(matrices, 0, -1))
    for index, Z in enumerate(matrices):
        augmented = np.eye(15, k=3)
        augmented[:3, :3] = Z
        expected = expm(augmented)[:3] - np.eye(3, 15)
        np.testing.assert_allclose(np.hstack(table[..., index]), expected, atol=1e-12)
