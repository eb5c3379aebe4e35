"""Realizations batched with `jax.vmap` and spread over every device of every process.

An ensemble runs in rounds. In each, every device holds one batch:

    ensemble = Ensemble.plan(realizations, batch_size=4)
    start, advance = ensemble.map(start_one), ensemble.map(advance_one, donate=True)
    for members in ensemble.rounds():
        state = start(ensemble.distribute(realization_keys(seed, members)), parameters)
        state = advance(state, parameters)
        results = collect(state.moments)  # entries with members >= realizations are padding

Every process must make the same calls in the same order.
"""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pba_hydro.harness.compiling import QUICK, compiled
from pba_hydro.harness.processes import gathered, process_index

_DEVICES = "devices"
_BATCH = "batch"


@dataclass(frozen=True)
class Ensemble:
    """How many realizations run at once, and where. `mesh` holds this process's devices only."""

    realizations: int
    batch_size: int
    mesh: Mesh
    width: int
    """Realizations in a round, over all processes."""
    first_row: int
    """Where this process's share of a round begins."""

    @classmethod
    def plan(cls, realizations: int, batch_size: int, room: int | None = None) -> "Ensemble":
        """Use as many devices as have work.

        `room` is the number of realizations that one process's memory holds at once. It lowers the
        batch size first, and then the number of devices.
        """
        devices, rooms = np.transpose(
            gathered([jax.local_device_count(), -1 if room is None else max(room, 1)])
        )
        devices = -(-devices * min(-(-realizations // batch_size), devices.sum()) // devices.sum())
        if room is not None:
            batch_size = max(1, min(batch_size, int((rooms // devices).min())))
            devices = np.minimum(devices, rooms)
        rank = process_index()
        mesh = Mesh(np.array(jax.local_devices()[: devices[rank]]), (_DEVICES,))
        rows = batch_size * devices
        return cls(realizations, batch_size, mesh, int(rows.sum()), int(rows[:rank].sum()))

    def rounds(self, first: int = 0) -> list[np.ndarray]:
        """The realization numbers of each round. The last is padded with numbers past the end."""
        return [start + np.arange(self.width) for start in range(first, self.realizations, self.width)]

    def distribute(self, members: Any) -> Any:
        """Place on the devices a pytree of NumPy arrays whose first axis runs over a round."""
        sharding = NamedSharding(self.mesh, PartitionSpec(_DEVICES))

        def place(array: np.ndarray) -> Array:
            own = array[self.first_row :][: self.batch_size * self.mesh.size]
            return jax.make_array_from_callback(own.shape, sharding, lambda part: own[part])

        return jax.tree.map(place, members)

    def map(
        self,
        function: Callable[..., Any],
        *static: Hashable,
        donate: bool = False,
        compiler_options: Mapping[str, Any] = QUICK,
    ) -> Callable[..., Any]:
        """Compile `function(*static, member, *shared)`, written for one realization, for a whole round.

        The program takes `member` and `shared`, and `member` and the result gain a leading axis. With
        `donate`, the result reuses the memory of `member`. Pass a module-level function: it is compiled
        once for equal `static` values, and stored.
        """
        return _remembered(function, static, self.mesh, donate, tuple(compiler_options.items()))

    def map_afresh(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """As `map`, for a user's function: nothing of it outlives the program that is returned."""
        return _compiled(function, (), self.mesh, False, QUICK)


def _compiled(
    function: Callable[..., Any], static: Any, mesh: Mesh, donate: bool, options: Any
) -> Callable[..., Any]:
    # With a member on every core, XLA's own threads only get in the way.
    threads = {"xla_cpu_multi_thread_eigen": False} if mesh.size == jax.local_device_count() > 1 else {}
    return compiled(
        functools.partial(_on_round, functools.partial(function, *static), mesh),
        donate_argnums=(0,) if donate else (),
        compiler_options=dict(options) | threads,
    )


_remembered = functools.lru_cache(maxsize=32)(_compiled)


def _on_round(function: Callable[..., Any], mesh: Mesh, members: Any, *shared: Any) -> Any:
    def on_batch(batch: Any, shared: tuple[Any, ...]) -> Any:
        def on_member(member: Any) -> Any:
            return function(member, *shared)

        if len(jax.tree.leaves(batch)[0]) > 1:
            return jax.vmap(on_member, axis_name=_BATCH)(batch)
        # vmap would turn every slice into a gather, which a lone realization need not pay for.
        alone = on_member(jax.tree.map(lambda array: array[0], batch))
        return jax.tree.map(lambda array: jnp.expand_dims(array, 0), alone)

    split = PartitionSpec(_DEVICES)
    in_specs = split, PartitionSpec()
    return jax.shard_map(on_batch, mesh=mesh, in_specs=in_specs, out_specs=split, check_vma=False)(
        members, shared
    )


def batch_maximum(value: Array) -> Array:
    """The largest `value` in this batch, inside a function given to `Ensemble.map`.

    Use it for trip counts: under `vmap`, a loop whose length differs between members copies its whole
    state on every pass.
    """
    try:
        return jax.lax.pmax(value, _BATCH)
    except NameError:  # a lone realization has no such axis
        return value


def realization_keys(seed: int, members: np.ndarray) -> np.ndarray:
    """Raw key data, (len(members), 2), that depends on the seed and the realization's number alone.

    `as_key` makes a row into a key. Raw data is what a checkpoint can store.
    """
    return np.asarray(_folded(np.array(divmod(seed, 2**32), dtype=np.uint32), members.astype(np.uint32)))


@compiled
def _folded(root: Array, members: Array) -> Array:
    return jax.random.key_data(jax.vmap(jax.random.fold_in, in_axes=(None, 0))(as_key(root), members))


def as_key(data: Any) -> Array:
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def collect(members: Any) -> Any:
    """A round's pytree as NumPy arrays, whole on every process."""
    leaves, structure = jax.tree.flatten(jax.device_get(members))
    parts = gathered(leaves)
    return jax.tree.unflatten(
        structure, leaves if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    )
