"""The cooling state and its transport coefficients as Sonine series, for any collision rule.

The arrays are NumPy's or JAX's, as `p` is.
"""

import math

import numpy as np
from jaxtyping import Array, Bool, Float

from pba_hydro.harness.arrays import array_module
from pba_hydro.theory.models import CollisionRule
from pba_hydro.theory.plain import mapped, repeated
from pba_hydro.theory.transport.chapman_enskog import Linearised, transport
from pba_hydro.theory.transport.collision_integrals import Projection, project
from pba_hydro.theory.transport.elimination import inverse

GAUSSIAN = np.array([1.0, 0.0])  # the first two terms of any state: unit density and unit temperature
_NEWTON_STEPS = 10  # a fixed number, so that derivatives can pass through them


def cooling_state(rule: CollisionRule, p: Array, d: int, terms: int) -> Float[Array, " terms"]:
    """The isotropic distribution that is steady in rescaled variables, cut at `terms`."""
    xp, basis = array_module(p), project(rule, d, (terms,), terms)
    collisions = (1 - p) * basis.scattering - p * basis.loss

    def newton_step(state: Array) -> Array:
        xi_n, xi_T = _decay_rates(basis, state)
        linear, rescaling = xp.dot(collisions, state), 2 * xi_n * np.eye(terms) - xi_T * basis.dilation
        lost = xp.dot(basis.loss[:2], state)  # the rates follow the state, too
        by_rates = xp.outer(state, lost[0]) + xp.outer(basis.dilation @ state, lost[1]) / basis.dilation[1, 0]
        residual, jacobian = (linear / 2 + p * rescaling) @ state, linear + p * (rescaling + by_rates)
        return state - xp.pad(inverse(jacobian[2:, 2:]) @ residual[2:], (2, 0))

    return repeated(newton_step, _NEWTON_STEPS, xp.asarray(np.pad(GAUSSIAN, (0, terms - 2))))


def coefficients_by_order(
    rule: CollisionRule, p: Array, d: int, orders: tuple[int, ...], state: Array
) -> dict[str, Float[Array, " orders"]]:
    """The coefficients at each of `orders`, about the cooling state `state`."""
    xp, top = array_module(p), max(*orders, len(state) - 1)
    basis = project(rule, d, (top + 2, top + 1, top), len(state))
    gas = linearised(basis, d, state)
    a2 = state[2] * math.sqrt(8 / (d * (d + 2))) if len(state) > 2 else xp.zeros(())

    def at_order(kept: Bool[Array, " size"]) -> dict[str, Array]:
        within, identity = xp.outer(kept, kept), np.eye(len(kept))

        def invert(matrices: Array) -> Array:
            return mapped(lambda matrix: within * inverse(xp.where(within, matrix, identity)), matrices)

        return transport(gas, p, d, invert) | {"a2": a2}

    # The corrections carry no moment, so the three functions that do are left out.
    free = ~np.asarray(gas.moments).any(axis=0)
    return mapped(at_order, xp.array([free & (basis.degree + basis.harmonic < K + 2) for K in orders]))


def linearised(basis: Projection, d: int, state: Array) -> Linearised:
    xp, size = array_module(state), len(basis.degree)
    xi_n, xi_T = _decay_rates(basis, state)
    F = xp.pad(state, (0, size - len(state)))
    first_vector = int(np.argmax(basis.harmonic == 1))
    moments = np.diag([1, 1, -math.sqrt(2 / d)]) @ np.eye(size)[[0, first_vector, 1]]
    boost = basis.streaming * (basis.degree[:, None] == basis.degree)
    neighbours = xp.stack([F, boost @ F, -basis.dilation @ F / 2], axis=1)

    def about_state(tensor: np.ndarray) -> Array:
        partner = xp.dot(tensor, state)
        return partner + basis.temperature_power * xp.outer(partner @ F / 2, moments[2])

    annihilation = 2 * xi_n * np.eye(size) - xi_T * basis.dilation - about_state(basis.loss)
    return Linearised(
        xi_n, xi_T, about_state(basis.scattering), annihilation, basis.streaming, moments, neighbours
    )


def _decay_rates(basis: Projection, state: Array) -> tuple[Array, Array]:
    """The xi_n and xi_T that undo the loss of particles and of energy from `state`."""
    lost = array_module(state).einsum("ijm,j,m->i", basis.loss[:2, : len(state)], state, state) / 2
    return lost[0] / 2, -lost[1] / basis.dilation[1, 0]
