"""How a pair scatters. An elastic collision takes (g·σ)σ from v1 and gives it to v2, with g = v1 − v2.

A vector is a sequence of its components, each an array over pairs, so that XLA fuses the arithmetic.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dsmc.random import unit_circle

Vector = Sequence[Array]


class Scattering(NamedTuple):
    """A law of the unit vector σ."""

    draw: Callable[[Sequence[Array]], Vector]
    """The unit vector that `change` needs, from dim − 1 uniform numbers in (0, 1) for each pair."""
    change: Callable[[Vector, Vector], Vector]
    """(g·σ)σ from g and that vector."""
    cosine_power: float
    """σ has a density ∝ |cos θ| to this power, where θ is its angle with g."""

    def cosine_moments(self, dim: int) -> tuple[float, float]:
        """⟨cos² θ⟩ and ⟨cos⁴ θ⟩."""
        second = (self.cosine_power + 1) / (self.cosine_power + dim)
        return second, second * (self.cosine_power + 3) / (self.cosine_power + dim + 2)


def dot(a: Vector, b: Vector) -> Array:
    first, *others = (x * y for x, y in zip(a, b, strict=True))
    return sum(others, start=first)


def _any_direction(uniforms: Sequence[Array]) -> Vector:
    cosine, sine = unit_circle(uniforms[0])
    if len(uniforms) == 1:
        return cosine, sine
    height = 2 * uniforms[1] - 1
    radius = jnp.sqrt(1 - height**2)
    return radius * cosine, radius * sine, height


def _projection(g: Vector, sigma: Vector) -> Vector:
    along = dot(g, sigma)
    return [along * component for component in sigma]


def _contact_direction(uniforms: Sequence[Array]) -> Vector:
    """For disks σ in the frame of g, whose sine is the impact parameter. For spheres g's new direction."""
    if len(uniforms) == 2:
        return _any_direction(uniforms)
    impact = 2 * uniforms[0] - 1
    return jnp.sqrt(1 - impact**2), impact


def _rebound(g: Vector, direction: Vector) -> Vector:
    if len(g) == 2:
        cosine, sine = direction
        return cosine * (cosine * g[0] - sine * g[1]), cosine * (cosine * g[1] + sine * g[0])
    speed = jnp.sqrt(dot(g, g))
    return [(before - speed * after) / 2 for before, after in zip(g, direction, strict=True)]


UNIFORM = Scattering(_any_direction, _projection, cosine_power=0)
"""σ is uniform on the sphere."""
RIGID = Scattering(_contact_direction, _rebound, cosine_power=1)
"""σ is the line between the centres of two rigid spheres as they touch."""
