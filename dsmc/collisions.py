"""The collision rule of the three gases: how often a pair meets, and how it scatters.

Units are m = k_B = 1 with the initial n = T = 1, and lengths such that ν0 = 2 n √T.
A vector is a sequence of its components, each an array over pairs, so that XLA fuses the arithmetic.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dsmc.random import unit_circle

Vector = Sequence[Array]

SPEED_POWER = {"maxwell": 0, "hard_spheres": 1, "vhp": 2}
"""The power x in K ∝ |g|^x √T^(1−x)."""


def dot(a: Vector, b: Vector) -> Array:
    first, *others = (x * y for x, y in zip(a, b, strict=True))
    return sum(others, start=first)


def collision_rate(model: str, dim: int, speed_squared: ArrayLike, temperature: ArrayLike) -> Array:
    """K: a particle meets partners of relative speed |g| at the rate n K.

    `speed_squared` is |g|². The local `temperature` must be positive for "vhp".
    """
    if model == "maxwell":
        return (dim + 2) * jnp.sqrt(temperature) * jnp.ones_like(speed_squared)
    if model == "hard_spheres":
        return (dim + 2) * math.gamma(dim / 2) / (4 * math.gamma((dim + 1) / 2)) * jnp.sqrt(speed_squared)
    return 2 / ((dim + 4) * jnp.sqrt(temperature)) * speed_squared


def draw_direction(model: str, uniforms: Sequence[Array]) -> Vector:
    """The unit vector that `velocity_change` needs, from dim − 1 uniform numbers in (0, 1) a pair.

    It is uniform on the sphere, except for hard disks: there it is σ in the frame of g, whose
    sine is the impact parameter.
    """
    if len(uniforms) == 2:
        height = 2 * uniforms[1] - 1
        radius = jnp.sqrt(1 - height**2)
        cosine, sine = unit_circle(uniforms[0])
        return radius * cosine, radius * sine, height
    if model == "hard_spheres":
        impact = 2 * uniforms[0] - 1
        return jnp.sqrt(1 - impact**2), impact
    return unit_circle(uniforms[0])


def velocity_change(model: str, g: Vector, direction: Vector) -> Vector:
    """(g·σ)σ for g = v1 − v2: an elastic collision takes it from v1 and gives it to v2.

    σ is uniform on the sphere, or for hard spheres has a density ∝ |g·σ|.
    """
    if model != "hard_spheres":
        along = dot(g, direction)
        return [along * component for component in direction]
    if len(g) == 2:
        cosine, sine = direction
        return cosine * (cosine * g[0] - sine * g[1]), cosine * (cosine * g[1] + sine * g[0])
    # In three dimensions that density sends g to a uniform direction.
    speed = jnp.sqrt(dot(g, g))
    return [(before - speed * after) / 2 for before, after in zip(g, direction, strict=True)]
