"""Machine code, on its way from XLA to the store and back, through JAX's public interfaces alone."""

import os
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from pba_hydro.harness.compiling import store


def build(lowered: Lowered, options: Mapping[str, Any]) -> Compiled:
    """Options are left out if `XLA_FLAGS` sets them, or if this version of XLA lacks them."""
    flags = os.environ.get("XLA_FLAGS", "")
    options = {name: value for name, value in options.items() if name not in flags}
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            if not (refused := [name for name in options if name in str(error)]):
                raise
            options = {name: value for name, value in options.items() if name not in refused}


def save(key: str | None, program: Compiled) -> None:
    from jax.experimental.serialize_executable import serialize

    # A program that JAX took from its own cache loses its machine code when it is serialized again.
    if key is None or jax.config.values["jax_compilation_cache_dir"]:
        return
    code, _, results = serialize(program)
    devices = sorted(device.id for device in jax.tree.leaves(program.output_shardings)[0].device_set)
    # A tree's structure does not survive pickling, but a tree of that structure does.
    example = jax.tree.unflatten(results, range(results.num_leaves))
    store.write(key, pickle.dumps((code, example, devices)))


def load(key: str | None, values: tuple[Any, ...]) -> Callable[..., Any]:
    """The program saved under `key`, which takes `values`. It raises if there is none."""
    from jax.experimental.serialize_executable import deserialize_and_load

    if key is None or (entry := store.read(key)) is None:
        raise KeyError(key)
    code, example, numbers = pickle.loads(entry)
    if b"lapack_" in code:  # JAX loads LAPACK when it lowers a call to it, and this program is past that
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))
    devices = [device for device in jax.local_devices() if device.id in numbers]
    arguments, results = jax.tree.structure((values, {})), jax.tree.structure(example)
    program = deserialize_and_load(code, arguments, results, execution_devices=devices)
    if pickle.loads(pickle.dumps(jax.typeof(0.0))) == jax.typeof(0.0):
        return program
    # In JAX 0.12 an array's type does not survive pickling, and JAX then refuses this program's results.
    return lambda *values: jax.tree.map(_with_fresh_type, program(*values))


def _with_fresh_type(array: jax.Array) -> jax.Array:
    if array.weak_type:
        if array.ndim or array.committed:
            raise TypeError("only a Python scalar gives a weak type")
        return jax.device_put(array.item())
    if not array.committed:
        return jax.device_put(np.asarray(array))
    shards = [shard.data for shard in array.addressable_shards]
    return jax.make_array_from_single_device_arrays(array.shape, array.sharding, shards)
