"""The cooling state as a Sonine series. Only for hard spheres is it not Gaussian."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from pba_hydro.theory.models import CollisionRule
from pba_hydro.theory.transport.collision_integrals import Projection, project
from pba_hydro.theory.transport.elimination import inverse

_NEWTON_STEPS = 10
_WIDE_TERMS = 14


def sonine_cooling(
    rule: CollisionRule, p: Array, d: int, terms: int
) -> tuple[Float[Array, " terms"], dict[str, Array]]:
    """The cooling state cut at `terms`, and better values of xi_n, xi_T and a2 than that cut gives.

    The tail of the distribution is exponential, and beyond p ≈ 0.7 its series about the Gaussian of the
    same temperature breaks down. The better values come from a longer series about a hotter Gaussian.
    Their error grows with p, to 10⁻³ in γn and 5% in a2 at p = 1.
    """
    basis = project(rule, d, (_WIDE_TERMS,), _WIDE_TERMS)
    temperature = 1 - p / 3
    kept = jnp.asarray(np.arange(_WIDE_TERMS) < np.array([[terms], [_WIDE_TERMS]]))
    solve = functools.partial(_steady_state, basis, p, d)
    cut, wide = jax.vmap(solve)(jnp.stack([1, temperature]), kept)
    xi_n, xi_T = (rate / jnp.sqrt(temperature) for rate in decay_rates(basis, wide))
    return cut[:terms], {"xi_n": xi_n, "xi_T": xi_T, "a2": kurtosis(wide, d, temperature)}


def decay_rates(basis: Projection, state: Array) -> tuple[Array, Array]:
    """The xi_n and xi_T that undo the loss of particles and of energy from `state`."""
    lost = jnp.einsum("ijm,j,m->i", basis.loss[:2, : len(state)], state, state) / 2
    return lost[0] / 2, (lost[0] * state[1] - lost[1]) / (basis.dilation[1, :2] @ state[:2])


def kurtosis(state: Array, d: int, temperature: Array | float = 1.0) -> Array:
    """a2 = ⟨c⁴⟩/(d (d+2) T²) − 1."""
    if len(state) == 2:
        return jnp.zeros_like(state[0])
    return (state[2] - _gaussian(3, d, temperature)[2]) * math.sqrt(8 / (d * (d + 2))) / temperature**2


def _steady_state(basis: Projection, p: Array, d: int, temperature: Array, kept: Array) -> Array:
    """The isotropic distribution that is steady in rescaled variables, within the `kept` terms."""
    gaussian = _gaussian(len(kept), d, temperature)
    collisions = (1 - p) * basis.scattering - p * basis.loss

    def residual(shape: Array) -> Array:
        state = gaussian + jnp.pad(shape, (2, 0))
        xi_n, xi_T = decay_rates(basis, state)
        rescaling = 2 * xi_n * state - xi_T * (basis.dilation @ state)
        return jnp.where(kept[2:], (collisions @ state @ state / 2 + p * rescaling)[2:], shape)

    shape = jax.lax.custom_root(residual, jnp.zeros(len(kept) - 2), _newton, _solve_linear)
    return gaussian + jnp.pad(shape, (2, 0))


def _gaussian(terms: int, d: int, temperature: Array | float) -> Array:
    n = np.arange(terms)
    powers = jnp.cumprod(jnp.where(n == 0, 1.0, 1 - temperature))
    return np.sqrt(special.binom(n + d / 2 - 1, n)) * powers


def _newton(function: Callable[[Array], Array], start: Array) -> Array:
    def step(_: int, x: Array) -> Array:
        return x - inverse(jax.jacfwd(function)(x)) @ function(x)

    return jax.lax.fori_loop(0, _NEWTON_STEPS, step, start)


def _solve_linear(function: Callable[[Array], Array], target: Array) -> Array:
    return inverse(jax.jacfwd(function)(jnp.zeros_like(target))) @ target
