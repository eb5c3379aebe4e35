"""Between a box's grid and its retained Fourier modes. Dealiasing lives here.

Modes are normalised so that mode 0 is the box mean. Each axis holds m = 0 … M, −M … −1, where M is
`box.highest_modes`; the last axis holds only m ≥ 0, as the fields are real.
"""

import functools
import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from pba_hydro.problem.box import Box


class Grid(eqx.Module):
    box: Box

    @property
    def axes(self) -> int:
        return len(self.box.shape)

    @property
    def last_axis_modes(self) -> int:
        return self.box.highest_modes[-1] + 1

    @property
    def mode_numbers(self) -> tuple[np.ndarray, ...]:
        """The integers m of each axis, shaped to broadcast against modes."""
        lines = [np.r_[: cut + 1, -cut:0] for cut in self.box.highest_modes[:-1]]
        return tuple(np.meshgrid(*lines, np.arange(self.last_axis_modes), indexing="ij", sparse=True))

    @property
    def wavevector(self) -> tuple[Array, ...]:
        """2πm/L for each axis, shaped to broadcast against modes."""
        lengths = self.box.lengths
        return tuple(
            jnp.asarray(2 * np.pi * m, lengths.dtype) / lengths[axis]
            for axis, m in enumerate(self.mode_numbers)
        )

    @property
    def wavenumber_squared(self) -> Float[Array, "*modes"]:
        return functools.reduce(jnp.add, (k**2 for k in self.wavevector))

    @property
    def is_mean(self) -> Array:
        return functools.reduce(jnp.logical_and, (jnp.asarray(m == 0) for m in self.mode_numbers))

    def to_modes(self, values: Float[Array, "*grid"]) -> Complex[Array, "*modes"]:
        spectrum = jnp.fft.rfftn(values)[..., : self.last_axis_modes]
        return times(1 / math.prod(self.box.shape), self._cut_leading_axes(spectrum))

    def to_values(self, modes: Complex[Array, "*modes"]) -> Float[Array, "*grid"]:
        spectrum = self._pad_leading_axes(times(math.prod(self.box.shape), modes))
        return jnp.fft.irfftn(spectrum, self.box.shape, axes=range(self.axes))

    def all_to_modes(self, fields: Sequence[Array]) -> list[Array]:
        return [self.to_modes(values) for values in fields]

    def all_to_values(self, fields: Sequence[Array]) -> list[Array]:
        return [self.to_values(modes) for modes in fields]

    def with_gradients(self, fields: Sequence[Array], stretch: Array) -> list[list[Array]]:
        """For the modes of each field: its values, then `stretch` times its derivative along each axis."""
        return [
            self.all_to_values([modes, *(times_i(times(stretch * k, modes)) for k in self.wavevector)])
            for modes in fields
        ]

    def placed(self, modes: Complex[Array, "field *modes"]) -> Complex[Array, "field *modes"]:
        """`modes`, on the devices where they belong."""
        return modes

    def mean(self, modes: Complex[Array, "field *modes"]) -> Float[Array, " field"]:
        # A masked sum and not an index, so that it also works on modes spread over devices.
        return jnp.where(self.is_mean[None], modes.real, 0).sum(axis=range(1, modes.ndim))

    def uniform(self, means: Float[Array, " field"]) -> Float[Array, "field *modes"]:
        return jnp.where(self.is_mean[None], jnp.expand_dims(means, range(1, self.axes + 1)), 0)

    def power(self, modes: Complex[Array, "field *modes"]) -> Float[Array, "*modes"]:
        """Each mode's share of the fields' summed variance."""
        multiplicity = np.where(self.mode_numbers[-1] == 0, 1, 2).astype(np.int8)
        return jnp.where(
            self.is_mean, 0, multiplicity * sum(field.real**2 + field.imag**2 for field in modes)
        )

    def made_real(self, modes: Complex[Array, "field *modes"]) -> Complex[Array, "field *modes"]:
        """Drop the rounding error that breaks f(−k) = f(k)*: no term sees it, so none would damp it."""
        return jnp.where(self.mode_numbers[-1][None] == 0, (modes + self.mirrored(modes).conj()) / 2, modes)

    def mirrored(self, modes: Array) -> Array:
        """With m and −m exchanged along every axis of the box but the last."""
        for axis in range(modes.ndim - self.axes, modes.ndim - 1):
            modes = jnp.roll(jnp.flip(modes, axis), 1, axis)
        return modes

    def _cut_leading_axes(self, spectrum: Array) -> Array:
        for axis, cut in enumerate(self.box.highest_modes[:-1]):
            low, _, high = jnp.split(spectrum, [cut + 1, self.box.shape[axis] - cut], axis)
            spectrum = jnp.concatenate([low, high], axis)
        return spectrum

    def _pad_leading_axes(self, modes: Array) -> Array:
        for axis, cut in enumerate(self.box.highest_modes[:-1]):
            low, high = jnp.split(modes, [cut + 1], axis)
            gap = (*modes.shape[:axis], self.box.shape[axis] - 2 * cut - 1, *modes.shape[axis + 1 :])
            modes = jnp.concatenate([low, jnp.zeros(gap, modes.dtype), high], axis)
        return modes


def times(real: ArrayLike, modes: Array) -> Array:
    """A product that spares the work of making `real` complex."""
    return jax.lax.complex(real * modes.real, real * modes.imag)


def times_i(modes: Array) -> Array:
    return jax.lax.complex(-modes.imag, modes.real)
