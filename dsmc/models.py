"""The gases that the particles know. To add one, add its record to `MODELS`.

Units are m = k_B = 1 with the initial n = T = 1, and lengths such that ν0 = 2 n √T.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from dsmc.collisions import RIGID, UNIFORM, Scattering


@dataclass(frozen=True)
class Model:
    """A particle meets partners of relative speed |g| at the rate n K, with K = strength |g|^x √T^(1−x).

    The first three fields are the collision rule. The others only enter fits, errors and warnings.
    """

    speed_power: float
    """x."""
    strength: Callable[[int], float]
    """By dimension."""
    scattering: Scattering
    stays_maxwellian: bool
    """Whether a uniform gas keeps a Maxwellian distribution as it thins, and so starts with no transient."""
    narrowing: float
    """The occupied velocity space T^(d/2) shrinks as n to this power at p = 1. It is d γv/γn."""
    copies_parting: float
    """How often an elastic collision parts a particle from its copy after a refill, at most 1. It is below 1
    if slow particles, which live longest, seldom collide. Set from the scatter between realizations."""

    def rate(self, dim: int, speed_squared: Array, temperature: Array) -> Array:
        """K, from |g|² and the local T."""
        heat = _half_power(temperature, 1 - self.speed_power)
        return self.strength(dim) * heat * _half_power(speed_squared, self.speed_power)

    def mean_rate(self, dim: int) -> float:
        """⟨K⟩/√T of a Maxwellian, in which g has the temperature 2T."""
        return self.strength(dim) * _mean_speed_power(dim, self.speed_power, temperature=2)

    def mean_free_path(self, dim: int) -> float:
        """Of a Maxwellian at n = 1."""
        return _mean_speed_power(dim, 1, temperature=1) / self.mean_rate(dim)


MODELS = {
    "maxwell": Model(
        speed_power=0,
        strength=lambda dim: dim + 2,
        scattering=UNIFORM,
        stays_maxwellian=True,
        narrowing=0.0,
        copies_parting=1.0,
    ),
    "hard_spheres": Model(
        speed_power=1,
        strength=lambda dim: (dim + 2) * math.gamma(dim / 2) / (4 * math.gamma((dim + 1) / 2)),
        scattering=RIGID,
        stays_maxwellian=False,
        narrowing=0.3,
        copies_parting=0.9,
    ),
    "vhp": Model(
        speed_power=2,
        strength=lambda dim: 2 / (dim + 4),
        scattering=UNIFORM,
        stays_maxwellian=True,
        narrowing=0.5,
        copies_parting=0.6,
    ),
}


def _half_power(square: Array, power: float) -> Array:
    """√square to this power, with no root where none is needed."""
    return jnp.sqrt(square) ** power if power % 2 else square ** int(power // 2)


def _mean_speed_power(dim: int, power: float, temperature: float) -> float:
    """⟨|v|^power⟩ of a Maxwellian."""
    return (2 * temperature) ** (power / 2) * math.gamma((dim + power) / 2) / math.gamma(dim / 2)
