"""A box's grid: its Fourier modes, the way to them and back, and products of fields on the way.

Modes are laid out as in `transforms`, and scaled so that mode 0 is the box mean.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from pba_hydro.problem.box import Box
from pba_hydro.problem.fourier import wavevector
from pba_hydro.spectral import transforms
from pba_hydro.spectral.strips import map_over_strips
from pba_hydro.spectral.transforms import Pair, times, times_i

# From the values of fields and of others, and the fields' derivative along each axis: a stack of
# results or a list of stacks, and maxima.
Pointwise = Callable[[Any, Any, list[Any]], tuple[Any, Array]]


class Grid(eqx.Module):
    box: Box

    @property
    def axes(self) -> int:
        return len(self.box.shape)

    @property
    def local_share(self) -> float:
        """The share of the points that this process holds."""
        return 1.0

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
        return wavevector(self.mode_numbers, self.box.lengths)

    @property
    def wavenumber_squared(self) -> Float[Array, "*modes"]:
        return functools.reduce(jnp.add, (k**2 for k in self.wavevector))

    @property
    def highest_wavevector(self) -> tuple[Array, ...]:
        return wavevector(list(np.array(self.box.highest_modes)), self.box.lengths)

    @property
    def highest_wavenumber(self) -> Float[Array, ""]:
        return jnp.sqrt(sum(k**2 for k in self.highest_wavevector))

    @property
    def is_mean(self) -> Array:
        return functools.reduce(jnp.logical_and, (jnp.asarray(m == 0) for m in self.mode_numbers))

    def to_modes(self, values: Float[Array, "*grid"]) -> Complex[Array, "*modes"]:
        """Like `to_values`, it also takes a stack of fields."""

        def transform(values: Array) -> Array:
            return self._forward(0, self._forward_along_later_axes(values))

        return times(1 / math.prod(self.box.shape), self._on_devices(transform, values, "values", "modes"))

    def to_values(self, modes: Complex[Array, "*modes"]) -> Float[Array, "*grid"]:
        def transform(modes: Array) -> Array:
            for axis in range(self.axes):
                modes = self._inverse(axis, modes)
            return modes

        return self._on_devices(transform, times(math.prod(self.box.shape), modes), "modes", "values")

    def pointwise(
        self, function: Pointwise, fields: Any, others: Any, stretch: Array, strip_points: int
    ) -> tuple[Any, Array]:
        """The modes of the results of `function`, and the largest of each of its maxima.

        `function` gets the values of `fields` and of `others`, which are trees of stacks and `Pair`s, and
        `stretch` times the gradient of `fields`. After the first axis the grid is taken in strips of about
        `strip_points`.
        """
        points, rows = math.prod(self.box.shape), self.box.shape[0]
        strip_rows = strip_points * rows // points if self.axes > 1 else rows

        def on_strip(stacks: list[Any]) -> tuple[Any, Array]:
            for axis in range(1, self.axes):
                stacks = self._inverse_with_derivative(axis, stacks, stretch)
            values, rest, *gradient = stacks
            results, maxima = function(values, rest, gradient)
            return jax.tree.map(self._forward_along_later_axes, results), maxima

        def transform(stacks: list[Any]) -> tuple[Any, Array]:
            stacks = self._inverse_with_derivative(0, stacks, stretch)
            results, maxima = map_over_strips(on_strip, stacks, strip_rows)
            return jax.tree.map(functools.partial(self._forward, 0), results), maxima

        stacks = jax.tree.map(functools.partial(times, points), [fields, others])
        modes, maxima = self._on_devices(transform, stacks, "modes", ("modes", "strips"))
        return jax.tree.map(functools.partial(times, 1 / points), modes), maxima.max(axis=0)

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

    def _inverse_with_derivative(self, axis: int, trees: list[Any], stretch: Array) -> list[Any]:
        """Each of `trees` transformed along `axis`, and then the first one's derivative along it.

        So a field and that derivative share their transforms along the axes before.
        """
        k = stretch * self.wavevector[axis][None]
        derivative = jax.tree.map(lambda modes: times_i(times(k, modes)), trees[0])

        def is_joined(node: Any) -> bool:
            return isinstance(node, Pair) and axis == self.axes - 1

        def inverse(node: Any) -> Array:
            if is_joined(node):
                return transforms.inverse_of_pair(self.box, node)
            return self._inverse(axis, node)

        return jax.tree.map(inverse, [*trees, derivative], is_leaf=is_joined)

    def _inverse(self, axis: int, modes: Array) -> Array:
        return transforms.inverse(self.box, axis, modes)

    def _forward(self, axis: int, values: Array) -> Array:
        return transforms.forward(self.box, axis, values)

    def _forward_along_later_axes(self, values: Array) -> Array:
        for axis in range(self.axes - 1, 0, -1):
            values = self._forward(axis, values)
        return values
