"""The transforms of a box that is split in slabs across devices.

Fields are split along their first axis and modes along their last. One all-to-all exchange turns one
into the other, so no device ever holds a whole field.
"""

import math
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Complex, Float

from pba_hydro.problem.box import Box
from pba_hydro.spectral.paired import PairedGrid
from pba_hydro.spectral.transforms import Grid

_SLAB = "slab"


class SlabGrid(Grid):
    mesh: Mesh = eqx.field(static=True)

    @property
    def last_axis_modes(self) -> int:
        """Rounded up to a multiple of the devices. The extra modes stay zero."""
        return self.mesh.size * math.ceil((self.box.highest_modes[-1] + 1) / self.mesh.size)

    def to_modes(self, values: Float[Array, "*grid"]) -> Complex[Array, "*modes"]:
        def transform(slab: Array) -> Array:
            lines = jnp.fft.rfft(slab)[..., : self.box.highest_modes[-1] + 1]
            extra = self.last_axis_modes - lines.shape[-1]
            lines = jnp.pad(lines, [(0, 0)] * (self.axes - 1) + [(0, extra)])
            columns = jax.lax.all_to_all(lines, _SLAB, self.axes - 1, 0, tiled=True)
            spectrum = jnp.fft.fftn(columns, axes=range(self.axes - 1))
            return self._cut_leading_axes(spectrum) / math.prod(self.box.shape)

        return self._on_each_device(transform, 0, self.axes - 1)(values)

    def to_values(self, modes: Complex[Array, "*modes"]) -> Float[Array, "*grid"]:
        def transform(part: Array) -> Array:
            spectrum = self._pad_leading_axes(part * math.prod(self.box.shape))
            columns = jnp.fft.ifftn(spectrum, axes=range(self.axes - 1))
            lines = jax.lax.all_to_all(columns, _SLAB, 0, self.axes - 1, tiled=True)
            return jnp.fft.irfft(lines, self.box.shape[-1])

        return self._on_each_device(transform, self.axes - 1, 0)(modes)

    def placed(self, modes: Complex[Array, "field *modes"]) -> Complex[Array, "field *modes"]:
        return jax.lax.with_sharding_constraint(modes, NamedSharding(self.mesh, _split(self.axes)))

    def _on_each_device(self, transform: Callable[[Array], Array], before: int, after: int) -> Callable:
        return jax.shard_map(
            transform, mesh=self.mesh, in_specs=_split(before), out_specs=_split(after), check_vma=False
        )


def _split(axis: int) -> PartitionSpec:
    return PartitionSpec(*[None] * axis, _SLAB)


def grid_on(box: Box, devices: Sequence[jax.Device] | None) -> Grid:
    if devices is None:
        return PairedGrid(box)
    if len(box.shape) < 2 or not devices or box.shape[0] % len(devices):
        raise ValueError(
            f"a box split across {len(devices)} devices needs two or three axes, and a first size that is "
            f"a multiple of the number of devices; got shape {box.shape}"
        )
    return SlabGrid(box, Mesh(np.array(devices), (_SLAB,)))
