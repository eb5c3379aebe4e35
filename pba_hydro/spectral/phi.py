"""The φ functions of exponential integrators, φ_j(Z) = Σ_n Zⁿ/(n + j)!, for many small matrices."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_TAYLOR_NORM = 1 / 16
_TAYLOR_TERMS = 8  # enough for rounding error at that norm
_MOST_DOUBLINGS = 1100  # past the range of float64


def phi_functions(Z: Float[Array, "n n batch"]) -> tuple[Float[Array, "3 n n batch"], ...]:
    """(φ1, φ2, φ3) of Z/4, of Z/2 and of Z, by scaling and doubling.

    exp(Z) − 1 is carried in place of exp(Z), so that a slow eigenvalue survives beside one that is
    10¹⁸ times faster.
    """
    norm = jnp.abs(Z).sum(axis=1).max()
    doublings = jnp.clip(jnp.nan_to_num(jnp.ceil(jnp.log2(norm / _TAYLOR_NORM))), 2, _MOST_DOUBLINGS)
    small = Z * jnp.exp2(-doublings)
    identity = jnp.eye(len(Z), dtype=Z.dtype)[None, :, :, None]
    weights = np.array([[1 / math.factorial(n + j) for j in range(4)] for n in range(_TAYLOR_TERMS + 1)])
    weights[0, 0] = 0

    def horner(phis: Array, weight: Array) -> tuple[Array, None]:
        return _product(small, phis) + weight[:, None, None, None] * identity, None

    phis, _ = jax.lax.scan(horner, jnp.zeros((4, *Z.shape), Z.dtype), jnp.asarray(weights[::-1], Z.dtype))

    # The loop itself keeps the last three, or XLA would redo those doublings inside every look-up.
    def double(_: Array, last: tuple[Array, ...]) -> tuple[Array, ...]:
        return *last[1:], _doubled(last[-1])

    last = jax.lax.fori_loop(0, doublings.astype(int), double, (phis,) * 3)
    return tuple(phis[1:] for phis in last)


def _product(matrix: Array, phis: Array) -> Array:
    return sum(matrix[None, :, j, None] * phis[:, None, j] for j in range(len(matrix)))  # type: ignore[return-value]


def _doubled(phis: Array) -> Array:
    """(exp − 1, φ1, φ2, φ3) at 2Z, from the same at Z."""
    expm1, phi1, phi2, phi3 = phis
    lower = jnp.stack([2 * expm1, 2 * phi1, 2 * phi2 + phi1, 2 * phi3 + phi2 + phi1 / 2])
    return (_product(expm1, phis) + lower) * (0.5 ** np.arange(4)).astype(phis.dtype)[:, None, None, None]
