"""Running estimates of the two biases that come from having too few particles for a box."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from dsmc.spatial.control import Plan
from dsmc.spatial.state import Biases, Parameters, State

# A quadrature of ∫ exp(−x) f(x) dx, for an f that may fall at any scale.
_AGES = 2.0 ** np.arange(-13, 3)
_AGE_WEIGHTS = _AGES * np.exp(-_AGES) * np.log(2)


def added_biases(state: State, parameters: Parameters, plan: Plan, collisions: Array) -> Biases:
    """`state.biases` after a step in which the average particle had that many `collisions`."""
    widths = jnp.asarray(parameters.lengths) / plan.cells
    return Biases(
        blur=state.biases.blur + collisions * _blur(state, parameters, widths),
        depletion=state.biases.depletion
        + parameters.p * collisions * _depletion(state, parameters, plan, widths),
    )


def _blur(state: State, parameters: Parameters, widths: Array) -> Array:
    """Partners in a cell of width h are h²/6 apart in the mean square, and exchange momentum at once."""
    dim, power, p = state.particles.velocity.shape[1], parameters.gas.speed_power, parameters.p
    along, _ = parameters.gas.scattering.cosine_moments(dim)
    # The share of a small difference in mean velocity that a collision removes, by scattering or by
    # taking the fastest pairs away.
    exchanged = (1 - p) * along * (1 + power / dim) + p * power / (2 * dim)
    lengths = jnp.asarray(parameters.lengths)
    return exchanged * jnp.max(jnp.where(lengths == lengths.max(), widths, 0)) ** 2 / 12


def _depletion(state: State, parameters: Parameters, plan: Plan, widths: Array) -> Array:
    """The share of a cell's pairs that are missing because close pairs have annihilated.

    It is one over the cell's distinct particles, times the part of their life that two neighbours spend
    in one cell. They part in free flight at first, and then by diffusion.
    """
    dim, gauges = state.particles.velocity.shape[1], state.gauges
    survivors = jnp.maximum(state.survivors, 1) * gauges.crowding
    path = parameters.gas.mean_free_path(dim) / (state.weight * survivors)
    age = _AGES / jnp.maximum(parameters.p, 1e-6)  # in collisions
    spread = (2 * np.pi * age**2 / (1 + age / 3))[:, jnp.newaxis] * ((path / widths) ** 2)[jnp.newaxis]
    together = jnp.maximum(1 / jnp.sqrt(1 + spread), 1 / plan.cells[jnp.newaxis]).prod(axis=1)
    return (_AGE_WEIGHTS * together).sum() * plan.cells.prod() * (1 + gauges.copies) / survivors
