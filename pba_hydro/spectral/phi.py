"""The φ functions of exponential integrators, φ_k(Z) = Σ_n Zⁿ/(n + k)!, for many small matrices.

They come as one array of exp(Z) − 1, φ1, φ2, φ3 and φ4. The first stands in for φ0 = exp(Z), so that a slow
eigenvalue survives beside one that is 10¹⁸ times faster.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

Matrices = Float[Array, "n n batch"]
Phis = Float[Array, "5 n n batch"]

ORDERS = np.arange(5)
_TAYLOR_TERMS = 18  # enough for rounding error up to a norm of 1
_MOST_DOUBLINGS = 1100  # past the range of float64


def phi_functions(Z: Matrices) -> Phis:
    """By a Taylor series for Z/2ⁿ, and n doublings."""
    doublings = jnp.clip(jnp.ceil(jnp.log2(len(Z) * jnp.abs(Z).max())).astype(np.int32), 0, _MOST_DOUBLINGS)
    small = Z * 0.5 ** doublings.astype(Z.dtype)

    def lower(phi: Matrices, constant: Any) -> tuple[Matrices, Matrices]:
        phi = _product(small, phi[None])[0] + constant * _identity(Z)
        return phi, phi

    constants = np.array([0] + [1 / math.factorial(k) for k in range(1, _TAYLOR_TERMS + 1)], Z.dtype)
    phis = jax.lax.scan(lower, jnp.zeros_like(Z), constants, reverse=True)[1][: len(ORDERS)]
    doubling = sum_rule(0.5).astype(Z.dtype)
    return jax.lax.fori_loop(0, doublings, lambda _, phis: phis_of_sum(phis, phis, doubling), phis)


def sum_rule(share: float) -> np.ndarray:
    """The constants that `phis_of_sum` needs when its first argument is `share` of the sum."""
    rest = 1 - share
    mixing = [
        [share**j * rest ** (k - j) / math.factorial(k - j) if 0 < j <= k or j == k else 0 for k in ORDERS]
        for j in ORDERS
    ]
    return np.array([rest**ORDERS, *mixing])


def phis_of_sum(first: Phis, second: Phis, rule: ArrayLike) -> Phis:
    """The φ functions of (a + b)Z, from those of aZ and of bZ."""
    scale, *mixing = jnp.asarray(rule)[:, :, None, None, None]
    return sum((mixing[j] * first[j, None] for j in ORDERS), scale * (second + _product(first[0], second)))


@jax.custom_jvp
def phi_integrals(Z: Matrices, x: Float[Array, ""]) -> Phis:
    """xᵏ φ_k(xZ), which solves y′ = Zy + xᵏ⁻¹/(k − 1)! from y = 0. It is differentiated by x alone."""
    return jnp.stack([x**k for k in ORDERS.tolist()])[:, None, None, None] * phi_functions(x * Z)


@phi_integrals.defjvp
def _phi_integrals_jvp(
    primals: tuple[Matrices, Array], tangents: tuple[Matrices, Array]
) -> tuple[Phis, Phis]:
    Z, integrals = primals[0], phi_integrals(*primals)
    exponential = (integrals[0] + _identity(Z))[None]
    return integrals, tangents[1] * jnp.concatenate([_product(Z, exponential), exponential, integrals[1:-1]])


def _identity(Z: Matrices) -> np.ndarray:
    return np.eye(len(Z), dtype=Z.dtype)[:, :, None]


def _product(matrix: Matrices, others: Array) -> Array:
    terms = [matrix[None, :, j, None] * others[:, None, j] for j in range(len(matrix))]
    return sum(terms[1:], terms[0])
