"""Fourier transforms along one axis of a box, to and from the modes that it keeps. Dealiasing lives here.

Each axis holds the modes m = 0 … M, −M … −1, where M is `box.highest_modes`. The last axis holds only m ≥ 0,
as the fields are real. Axes go one at a time, so that lines which dealiasing leaves empty are never
transformed. The box's axes are an array's last ones, and the scaling is NumPy's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from pba_hydro.problem.box import Box


class Pair(NamedTuple):
    """Two stacks of fields that share a transform along the last axis, which nearly halves its cost.

    Their values come as one complex stack, first + i·second. Each feels the other's rounding error.
    """

    first: Array
    second: Array


def forward(box: Box, axis: int, values: Array) -> Array:
    size, cut, place = box.shape[axis], box.highest_modes[axis], axis - len(box.shape)
    if place == -1:
        return jnp.fft.rfft(values)[..., : cut + 1]
    low, _, high = jnp.split(jnp.fft.fft(jnp.moveaxis(values, place, -1)), [cut + 1, size - cut], -1)
    return jnp.moveaxis(jnp.concatenate([low, high], -1), -1, place)


def inverse(box: Box, axis: int, modes: Array) -> Array:
    size, cut, place = box.shape[axis], box.highest_modes[axis], axis - len(box.shape)
    if place == -1:
        return jnp.fft.irfft(_padded(modes[..., : cut + 1], 0, size // 2 - cut), size)
    lines = jnp.moveaxis(modes, place, -1)
    spectrum = _whole_spectrum(lines[..., : cut + 1], lines[..., cut + 1 :], size)
    return jnp.moveaxis(jnp.fft.ifft(spectrum), -1, place)


def inverse_of_pair(box: Box, pair: Pair) -> Array:
    """Along the last axis."""
    first, second = (part[..., : box.highest_modes[-1] + 1] for part in pair)
    positive, negative = first + times_i(second), (first - times_i(second)).conj()
    return jnp.fft.ifft(_whole_spectrum(positive, jnp.flip(negative[..., 1:], -1), box.shape[-1]))


def _whole_spectrum(positive: Array, negative: Array, size: int) -> Array:
    """With zeros between the two, for the modes that dealiasing drops."""
    return _padded(positive, 0, size - positive.shape[-1]) + _padded(negative, size - negative.shape[-1], 0)


def _padded(lines: Array, before: int, after: int) -> Array:
    widths = [(0, 0, 0)] * (lines.ndim - 1) + [(before, after, 0)]
    return jax.lax.pad(lines, np.zeros((), lines.dtype), widths)


def times(real: ArrayLike, modes: Array) -> Array:
    """A product that spares the work of making `real` complex."""
    return jax.lax.complex(real * modes.real, real * modes.imag)


def times_i(modes: Array) -> Array:
    return jax.lax.complex(-modes.imag, modes.real)
