"""The φ functions of exponential integrators, φ_k(Z) = Σ_n Zⁿ/(n + k)!, for many small matrices.

They come as one array of exp(Z) − 1, φ1, φ2, φ3 and φ4. The first stands in for φ0 = exp(Z), so that a slow
eigenvalue survives beside one that is 10¹⁸ times faster.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

Matrices = Float[Array, "n n batch"]
Phis = Float[Array, "5 n n batch"]

ORDERS = np.arange(5)
_TERMS = np.arange(19)  # enough for rounding error up to a norm of 1
_TAYLOR = np.array([[(n + k > 0) / math.factorial(n + k) for n in _TERMS] for k in ORDERS])


class Powers(NamedTuple):
    """What the φ functions of all multiples of one Z have in common."""

    norm: Float[Array, ""]
    table: Float[Array, "term n n batch"]  # the powers of Z/norm


def powers_of(Z: Matrices) -> Powers:
    norm = jnp.maximum(len(Z) * jnp.abs(Z).max(), 1)
    unit = Z / norm

    def raised(power: Matrices, _: None) -> tuple[Matrices, Matrices]:
        return _product(unit, power[None])[0], power

    return Powers(norm, jax.lax.scan(raised, jnp.broadcast_to(_identity(Z), Z.shape), length=len(_TERMS))[1])


def phi_functions(powers: Powers, x: ArrayLike) -> Phis:
    """Those of xZ, by a Taylor series for xZ/2ⁿ, and n doublings."""
    norm, dtype = x * powers.norm, powers.norm.dtype
    # Under vmap, a member that has finished asks for x = ∞, and must not hold up the others.
    doublings = jnp.where(jnp.isfinite(norm), jnp.ceil(jnp.log2(jnp.maximum(jnp.abs(norm), 1))), 0)
    coefficients = _TAYLOR.astype(dtype) * (norm * 0.5**doublings) ** _TERMS.astype(dtype)[None]
    phis = jnp.tensordot(coefficients, powers.table, 1, precision="highest")
    doubling = sum_rule(0.5).astype(dtype)
    return jax.lax.fori_loop(
        0, doublings.astype(np.int32), lambda _, phis: phis_of_sum(phis, phis, doubling), phis
    )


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
def phi_integrals(powers: Powers, x: Float[Array, ""]) -> Phis:
    """xᵏ φ_k(xZ), which solves y′ = Zy + xᵏ⁻¹/(k − 1)! from y = 0. It is differentiated by x alone."""
    return jnp.stack([x**k for k in ORDERS.tolist()])[:, None, None, None] * phi_functions(powers, x)


@phi_integrals.defjvp
def _phi_integrals_jvp(primals: tuple[Powers, Array], tangents: tuple[Powers, Array]) -> tuple[Phis, Phis]:
    Z, integrals = primals[0].norm * primals[0].table[1], phi_integrals(*primals)
    exponential = (integrals[0] + _identity(Z))[None]
    return integrals, tangents[1] * jnp.concatenate([_product(Z, exponential), exponential, integrals[1:-1]])


def _identity(Z: Matrices) -> np.ndarray:
    return np.eye(len(Z), dtype=Z.dtype)[:, :, None]


def _product(matrix: Matrices, others: Array) -> Array:
    terms = [matrix[None, :, j, None] * others[:, None, j] for j in range(len(matrix))]
    return sum(terms[1:], terms[0])
