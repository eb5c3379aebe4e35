"""One step of a fourth-order exponential Runge-Kutta scheme, with an error estimate and dense output.

Let x be the fraction of the step, F = ∂y/∂x, and Z any matrix. The remainder F − Zy is replaced by a
polynomial in x, and the equation is then solved exactly. Each of five stages improves the polynomial, and
the last is a cubic. The order holds for every Z, and the step is stable where Z is near the stiff part of
∂F/∂y. There is no physics here. docs/solver.md says how the constants were chosen.
"""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pba_hydro.spectral.phi import ORDERS, Matrices, phi_functions, phi_integrals, phis_of_sum, sum_rule

ERROR_ORDER = 4  # the estimate is O(h⁴), the error of a step O(h⁵)
COURANT_LIMIT = 3.3  # of |h λ| for an imaginary eigenvalue λ of the remainder; the scheme is stable to 3.45
LEAST_STIFFNESS = 0.75  # of Z, relative to the true stiff part; the scheme is stable down to 0.72

NODES = np.array([0, 2, 3, 6, 8]) / 8
# `known` lists F at the start, then each later stage's remainder less that of the start. After each stage,
# a row of its table gives the polynomial's coefficient of 1, x, x² or x³ as a sum over `known`.
_POLYNOMIALS = np.zeros((5, 4, 5))
_POLYNOMIALS[:, 0, 0] = 1
_POLYNOMIALS[1, 1, 1] = 4
_POLYNOMIALS[2, 1:3, 1:3] = [[-3, 14 / 3], [-1, 2 / 3]]
_POLYNOMIALS[3, 1:3, 1:4] = [[31 / 6, 115 / 27, -68 / 27], [-3, -10, 6]]
_POLYNOMIALS[4, 1:, 2:] = np.linalg.inv(NODES[2:, None] ** np.arange(1, 4))
_LAST_USES = [0, 2, 3, 4]
# The cubic term is the error estimate. With this weight the reference runs err by a fraction of rtol.
_ERROR_WEIGHT = 1 / 72
# The φ functions at 2, 3, 6 and 8 eighths of Z come from those at one eighth. Each sum takes the one
# before it, and the one whose place in this list of eighths is given.
_EIGHTHS, _ADDED = np.array([1, 2, 3, 6, 8]), np.array([0, 0, 2, 1])

Vector = Any  # a pytree of arrays


class Space(Protocol):
    def apply(self, matrices: Float[Array, "term n n batch"], vectors: Vector, terms: Any = None) -> Vector:
        """The sum of matrix times vector over `terms`, or over all. Both are stacked by term."""


def exponential_step(
    slope: Callable[[Array, Vector], tuple[Vector, Any]], Z: Matrices, space: Space, zero: Vector, notes: Any
) -> tuple[Vector, Vector, Vector, Any]:
    """The change of y over the step, its error, what `change_at` needs, and the last stage's notes.

    `slope(x, change)` gives F at y + change, and anything shaped like `notes`. `zero` is the null vector.
    """
    phis = _phis_at_nodes(Z)
    ends = np.append(NODES[1:], 1)
    integrals = (
        jnp.concatenate([phis, phis[-1:]]) * (ends[:, None] ** ORDERS).astype(Z.dtype)[..., None, None, None]
    )

    # A loop and not five calls, so that `slope` is compiled once.
    def stage(carry: tuple[Vector, Vector, Any], given: tuple[Array, Array, Array]) -> tuple[Any, None]:
        (known, change, _), (index, x, weights) = carry, given
        F, notes = slope(x, change)
        known = jax.tree.map(
            lambda known, F, stiff: jax.lax.dynamic_update_index_in_dim(
                known, F - known[0] - stiff, index, 0
            ),
            known,
            F,
            space.apply(Z[None], jax.tree.map(lambda part: part[None], change)),
        )
        return (known, space.apply(weights, known), notes), None

    stages = np.arange(len(NODES)), NODES.astype(Z.dtype), jax.vmap(_weights)(integrals, _POLYNOMIALS)
    (known, change, notes), _ = jax.lax.scan(stage, (resting(zero), zero, notes), stages)
    cubic = (_ERROR_WEIGHT * _POLYNOMIALS[-1, 3, 2:]).tolist()
    term = jax.tree.map(lambda known: sum(w * known[None, 2 + j] for j, w in enumerate(cubic)), known)
    return change, space.apply(phis[-1, 1:2], term), known, notes


def change_at(x: Array, Z: Matrices, space: Space, known: Vector) -> Vector:
    """The change of y up to the fraction `x` of a step. Its error is of the same order as at the end."""
    weights = _weights(phi_integrals(Z, x), _POLYNOMIALS[-1])
    return space.apply(weights, known, _LAST_USES)


def resting(zero: Vector) -> Vector:
    """The `known` of a step in which nothing changes."""
    return jax.tree.map(lambda part: jnp.broadcast_to(part, (len(NODES), *part.shape)), zero)


def _weights(integrals: Array, polynomial: ArrayLike) -> Float[Array, "known n n batch"]:
    """The matrices that turn `known` into the change of y."""
    rows = jnp.asarray(polynomial, integrals.dtype)[:, :, None, None, None]
    terms = [factorial * rows[k] * integrals[k + 1, None] for k, factorial in enumerate((1, 1, 2, 6))]
    return sum(terms[1:], terms[0])


def _phis_at_nodes(Z: Matrices) -> Float[Array, "4 5 n n batch"]:
    def add(found: Array, given: tuple[Array, Array, Array]) -> tuple[Array, None]:
        latest, other, rule = given
        return found.at[latest + 1].set(phis_of_sum(found[latest], found[other], rule)), None

    first = phi_functions(Z / 8)
    rules = np.array([sum_rule(share) for share in _EIGHTHS[:-1] / _EIGHTHS[1:]], Z.dtype)
    found = jnp.broadcast_to(first, (len(_EIGHTHS), *first.shape))
    return jax.lax.scan(add, found, (np.arange(len(_ADDED)), _ADDED, rules))[0][1:]
