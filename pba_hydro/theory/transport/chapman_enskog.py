"""Transport coefficients from the collision rule, at any Sonine order. docs/theory.md has the equations."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from pba_hydro.theory.models import CollisionRule
from pba_hydro.theory.transport.coefficients import Coefficients, from_values, heat_factor
from pba_hydro.theory.transport.collision_integrals import Projection, project
from pba_hydro.theory.transport.elimination import inverse
from pba_hydro.theory.transport.sonine_cooling import decay_rates, kurtosis


def chapman_enskog(
    rule: CollisionRule, p: Array, dim: int, orders: tuple[int, ...], state: Array
) -> Coefficients:
    """The coefficients at each of `orders`, along a leading axis, about the cooling state `state`."""
    top = max(*orders, len(state) - 1)
    basis = project(rule, dim, (top + 2, top + 1, top), len(state))
    kept = np.array([basis.degree + basis.harmonic < order + 2 for order in orders])
    return jax.vmap(lambda mask: _transport(basis, p, dim, state, mask))(kept)


def _transport(basis: Projection, p: Array, d: int, state: Array, kept: Bool[Array, " size"]) -> Coefficients:
    size = len(basis.degree)
    xi_n, xi_T = decay_rates(basis, state)
    F = jnp.pad(state, (0, size - len(state)))

    # P takes the moments (rho, w, theta); the columns of X0 are the cooling states that carry one each.
    first_vector = int(np.argmax(basis.harmonic == 1))
    slow = [0, first_vector, 1]
    P = np.diag([1, 1, -math.sqrt(2 / d)]) @ np.eye(size)[slow]
    boost = basis.streaming * (basis.degree[:, None] == basis.degree)
    X0 = jnp.stack([F, boost @ F, -basis.dilation @ F / 2], axis=1)

    def linearised(tensor: np.ndarray) -> Array:
        partner = jnp.dot(tensor, state)
        return partner + basis.temperature_power * jnp.outer(partner @ F / 2, P[2])

    # Scattering conserves the moments, so P L = p P annihilation, and zeta and chi stay finite at p = 0.
    annihilation = 2 * xi_n * np.eye(size) - xi_T * basis.dilation - linearised(basis.loss)
    L = (1 - p) * linearised(basis.scattering) + p * annihilation
    Q = np.eye(size) - X0 @ P
    V = basis.streaming
    fast = kept & ~np.isin(np.arange(size), slow)

    # The eigenvectors of M0 part the equation for each correction into three, with L shifted.
    modes = jnp.array([[1, 0, xi_n], [0, 1, 0], [-2, 0, xi_T]])
    amplitudes = jnp.array([[xi_T, 0, -xi_n], [0, 2 * xi_n + xi_T, 0], [2, 0, 1]]) / (2 * xi_n + xi_T)
    rates = p * jnp.stack([0, xi_T, -2 * xi_n - xi_T])

    def resolvent(shift: Array) -> Array:
        within, identity = jnp.outer(fast, fast), np.eye(size)
        return within * inverse(jnp.where(within, Q @ L - shift * identity, identity))

    resolvents = jax.vmap(jax.vmap(resolvent))(jnp.stack([rates + 2 * p * xi_n, rates + 4 * p * xi_n]))

    def correction(power: int, source: Array) -> Array:
        """The X with P X = 0 and Q (L − power·λ) X − X M0 = source, within the kept functions."""
        return jnp.einsum("mij,jm->im", resolvents[power - 1], source @ modes) @ amplitudes

    # X1 and M1 are imaginary; these are their imaginary parts.
    X1 = correction(1, Q @ V @ X0)
    force = P @ annihilation @ X1
    M1 = p * force - P @ V @ X0
    X2 = correction(2, -Q @ V @ X1 - X1 @ M1)
    flux = -P @ V @ X1
    chi = P @ annihilation @ X2 / heat_factor(d)
    return from_values(
        xi_n=xi_n,
        xi_T=xi_T,
        a2=kurtosis(state, d),
        eta=flux[1, 1] * d / (d - 1),
        kappa=flux[2, 2] / heat_factor(d),
        mu=flux[2, 0] / heat_factor(d),
        zeta_T=force[1, 2] / 2,
        zeta_n=force[1, 0] / 2,
        chi_TT=chi[2, 2],
        chi_Tn=chi[2, 0],
        chi_nT=chi[0, 2],
        chi_nn=chi[0, 0],
    )
