"""The transforms of a box that is split in slabs across devices.

Fields are split along their first axis and modes along their last. One all-to-all exchange turns one
into the other, so no device ever holds a whole field.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Complex, Float

from pba_hydro.harness.processes import process_count
from pba_hydro.problem.box import Box
from pba_hydro.spectral.grid import Grid

_SLAB = "slab"


class SlabGrid(Grid):
    mesh: Mesh = eqx.field(static=True)

    @property
    def local_share(self) -> float:
        return len(self.mesh.local_devices) / self.mesh.size

    @property
    def last_axis_modes(self) -> int:
        """Rounded up to a multiple of the devices. The extra modes stay zero."""
        return self.mesh.size * math.ceil((self.box.highest_modes[-1] + 1) / self.mesh.size)

    def placed(self, modes: Complex[Array, "field *modes"]) -> Complex[Array, "field *modes"]:
        return jax.lax.with_sharding_constraint(modes, NamedSharding(self.mesh, _split(modes.ndim - 1)))

    def mean(self, modes: Complex[Array, "field *modes"]) -> Float[Array, " field"]:
        # A masked sum, since an index would gather the modes on one device.
        return jnp.where(self.is_mean[None], modes.real, 0).sum(axis=range(1, modes.ndim))

    def _on_devices(self, transform: Callable[[Any], Any], array: Any, given: str, returned: Any) -> Any:
        rank = jax.tree.leaves(array)[0].ndim
        splits = {"values": _split(rank - self.axes), "modes": _split(rank - 1), "strips": _split(0)}
        out_specs = jax.tree.map(splits.get, returned)
        return jax.shard_map(
            transform, mesh=self.mesh, in_specs=splits[given], out_specs=out_specs, check_vma=False
        )(array)

    def _inverse(self, axis: int, modes: Array) -> Array:
        values = super()._inverse(axis, modes)
        if axis > 0:
            return values
        return jax.lax.all_to_all(values, _SLAB, values.ndim - self.axes, values.ndim - 1, tiled=True)

    def _forward(self, axis: int, values: Array) -> Array:
        if axis == 0:
            widths = [(0, 0)] * (values.ndim - 1) + [(0, self.last_axis_modes - values.shape[-1])]
            values = jnp.pad(values, widths)
            values = jax.lax.all_to_all(values, _SLAB, values.ndim - 1, values.ndim - self.axes, tiled=True)
        return super()._forward(axis, values)


def _split(axis: int) -> PartitionSpec:
    return PartitionSpec(*[None] * axis, _SLAB)


def grid_on(box: Box, devices: Sequence[jax.Device] | None) -> Grid:
    if devices is None:
        return Grid(box)
    if len(box.shape) < 2 or not devices or box.shape[0] % len(devices):
        raise ValueError(
            f"a box split across {len(devices)} devices needs two or three axes, and a first size that is "
            f"a multiple of the number of devices; got shape {box.shape}"
        )
    if process_count() == 1 and any(device.process_index != jax.process_index() for device in devices):
        raise ValueError("a member of a scan runs in one process; use jax.local_devices(), or a plain loop")
    return SlabGrid(box, Mesh(np.array(devices), (_SLAB,)))
