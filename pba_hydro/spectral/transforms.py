"""Between a box's grid and its retained Fourier modes. Dealiasing lives here.

Modes are normalised so that mode 0 is the box mean. Each axis holds m = 0 … M, −M … −1, where M is
`box.highest_modes`; the last axis holds only m ≥ 0, as the fields are real.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from pba_hydro.problem.box import Box

_STRIP_POINTS = 2048

# From the values of fields and of others, and the fields' derivative along each axis: results, and maxima.
Pointwise = Callable[[Array, Array, list[Array]], tuple[Array, Array]]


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
    def highest_wavevector(self) -> tuple[Array, ...]:
        return tuple(
            2 * np.pi * cut / self.box.lengths[axis] for axis, cut in enumerate(self.box.highest_modes)
        )

    @property
    def highest_wavenumber(self) -> Float[Array, ""]:
        return jnp.sqrt(sum(k**2 for k in self.highest_wavevector))

    @property
    def is_mean(self) -> Array:
        return functools.reduce(jnp.logical_and, (jnp.asarray(m == 0) for m in self.mode_numbers))

    def to_modes(self, values: Float[Array, "*grid"]) -> Complex[Array, "*modes"]:
        """Like `to_values`, it also takes a stack of fields."""

        def transform(values: Array) -> Array:
            return self._forward_along_first(self._forward_along_others(values))

        return times(1 / math.prod(self.box.shape), self._on_devices(transform, values, "values", "modes"))

    def to_values(self, modes: Complex[Array, "*modes"]) -> Float[Array, "*grid"]:
        def transform(modes: Array) -> Array:
            for axis in range(self.axes):
                modes = self._inverse_along(axis, modes)
            return modes

        return self._on_devices(transform, times(math.prod(self.box.shape), modes), "modes", "values")

    def pointwise(
        self,
        function: Pointwise,
        fields: Array,
        others: Array,
        stretch: Array,
        strip_points: int = _STRIP_POINTS,
    ) -> tuple[Array, Array]:
        """The modes of the results of `function`, and the largest of each of its maxima.

        `function` gets the values of `fields` and of `others`, and `stretch` times the gradient of `fields`.
        A field and its derivative along an axis share their transforms along the axes before it. After the
        first axis the grid is taken in strips of up to `strip_points`, which stay in the processor's cache.
        """
        points, count = math.prod(self.box.shape), len(fields)

        def inverse_along(axis: int, stack: Array) -> Array:
            k = stretch * self.wavevector[axis][None]
            return self._inverse_along(axis, jnp.concatenate([stack, times_i(times(k, stack[:count]))]))

        def on_strip(stack: Array) -> tuple[Array, Array]:
            for axis in range(1, self.axes):
                stack = inverse_along(axis, stack)
            values, rest, *gradient = jnp.split(
                stack, np.cumsum([count, len(others)] + [count] * (self.axes - 1))
            )
            results, maxima = function(values, rest, gradient)
            return self._forward_along_others(results), maxima

        def transform(stack: Array) -> tuple[Array, Array]:
            stack = inverse_along(0, stack)
            rows = stack.shape[1]
            height = (
                _strip_height(rows, strip_points * self.box.shape[0] // points) if self.axes > 1 else rows
            )
            strips = jnp.moveaxis(stack.reshape(len(stack), rows // height, height, *stack.shape[2:]), 1, 0)
            results, maxima = jax.lax.map(on_strip, strips)
            results = jnp.moveaxis(results, 0, 1).reshape(results.shape[1], rows, *results.shape[3:])
            return self._forward_along_first(results), maxima

        stack = times(points, jnp.concatenate([fields, others]))
        modes, maxima = self._on_devices(transform, stack, "modes", ("modes", "strips"))
        return times(1 / points, modes), maxima.max(axis=0)

    def placed(self, modes: Complex[Array, "field *modes"]) -> Complex[Array, "field *modes"]:
        """`modes`, on the devices where they belong."""
        return modes

    def mean(self, modes: Complex[Array, "field *modes"]) -> Float[Array, " field"]:
        return modes[:, *[0] * self.axes].real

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

    def _on_devices(self, transform: Callable[[Array], Any], array: Array, given: str, returned: Any) -> Any:
        """`transform(array)`. A split grid is told by name what that takes and gives."""
        return transform(array)

    def _inverse_along(self, axis: int, modes: Array) -> Array:
        """One axis at a time, so that lines which dealiasing leaves empty are never transformed."""
        size, cut, place = self.box.shape[axis], self.box.highest_modes[axis], axis - self.axes
        if place == -1:
            return jnp.fft.irfft(modes, size)
        low, high = jnp.split(jnp.moveaxis(modes, place, -1), [cut + 1], -1)
        gap = jnp.zeros((*low.shape[:-1], size - 2 * cut - 1), modes.dtype)
        return jnp.moveaxis(jnp.fft.ifft(jnp.concatenate([low, gap, high], -1)), -1, place)

    def _forward_along(self, axis: int, values: Array) -> Array:
        size, cut, place = self.box.shape[axis], self.box.highest_modes[axis], axis - self.axes
        if place == -1:
            return jnp.fft.rfft(values)[..., : cut + 1]
        low, _, high = jnp.split(jnp.fft.fft(jnp.moveaxis(values, place, -1)), [cut + 1, size - cut], -1)
        return jnp.moveaxis(jnp.concatenate([low, high], -1), -1, place)

    def _forward_along_others(self, values: Array) -> Array:
        for axis in range(self.axes - 1, 0, -1):
            values = self._forward_along(axis, values)
        return values

    def _forward_along_first(self, values: Array) -> Array:
        return self._forward_along(0, values)


def _strip_height(rows: int, most: int) -> int:
    return max(height for height in range(1, max(most, 1) + 1) if rows % height == 0)


def times(real: ArrayLike, modes: Array) -> Array:
    """A product that spares the work of making `real` complex."""
    return jax.lax.complex(real * modes.real, real * modes.imag)


def times_i(modes: Array) -> Array:
    return jax.lax.complex(-modes.imag, modes.real)
