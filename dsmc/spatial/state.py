"""What a realization holds, and the parameters that all realizations share."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dsmc.models import MODELS, Model

TIME_STEP = 0.1
CELL_SIZE = 0.2
OCCUPANCY = 8.0


class Parameters(eqx.Module):
    """The gas, the box and the resolution. Only the static fields cause a new compilation."""

    model: str = eqx.field(static=True)
    max_cells: int = eqx.field(static=True)
    p: float
    lengths: np.ndarray
    refill: bool = True
    time_step: float = TIME_STEP
    """The longest step, in mean times between a particle's collisions."""
    cell_size: float = CELL_SIZE
    """The width of a collision cell in mean free paths, where there are particles enough."""
    occupancy: float = OCCUPANCY
    """Cells widen until they hold this many particles on average."""

    @property
    def gas(self) -> Model:
        return MODELS[self.model]


class Particles(NamedTuple):
    position: tuple[Array, ...]
    """For each axis, in 2⁻³² of the box: integers wrap exactly, so none can leave it."""
    velocity: Array
    """(particles, dim), so that a particle's velocity is one read from memory."""
    alive: Array


class Tally(NamedTuple):
    """Sums over all steps so far."""

    attempts: Array
    collisions: Array
    exceeded: Array
    """Attempts whose probability came out above 1."""
    missed: Array
    """The expected number of collisions that those attempts lost."""


class Gauges(NamedTuple):
    """Measurements of earlier steps, from which the next step and its cells are chosen."""

    temperature: Array
    """About the box's mean velocity, and so an upper estimate."""
    measured_at: Array
    """The density at which `temperature` was measured."""
    crowding: Array
    """The density around the average particle, over the box's mean density."""
    copies: Array
    """An estimate of how many exact copies from refills still travel with a particle."""
    rate_moments: Array
    """Fading sums of the first and of a high power of the attempts' rates."""


class Biases(NamedTuple):
    blur: Array
    """Collisions across a cell have damped a wave of wavenumber k by exp(−k² blur) too much."""
    depletion: Array
    """The share of close pairs that are missing, summed over the e-folds by which the gas has thinned."""


class State(NamedTuple):
    particles: Particles
    survivors: Array
    weight: Array
    """What one particle adds to the box's mean density."""
    time: Array
    lag: Array
    """Positions are those at `time − lag`, the middle of the last step."""
    key: Array
    """Two 32-bit words that name the realization's random stream."""
    steps: Array
    gauges: Gauges
    tally: Tally
    biases: Biases


def to_fixed_point(turns: ArrayLike) -> Array:
    """A position or displacement in box lengths, wrapped and stored as in `Particles.position`."""
    turns = jnp.asarray(turns)
    return jnp.round((turns - jnp.round(turns)) * 2.0**32).astype(jnp.int32).astype(jnp.uint32)


def initial_state(particles: Particles, density: ArrayLike, key: Array) -> State:
    """The state at time 0 of a box whose mean density is `density`. `key` is 64 random bits."""
    survivors = particles.alive.sum(dtype=jnp.int32)
    zero = jnp.zeros(())
    return State(
        particles=particles,
        survivors=survivors,
        weight=(zero + density) / jnp.maximum(survivors, 1),
        time=zero,
        lag=zero,
        key=key,
        steps=jnp.zeros((), jnp.uint32),
        gauges=Gauges(zero, zero + jnp.inf, zero + 1, zero, jnp.zeros(2)),
        tally=Tally(zero, zero, zero, zero),
        biases=Biases(zero, zero),
    )
