"""From particles to fields: moments in output cells, and estimates with errors from many realizations."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from dsmc.blocks import add_at, fold_blocks, window
from dsmc.collisions import dot
from dsmc.spatial.cells import cell_of
from dsmc.spatial.flight import moved
from dsmc.spatial.state import State
from pba_hydro.harness.barrier import kept

# Below this many particles in a cell, over all realizations, their spread can be 0 by accident.
_FEW_PARTICLES = 8


def cell_sums(state: State, lengths: Array, shape: tuple[int, ...]) -> Array:
    """Sums of 1, each component of v, and |v|² over cells centred on the points j L/N."""
    particles, size = state.particles, math.prod(shape)
    total, dim = particles.velocity.shape
    half_cell = jnp.array([2**31 // count for count in shape], jnp.uint32)

    def add(sums: list[Array], start: Array, fresh: Array) -> list[Array]:
        position, velocity, alive = window(particles, start, fresh.size)
        position = kept(moved(position, velocity, state.lag / lengths))
        cell = jnp.where(alive & fresh, cell_of(position, jnp.array(shape, jnp.int32), half_cell), size)
        v = list(velocity.T)
        return [add_at(part, cell, term) for part, term in zip(sums, [1, *v, dot(v, v)], strict=True)]

    return jnp.stack(fold_blocks(add, [jnp.zeros(size)] * (dim + 2), total)).reshape(dim + 2, *shape)


class Estimate(NamedTuple):
    """Density, each component of the velocity, and temperature, along the first axis."""

    fields: np.ndarray
    error: np.ndarray
    covariance: np.ndarray
    """Between the errors at two points that lie one grid point's position apart, averaged over the box."""
    population: np.ndarray
    """Particles in each cell, over all realizations."""


def fields_from_moments(moments: np.ndarray, count: np.ndarray) -> np.ndarray:
    """n, u and T from n, nu and n⟨|v|²⟩, in cells of `count` particles. An empty cell gets u = T = 0."""
    inverse = _inverse(moments[0])
    velocity = moments[1:-1] * inverse
    heat = np.maximum(moments[-1] * inverse - (velocity**2).sum(axis=0), 0)
    return np.stack([moments[0], *velocity, np.where(count > 1, heat / len(velocity), 0)])


def _inverse(density: np.ndarray) -> np.ndarray:
    return np.divide(1, density, out=np.zeros(density.shape), where=density > 0)


def estimate(sums: np.ndarray, weights: np.ndarray) -> Estimate:
    """From the `cell_sums` and the `State.weight` of each realization.

    Moments are averaged first, and u and T formed from the averages.
    """
    runs, dim, shape = len(sums), sums.shape[1] - 2, sums.shape[2:]
    weights = weights.astype(float) * math.prod(shape)
    mean = np.tensordot(weights, sums, axes=1) / runs
    count = sums[:, 0].sum(axis=0, dtype=float)
    fields = fields_from_moments(mean, count)
    density, velocity, temperature = fields[0], fields[1:-1], fields[-1]
    inverse, speed_squared = _inverse(density), (velocity**2).sum(axis=0)

    # What independent particles would give. A nearly empty cell cannot tell its own temperature.
    few, some = count < _FEW_PARTICLES, np.maximum(count, 1)
    heat = np.where(few, mean[-1].sum() / (dim * density.sum()) if density.any() else 0, temperature)
    counting = np.stack(
        [
            weights.mean() / runs * np.sqrt(some),
            *[np.sqrt(heat / some)] * dim,
            heat * np.sqrt(2 / (dim * some)),
        ]
    )
    grid = tuple(range(1, len(shape) + 1))
    if runs == 1:
        covariance = np.zeros_like(fields)
        covariance.reshape(dim + 2, -1)[:, 0] = (counting**2).mean(axis=grid)
        return Estimate(fields, counting, covariance, count)

    mode_variance = np.zeros((dim + 2, *shape[:-1], shape[-1] // 2 + 1))
    variance = np.zeros_like(fields)
    for weight, own in zip(weights, sums, strict=True):
        n, momentum, energy = weight * own[0], weight * own[1:-1], weight * own[-1]
        heating = energy - 2 * (velocity * momentum).sum(axis=0) + (speed_squared - dim * temperature) * n
        # This realization's share of each estimate's departure, to first order.
        share = np.stack([n - density, *(momentum - velocity * n) * inverse, heating * inverse / dim])
        variance += share**2
        mode_variance += np.abs(np.fft.rfftn(share, axes=grid, norm="forward")) ** 2
    covariance = np.fft.irfftn(mode_variance, shape, axes=grid, norm="forward") / (runs * (runs - 1))
    # Student's t widens the bars of a small ensemble, so that they cover 68.3% at any size.
    error = special.stdtrit(runs - 1, special.ndtr(1)) * np.sqrt(variance / (runs * (runs - 1)))
    return Estimate(fields, np.where(few, np.maximum(error, counting), error), covariance, count)
