"""Draw particles from fields of density, velocity and temperature given on a periodic grid.

Each particle picks a node of a finer grid, takes a velocity about that node's mean, and lands
within a tent around it. The tent would smooth the fields, so the nodes are sharpened by just as much.
Mass, momentum and energy then have the Fourier modes of the fields, whatever the grid.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dsmc.blocks import fold_blocks, take, window, write_window
from dsmc.random import bits, normal_pair, substream, uniform
from dsmc.spatial.grids import smoothed
from dsmc.spatial.state import Particles, State, initial_state, to_fixed_point
from pba_hydro.harness.barrier import kept
from pba_hydro.harness.resampling import resampled

_NODES = 2**16
_LARGEST_REFINEMENT = 8
# Lengths of a vector of standard normal numbers. Those drawn from 31 random bits end before 9.5.
_RADII = np.linspace(0, 10, 4001)


class Speeds(NamedTuple):
    """An isotropic distribution: `cumulative` is the share of particles with |v − u|/√T below `speed`."""

    speed: np.ndarray
    cumulative: np.ndarray


class Source(NamedTuple):
    """The nodes, in row-major order."""

    shape: ArrayLike
    upper_edges: ArrayLike
    """The share of particles up to and including each node, in 2⁻³²."""
    velocity: ArrayLike
    temperature: ArrayLike
    tent: bool
    """If False, particles fill the cell around their node evenly."""
    mean_density: float
    stretch: ArrayLike
    """For each of `_RADII`, the factor that turns a Maxwellian speed into one of the wanted distribution."""


def source_from_fields(
    density: np.ndarray, velocity: np.ndarray, temperature: np.ndarray, speeds: Speeds | None = None
) -> Source:
    """Without `speeds`, velocities are Maxwellian.

    Fields too rough to have a positive interpolant are taken as constant within each cell.
    """
    axes, dim = density.ndim, len(velocity)
    factor = int(np.clip((_NODES / density.size) ** (1 / axes), 1, _LARGEST_REFINEMENT))
    drift = velocity.mean(axis=tuple(range(1, axes + 1)), keepdims=True)
    nodes = [size * factor if size > 1 else 1 for size in density.shape]
    n, u, heat = (resampled(field, nodes) for field in (density, velocity - drift, temperature))
    n, momentum, energy = (
        smoothed(moment, n.shape, power=-2) for moment in (n, n * u, n * ((u**2).sum(axis=0) + dim * heat))
    )
    tent = bool((n > 0).all() and (n * energy > (momentum**2).sum(axis=0)).all())
    if tent:
        u = momentum / n
        density, velocity, temperature = n, u + drift, np.maximum(energy / n - (u**2).sum(axis=0), 0) / dim
    edges = np.minimum(np.round(np.cumsum(density) / density.sum() * 2.0**32), 2**32 - 1).astype(np.uint32)
    return Source(
        shape=np.array(density.shape, np.int32),
        upper_edges=edges,
        velocity=velocity.reshape(dim, -1),
        temperature=temperature.ravel(),
        tent=tent,
        mean_density=float(density.mean()),
        stretch=np.ones_like(_RADII) if speeds is None else _stretch(speeds, dim),
    )


def _stretch(speeds: Speeds, dim: int) -> np.ndarray:
    """Maps each Maxwellian speed to the one with the same share of particles below it."""
    weight = _RADII ** (dim - 1) * np.exp(-(_RADII**2) / 2)
    below = (np.cumsum(weight) - weight / 2) / weight.sum()
    speed = np.interp(below, speeds.cumulative, speeds.speed)
    speed *= np.sqrt(dim / np.average(speed**2, weights=weight))  # so that the temperature is exact
    return np.append(speed[1] / _RADII[1], speed[1:] / _RADII[1:])


def sample(key: Array, source: Source, particles: int) -> State:
    """A realization of independent particles, from raw key data."""
    shape, mean_velocity = jnp.asarray(source.shape), jnp.asarray(source.velocity)
    stream, dim = (key[0], key[1]), len(mean_velocity)
    # Substreams: 0 picks the node, 2 to 7 the position, 8 and 9 the velocity, 10 the run.
    # In the order of their nodes, neighbours in space are neighbours in memory.
    lots = jnp.sort(bits(substream(stream, 0), jnp.arange(particles, dtype=jnp.uint32)), stable=False)

    def draw_block(drawn: Particles, start: Array, fresh: Array) -> Particles:
        numbers = start + jnp.arange(fresh.size, dtype=jnp.int32)
        node = jnp.searchsorted(
            jnp.asarray(source.upper_edges)[:-1], window(lots, start, fresh.size), "right"
        )
        draws = jnp.arange(2, 2 * shape.size + 2)[:, jnp.newaxis]
        offsets = kept(uniform(substream(stream, draws), numbers[jnp.newaxis]) - 0.5)
        position = tuple(
            to_fixed_point((along + offsets[2 * axis] + source.tent * offsets[2 * axis + 1]) / shape[axis])
            for axis, along in enumerate(jnp.unravel_index(node, tuple(shape)))
        )
        pairs = 8 + jnp.arange(math.ceil(dim / 2))[:, jnp.newaxis]
        normal = jnp.concatenate(kept(normal_pair(substream(stream, pairs), numbers[jnp.newaxis])))
        place = jnp.sqrt((normal[:dim] ** 2).sum(axis=0)) / _RADII[1]
        lower, upper = (take(jnp.asarray(source.stretch), place.astype(jnp.int32) + end) for end in (0, 1))
        scale = jnp.sqrt(take(jnp.asarray(source.temperature), node)) * (lower + place % 1 * (upper - lower))
        velocity = take(mean_velocity.T, node) + (scale[jnp.newaxis] * normal[:dim]).T
        return write_window(drawn, start, Particles(position, velocity, jnp.ones_like(fresh)))

    empty = Particles(
        (jnp.zeros(particles, jnp.uint32),) * shape.size,
        jnp.zeros((particles, dim)),
        jnp.zeros(particles, bool),
    )
    drawn = fold_blocks(draw_block, empty, particles)
    return initial_state(drawn, source.mean_density, jnp.stack(substream(stream, 10)))
