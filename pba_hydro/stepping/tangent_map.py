"""Forward and reverse derivatives of one adaptive loop.

JAX cannot reverse a `while_loop`, and a function with a reverse rule of its own cannot be differentiated
forwards. So the tangent map is made a linear primitive, which runs one function when it is evaluated
(`jax.jvp`) and another when it is transposed (`jax.grad`).

Tangents and cotangents are shaped like `floats` of their values.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Leaves = Sequence[Array]


class _LinearMap(NamedTuple):
    """Both directions take the point of linearisation, then the vector."""

    push: Callable[[Leaves, Leaves], Leaves]
    pull: Callable[[Leaves, Leaves], Leaves]
    point_size: int
    outputs: tuple[jax.core.ShapedArray, ...]


def _push(*leaves: Array, linear: _LinearMap) -> Leaves:
    return linear.push(leaves[: linear.point_size], leaves[linear.point_size :])


def _transpose(cotangents: Sequence[Any], *leaves: Any, linear: _LinearMap) -> list[Array | None]:
    point, vector = leaves[: linear.point_size], leaves[linear.point_size :]
    pulled = linear.pull(point, [ad.instantiate_zeros(cotangent) for cotangent in cotangents])
    wanted = [
        value if ad.is_undefined_primal(leaf) else None for leaf, value in zip(vector, pulled, strict=True)
    ]
    return [*[None] * linear.point_size, *wanted]


def _jvp(leaves: Leaves, tangents: Sequence[Any], linear: _LinearMap) -> tuple[Leaves, Leaves]:
    filled = tuple(ad.instantiate_zeros(tangent) for tangent in tangents)
    return jax.jvp(functools.partial(_push, linear=linear), tuple(leaves), filled)


def _batch(batch: Any, leaves: Leaves, axes: Sequence[int | None], linear: _LinearMap) -> tuple[Leaves, list]:
    if all(axis is None for axis in axes):
        return _tangent_map.bind(*leaves, linear=linear), [None] * len(linear.outputs)
    n, size = linear.point_size, batch.size
    vector = [
        jnp.broadcast_to(leaf, (size, *leaf.shape)) if axis is None else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in zip(leaves[n:], axes[n:], strict=True)
    ]
    batched = _LinearMap(
        jax.vmap(linear.push, (tuple(axes[:n]), 0)),
        jax.vmap(linear.pull, (tuple(axes[:n]), 0)),
        n,
        tuple(jax.core.ShapedArray((size, *output.shape), output.dtype) for output in linear.outputs),
    )
    return _tangent_map.bind(*leaves[:n], *vector, linear=batched), [0] * len(linear.outputs)


_tangent_map = Primitive("pba_tangent_map")
_tangent_map.multiple_results = True
_tangent_map.def_impl(_push)
_tangent_map.def_abstract_eval(lambda *leaves, linear: linear.outputs)
mlir.register_lowering(_tangent_map, mlir.lower_fun(_push, multiple_results=True))
ad.primitive_transposes[_tangent_map] = _transpose
ad.primitive_jvps[_tangent_map] = _jvp
batching.fancy_primitive_batchers[_tangent_map] = _batch


def output_tangents(
    push: Callable[[Any, Any], Any], pull: Callable[[Any, Any], Any], point: Any, tangent: Any, outputs: Any
) -> Any:
    """`push(point, tangent)`, in a form that JAX can transpose into `pull(point, cotangent)`.

    `tangent` is shaped like `point`, with None for each leaf that does not vary.
    """
    leaves, structure = jax.tree.flatten(point)
    tangents = structure.flatten_up_to(tangent)  # type: ignore[attr-defined]
    varying = [index for index, leaf in enumerate(tangents) if leaf is not None]
    output_leaves, output_structure = jax.tree.flatten(floats(outputs))

    def push_leaves(leaves: Leaves, vector: Leaves) -> Leaves:
        given = dict(zip(varying, vector, strict=True))
        filled = [
            given[index] if index in given else np.zeros(np.shape(leaf), jax.typeof(leaf).dtype)
            for index, leaf in enumerate(leaves)
        ]
        point, tangent = (jax.tree.unflatten(structure, part) for part in (leaves, filled))
        return jax.tree.leaves(push(point, floats(tangent)))

    def pull_leaves(leaves: Leaves, vector: Leaves) -> Leaves:
        pulled = pull(jax.tree.unflatten(structure, leaves), jax.tree.unflatten(output_structure, vector))
        cotangents = structure.flatten_up_to(pulled)  # type: ignore[attr-defined]
        return [cotangents[index] for index in varying]

    shapes = tuple(jax.core.ShapedArray(leaf.shape, leaf.dtype) for leaf in output_leaves)
    linear = _LinearMap(push_leaves, pull_leaves, len(leaves), shapes)
    pushed = _tangent_map.bind(*leaves, *(tangents[index] for index in varying), linear=linear)
    return jax.tree.unflatten(output_structure, pushed)


def floats(tree: Any) -> Any:
    """`tree` with None for each leaf that cannot be differentiated."""
    return eqx.filter(tree, lambda leaf: jnp.issubdtype(jax.typeof(leaf).dtype, jnp.inexact))


def float_jvp(function: Callable[..., Any], arguments: tuple, tangents: tuple) -> tuple[Any, Any]:
    """`jax.jvp`, for arguments and results that may also hold integers."""
    _, tangent, result = jax.jvp(_on_floats(function, arguments), floats(arguments), tangents, has_aux=True)
    return result, tangent


def float_vjp(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Callable[[Any], tuple]]:
    """`jax.vjp`, for arguments and results that may also hold integers."""
    _, pull, result = jax.vjp(_on_floats(function, arguments), *floats(arguments), has_aux=True)
    return result, pull


def _on_floats(function: Callable[..., Any], arguments: tuple) -> Callable[..., tuple[Any, Any]]:
    def restricted(*varying: Any) -> tuple[Any, Any]:
        result = function(*eqx.combine(varying, arguments))
        return floats(result), result

    return restricted
