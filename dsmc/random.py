"""Random numbers that fuse into the loop that uses them.

`jax.random` costs several times a whole pair test on a CPU. So it only draws the 64 bits that name
a stream, and the numbers of a stream are a keyed hash of their index.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

Stream = tuple[Array, Array]


def _mix(x: Array) -> Array:
    """The 32-bit finalizer of MurmurHash3: every input bit flips every output bit half the time."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def stream_from_key(key: Array) -> Stream:
    first, second = jax.random.bits(key, (2,), jnp.uint32)
    return first, second


def bits(stream: Stream, index: ArrayLike) -> Array:
    """32 random bits for each `index` below 2³²."""
    return _mix(_mix(jnp.asarray(index).astype(jnp.uint32) + stream[0]) ^ stream[1])


def substream(stream: Stream, index: ArrayLike) -> Stream:
    """An independent stream for each `index`. Draw from a stream or split it, but not both."""
    return bits(stream, index), bits(stream[::-1], index)


def uniform(stream: Stream, index: ArrayLike, dtype: DTypeLike = float) -> Array:
    """A number strictly between 0 and 1 for each `index`, of 31 random bits (23 in float32)."""
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    kept = min(31, jnp.finfo(dtype).nmant)
    # Signed integers convert to floats in one vector instruction, and unsigned ones do not.
    whole = (bits(stream, index) >> (32 - kept)).astype(jnp.int32)
    return (whole.astype(dtype) + 0.5) * 2.0**-kept


def below(stream: Stream, index: ArrayLike, limit: ArrayLike) -> Array:
    """A whole number in [0, `limit`) for each `index`. `limit` must be far below 2³²."""
    return (bits(stream, index) % jnp.asarray(limit).astype(jnp.uint32)).astype(jnp.int32)


def unit_circle(turns: Array) -> tuple[Array, Array]:
    """The point at the angle 2π(turns − ½) for `turns` in [0, 1], of length 1 to rounding.

    XLA's sine does not vectorize on a CPU. The angle here is good to 10⁻⁹.
    """
    quarter = (math.pi / 2) * (turns - 0.5)
    square = quarter**2
    sine = cosine = jnp.ones_like(square)
    for order in (10, 8, 6, 4, 2):
        sine = 1 - sine * square * (1 / (order * (order + 1)))
        cosine = 1 - cosine * square * (1 / (order * (order - 1)))
    sine = sine * quarter
    cosine, sine = cosine**2 - sine**2, 2 * sine * cosine
    # One Newton step for 1/x at x ≈ 1 restores the length.
    scale = 2 - (cosine**2 + sine**2)
    return (cosine**2 - sine**2) * scale, 2 * sine * cosine * scale


def normal_pair(stream: Stream, index: ArrayLike, dtype: DTypeLike = float) -> tuple[Array, Array]:
    """Two independent standard normal numbers for each `index`, by the Box-Muller transform."""
    radius = jnp.sqrt(-2 * jnp.log(uniform(substream(stream, 0), index, dtype)))
    cosine, sine = unit_circle(uniform(substream(stream, 1), index, dtype))
    return radius * cosine, radius * sine
