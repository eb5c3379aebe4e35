"""Transforms that carry two real fields as one complex field, which saves about a fifth of the time."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from pba_hydro.spectral.transforms import Grid, times, times_i


class PairedGrid(Grid):
    """Rounding errors pass between the two fields of a pair, so list fields of one kind side by side."""

    def all_to_values(self, fields: Sequence[Array]) -> list[Array]:
        pairs, rest = _in_pairs(fields)
        values = [part for pair in pairs for part in _parts(self._packed(*pair))]
        return values + super().all_to_values(rest)

    def all_to_modes(self, fields: Sequence[Array]) -> list[Array]:
        pairs, rest = _in_pairs(fields)
        spectra = [jnp.fft.fftn(jax.lax.complex(*pair)) for pair in pairs]
        return [modes for spectrum in spectra for modes in self._unpacked(spectrum)] + super().all_to_modes(
            rest
        )

    def with_gradients(self, fields: Sequence[Array], stretch: Array) -> list[list[Array]]:
        pairs, rest = _in_pairs(fields)
        lines = [2 * np.pi * np.fft.fftfreq(size, 1 / size) for size in self.box.shape]
        wavevector = [
            stretch / self.box.lengths[axis] * line.astype(stretch.dtype)
            for axis, line in enumerate(np.meshgrid(*lines, indexing="ij", sparse=True))
        ]
        results: list[list[Array]] = []
        for pair in pairs:
            spectrum = self._packed(*pair)
            derivatives = [_parts(times_i(times(k, spectrum))) for k in wavevector]
            results += map(list, zip(_parts(spectrum), *derivatives, strict=True))
        return results + super().with_gradients(rest, stretch)

    def _packed(self, a: Array, b: Array) -> Complex[Array, "*grid"]:
        """The whole spectrum of a + ib."""
        points, gap = math.prod(self.box.shape), self.box.shape[-1] - 2 * self.last_axis_modes + 1
        positive = times(points, a + times_i(b))
        negative = jnp.flip(self.mirrored(times(points, a - times_i(b))[..., 1:]).conj(), -1)
        zeros = jnp.zeros((*self.box.shape[:-1], gap), a.dtype)
        return jnp.concatenate(
            [self._pad_leading_axes(positive), zeros, self._pad_leading_axes(negative)], -1
        )

    def _unpacked(self, spectrum: Complex[Array, "*grid"]) -> tuple[Array, Array]:
        """The modes of a and of b, from the whole spectrum of a + ib."""
        spectrum, kept = self._cut_leading_axes(spectrum), self.last_axis_modes
        positive = spectrum[..., :kept]
        negative = jnp.concatenate([spectrum[..., :1], jnp.flip(spectrum, -1)[..., : kept - 1]], -1)
        negative, half = self.mirrored(negative).conj(), 0.5 / math.prod(self.box.shape)
        return times(half, positive + negative), times_i(times(half, negative - positive))


def _in_pairs(fields: Sequence[Array]) -> tuple[list[tuple[Array, Array]], Sequence[Array]]:
    pairs = list(zip(fields[::2], fields[1::2], strict=False))
    return pairs, fields[2 * len(pairs) :]


def _parts(spectrum: Array) -> tuple[Array, Array]:
    values = jnp.fft.ifftn(spectrum)
    return values.real, values.imag
