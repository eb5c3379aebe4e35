"""Between a box's grid and its retained Fourier modes. Dealiasing lives here.

Modes are normalised so that mode 0 is the box mean. Each axis holds m = 0 … M, −M … −1, where M is
`box.highest_modes`; the last axis holds only m ≥ 0, as the fields are real.

On their way to the grid the modes are conjugated, and take forward transforms until the last axis. XLA's
inverse transform would cost a twelfth more, for a division that is not wanted.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from pba_hydro.harness.barrier import kept
from pba_hydro.problem.box import Box

# From the values of fields and of others, and the fields' derivative along each axis: a stack of
# results or a list of stacks, and maxima.
Pointwise = Callable[[Any, Any, list[Any]], tuple[Any, Array]]
_CACHE_LINE = 4  # complex numbers


class Pair(NamedTuple):
    """Two stacks that share a transform along the last axis, which nearly halves its cost.

    Their values come as one complex stack, first + i·second. Each feels the other's rounding error.
    """

    first: Array
    second: Array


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
                modes = self._inverse_along(axis, self._spread(axis, modes))
            return modes

        return self._on_devices(transform, modes.conj(), "modes", "values")

    def pointwise(
        self,
        function: Pointwise,
        fields: Any,
        others: Any,
        stretch: Array,
        strip_points: int,
        abreast: int = 1,
    ) -> tuple[Any, Array]:
        """The modes of the results of `function`, and the largest of each of its maxima.

        `function` gets the values of `fields` and of `others`, which are trees of stacks and `Pair`s, and
        `stretch` times the gradient of `fields`. The stacks are transformed apart, so that XLA can give each
        to another core. After the first axis the grid is taken in strips of up to `strip_points`, which stay
        in the processor's cache. Strips that go `abreast` give XLA more to share out, and to compile.
        """
        points = math.prod(self.box.shape)

        def on_strip(stacks: Sequence[Array]) -> tuple[Any, Array]:
            for axis in range(1, self.axes):
                stacks = self._inverse_with_derivative(axis, stacks, stretch)
            values, rest, *gradient = stacks
            results, maxima = function(values, rest, gradient)
            return jax.tree.map(self._forward_along_others, results), maxima

        def transform(stacks: Sequence[Array]) -> tuple[Any, Array]:
            all_strips_abreast = strip_points < points <= abreast * strip_points
            stacks = self._inverse_with_derivative(0, stacks, stretch, own_buffers=all_strips_abreast)
            rows = jax.tree.leaves(stacks)[0].shape[1]
            count = (
                _strip_count(rows, strip_points * self.box.shape[0] // points, abreast)
                if self.axes > 1
                else 1
            )
            results, maxima = _map_over_strips(on_strip, stacks, count, abreast)
            return jax.tree.map(self._forward_along_first, results), maxima

        stacks = jax.tree.map(jnp.conj, [fields, others])
        modes, maxima = self._on_devices(transform, stacks, "modes", ("modes", "strips"))
        return jax.tree.map(lambda part: times(1 / points, part), modes), maxima.max(axis=0)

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
        mirrored = modes
        for axis in range(1, self.axes):
            mirrored = jnp.roll(jnp.flip(mirrored, axis), 1, axis)
        return jnp.where(self.mode_numbers[-1][None] == 0, times(0.5, modes + mirrored.conj()), modes)

    def _on_devices(self, transform: Callable[[Any], Any], array: Any, given: str, returned: Any) -> Any:
        """`transform(array)`. A split grid is told by name what that takes and gives."""
        return transform(array)

    def _inverse_with_derivative(
        self, axis: int, trees: Sequence[Any], stretch: Array, *, own_buffers: bool = False
    ) -> list[Any]:
        """Each of `trees` transformed along `axis`, and then the first one's derivative along it.

        So a field and that derivative share their transforms along the axes before.
        """

        def is_joined(node: Any) -> bool:
            return isinstance(node, Pair) and axis == self.axes - 1

        def spread(node: Any) -> Array:
            return self._spread_pair(node) if is_joined(node) else self._spread(axis, node)

        def derivative(lines: Array, node: Any) -> Array:
            is_conjugated = is_joined(node) or axis < self.axes - 1
            slope = -stretch if is_conjugated else stretch
            return times_i(times(slope * self._spread_wavenumbers(axis, lines), lines))

        def inverse(lines: Array, node: Any) -> Array:
            return jnp.fft.fft(lines) if is_joined(node) else self._inverse_along(axis, lines)

        lines = jax.tree.map(spread, list(trees), is_leaf=is_joined)
        lines.append(jax.tree.map(derivative, lines[0], trees[0]))
        values = jax.tree.map(inverse, lines, [*trees, trees[0]])
        # A transform that wrote to the memory which another reads would have to wait for that one.
        return kept((values, lines))[0] if own_buffers else values

    def _spread(self, axis: int, modes: Array) -> Array:
        """With `axis` last, and with zeros for the modes that dealiasing drops.

        Along the last axis they are made ready for a real inverse transform.
        """
        size, cut = self.box.shape[axis], self.box.highest_modes[axis]
        if axis == self.axes - 1:
            return _padded(times(size, modes[..., : cut + 1].conj()), 0, size // 2 - cut)
        lines = jnp.moveaxis(modes, axis - self.axes, -1)
        return _padded(lines[..., : cut + 1], 0, size - cut - 1) + _padded(
            lines[..., cut + 1 :], size - cut, 0
        )

    def _spread_pair(self, pair: Pair) -> Array:
        """The whole spectrum of first + i·second along the last axis."""
        size, cut = self.box.shape[-1], self.box.highest_modes[-1]
        first, second = (part[..., : cut + 1] for part in pair)
        halves = first + times_i(second), (first - times_i(second)).conj()
        rising, falling = map(_staggered, halves) if self.axes > 1 else halves
        return _padded(rising, 0, size - cut - 1) + _padded(jnp.flip(falling[..., 1:], -1), size - cut, 0)

    def _spread_wavenumbers(self, axis: int, lines: Array) -> Array:
        size, lengths = self.box.shape[axis], self.box.lengths
        numbers = np.fft.fftfreq(size, 1 / size)[: lines.shape[-1]].astype(lengths.dtype)
        return 2 * np.pi / lengths[axis] * np.expand_dims(numbers, tuple(range(lines.ndim - 1)))

    def _inverse_along(self, axis: int, lines: Array) -> Array:
        """One axis at a time, so that lines which dealiasing leaves empty are never transformed."""
        if axis == self.axes - 1:
            return jnp.fft.irfft(lines, self.box.shape[axis])
        return jnp.moveaxis(jnp.fft.fft(lines), -1, axis - self.axes)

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


def _padded(lines: Array, before: int, after: int) -> Array:
    return jax.lax.pad(
        lines, np.zeros((), lines.dtype), [(0, 0, 0)] * (lines.ndim - 1) + [(before, after, 0)]
    )


def _staggered(array: Array) -> Array:
    """The same numbers, stored with a gap after each line along the second axis from the end.

    Lines whose length is a power of two compete for one slot of the cache, so that to transpose them takes
    three times as long.
    """
    lines = kept(_padded(jnp.swapaxes(array, -1, -2), 0, _CACHE_LINE))
    return jnp.swapaxes(lines[..., :-_CACHE_LINE], -1, -2)


def _strip_count(rows: int, most_rows: int, abreast: int) -> int:
    """Strips must be equal if they are too many to go abreast, since a loop then takes them."""
    fewest = math.ceil(rows / max(most_rows, 1))
    return next(count for count in range(fewest, rows + 1) if count <= abreast or rows % count == 0)


def _map_over_strips(
    function: Callable[[Any], tuple[Any, Array]], stacks: Any, count: int, abreast: int
) -> tuple[Any, Array]:
    """Strips are cut from the second axis of each stack. The maxima come one row for each strip."""
    if count <= abreast:
        strips = (
            jax.tree.map(lambda stack, i=i: jnp.array_split(stack, count, 1)[i], stacks) for i in range(count)
        )
        results, maxima = zip(*map(function, strips), strict=True)
        return jax.tree.map(lambda *parts: jnp.concatenate(parts, 1), *results), jnp.stack(maxima)

    # The rows stay last in memory, where their transform left them, so that cutting is a plain copy.
    def cut(stack: Array) -> Array:
        lines = jnp.moveaxis(stack, 1, -1)
        return jnp.moveaxis(lines.reshape(*lines.shape[:-1], count, lines.shape[-1] // count), -2, 0)

    def on_strip(_: None, strips: Any) -> tuple[None, tuple[Any, Array]]:
        return None, function(jax.tree.map(lambda lines: jnp.moveaxis(lines, -1, 1), strips))

    unroll = math.gcd(count, abreast)
    results, maxima = jax.lax.scan(on_strip, None, jax.tree.map(cut, stacks), unroll=unroll)[1]
    return jax.tree.map(lambda strips: jax.lax.collapse(jnp.moveaxis(strips, 0, 1), 1, 3), results), maxima


def times(real: ArrayLike, modes: Array) -> Array:
    """A product that spares the work of making `real` complex."""
    return jax.lax.complex(real * modes.real, real * modes.imag)


def times_i(modes: Array) -> Array:
    return jax.lax.complex(-modes.imag, modes.real)
