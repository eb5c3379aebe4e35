"""One step of a fourth-order exponential Runge-Kutta scheme, with an error estimate and dense output.

Let F = ∂y/∂τ, and let L be any matrix. The remainder F − Ly is replaced by a polynomial in x, the fraction
of the step, and the equation is then solved exactly. Each of four stages improves the polynomial, and the
last is a cubic. That stage lies so near the step's end that it also gives the next step its first slope.
The order holds for every L, and the step is stable where L is near the stiff part of ∂F/∂y.

There is no physics here. docs/solver.md says how the constants were chosen.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pba_hydro.harness.barrier import kept
from pba_hydro.stepping.phi import (
    ORDERS,
    Matrices,
    Powers,
    phi_functions,
    phi_integrals,
    phis_of_sum,
    powers_of,
    sum_rule,
)

ERROR_ORDER = 4  # the estimate is O(h⁴), the error of a step O(h⁵)
COURANT_LIMIT = 2.2  # the scheme is stable up to this |hλ|, for an imaginary eigenvalue λ of the remainder
LEAST_STIFFNESS = 0.75  # of L, relative to the true stiff part; the scheme is stable down to 0.72
_ACCURATE_PHASE = 8  # times rtol^(1/4), the |hλ| up to which the remainder is followed to rtol

# The stages lie at whole numbers of 35ths of a step. So all their φ functions follow from those of one
# 35th, by these sums.
_PARTS = 35
_STAGES = (8, 14, 25, 35)
_SUMS = ((1, 1), (2, 1), (2, 2), (4, 3), (4, 4), (7, 7), (14, 7), (21, 4), (21, 14))
_NODES = np.array(_STAGES) / _PARTS

# `known` holds F at the start, then each stage's remainder less that of the start. The fourth stage takes
# the place of the first. A row of these tables gives the coefficient of 1, x, x² or x³ as a sum over `known`:
# one table for each stage, and the last for the result.
KNOWN = 4
_PLACES = np.array([1, 2, 3, 1], np.uint32)
_POLYNOMIALS = np.zeros((5, 4, KNOWN))
_POLYNOMIALS[:, 0, 0] = 1
_POLYNOMIALS[1, 1, 1] = 35 / 8
_POLYNOMIALS[2, 1:3, 1:3] = [[-65 / 42, 995 / 294], [-2, 8 / 7]]
_POLYNOMIALS[3, 1:3, 1:4] = [[8 / 3, 111 / 22, -376 / 165], [-4, -7, 26 / 5]]
_POLYNOMIALS[4][1:, _PLACES[1:]] = np.linalg.inv(_NODES[1:, None] ** np.arange(1, 4))
# The cubic term is the error estimate. With this weight the reference runs err by a fraction of rtol.
_ERROR_WEIGHT = 1 / 40
# The x⁴ term of the quartic through the change of y at the start and at the stages, as a sum over the stages.
_QUARTIC_TERM = np.linalg.inv(_NODES[:, None] ** np.arange(1, 5))[-1]
_MOTION_WEIGHT = 1 / 40

Vector = Any  # a pytree of arrays


class Space(Protocol):
    def apply(self, matrices: Float[Array, "term n n batch"], vectors: Vector) -> Vector:
        """The sum of matrix times vector over the terms, which are stacked along the first axis."""


class Taken(NamedTuple):
    change: Vector  # of y over the step
    error: Vector
    slope: Vector  # F at the step's end
    known: Vector  # for `change_at`
    notes: Any  # of the last stage


def accurate_phase(rtol: Array) -> Array:
    """How far a wave may turn or decay in a step that must follow it, but whose error cannot see it."""
    return _ACCURATE_PHASE * rtol ** (1 / ERROR_ORDER)


def uniform_stiffness(least: Array, largest: Array) -> Array:
    """The one factor of L that best stands for a stiffness which varies over the box."""
    return jnp.maximum((least + largest) / 2, LEAST_STIFFNESS * largest)


def exponential_step(
    evaluate: Callable[[Array, Vector], tuple[Vector, Any]],
    first: tuple[Vector, Any],
    L: Matrices,
    space: Space,
    h: Array,
    for_derivative: bool = False,
) -> Taken:
    """`evaluate(x, change)` gives F at y + change, and any notes. `first` is the same for the start.

    Where L is the whole of F, a step is exact however far y moves in it. Its derivative by a parameter is
    not, since L is held fixed, and the change of Ly falls to the polynomial. So `for_derivative`, the error
    is at least what a cubic misses of the motion of y itself.
    """
    phis = _phis_at_nodes(h * L)
    powers = np.append(_NODES, 1)[:, None] ** ORDERS[1:]
    weights = h * _weights(jnp.concatenate([phis, phis[-1:]]), _POLYNOMIALS * powers[..., None])

    slope, notes = first

    # A loop and not four calls, so that `evaluate` is compiled once. Reverse mode computes each stage again,
    # which is less to compile and to store than to keep all that it makes.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def stage(carry: tuple[Vector, Vector, Any], given: tuple[Array, Array, Array]) -> tuple[Any, None]:
        (known, change, _), (place, x, weights) = carry, given
        F, notes = evaluate(x, change)
        remainder = jax.tree.map(lambda F, F0, stiff: F - F0 - stiff, F, slope, _times(space, L, change))
        known = jax.tree.map(
            lambda known, new: jax.lax.dynamic_update_index_in_dim(known, new, place, 0), known, remainder
        )
        return (known, space.apply(weights, known), notes), None

    known = jax.tree.map(lambda F: jnp.pad(F[None], [(0, KNOWN - 1)] + [(0, 0)] * F.ndim), slope)
    start = known, _times(space, weights[0, 0], slope), notes
    (known, change, notes), _ = jax.lax.scan(stage, start, (_PLACES, _NODES.astype(L.dtype), weights[1:]))

    cubic = (_ERROR_WEIGHT * _POLYNOMIALS[-1, 3]).tolist()
    term = jax.tree.map(lambda known: sum(cubic[j] * known[j] for j in range(1, KNOWN)), known)
    error = _times(space, h * phis[-1, 1], kept(term))
    if for_derivative:
        error = _at_least_motion(*jax.lax.stop_gradient((error, space, phis, h, known)))
    last = jax.tree.map(lambda known, stiff: known[0] + known[1] + stiff, known, _times(space, L, change))
    return Taken(change, kept(error), kept(last), known, notes)


def _at_least_motion(error: Vector, space: Space, phis: Array, h: Array, known: Vector) -> Vector:
    polynomials = _POLYNOMIALS[-1:] * (_NODES[:, None] ** ORDERS[1:])[..., None]
    shares = (_MOTION_WEIGHT * _QUARTIC_TERM).astype(h.dtype)
    motion = space.apply(h * jnp.tensordot(shares, _weights(phis, polynomials), 1), known)

    def size(vector: Vector) -> Array:
        return sum((part.real**2 + part.imag**2).sum() for part in jax.tree.leaves(vector))  # type: ignore[return-value]

    return jax.tree.map(functools.partial(jnp.where, size(motion) > size(error)), motion, error)


@jax.custom_jvp
def change_at(x: Array, powers: Powers, space: Space, h: Array, known: Vector) -> Vector:
    """The change of y up to the fraction `x` of a step. Its error is of the same order as at the end.

    `powers` are those of hL.
    """
    return kept(space.apply(_weights_at(x, powers, h), known))


@change_at.defjvp
def _change_at_jvp(primals: tuple, tangents: tuple) -> tuple[Vector, Vector]:
    # Left to itself, reverse mode would first find the derivative by each entry of the tables.
    x, powers, space, h, known = primals
    weights, slopes = jax.jvp(lambda x: _weights_at(x, powers, h), (x,), (jnp.ones_like(x),))
    rate, moved = kept(space.apply(slopes, known)), space.apply(weights, tangents[-1])
    tangent = jax.tree.map(lambda moved, rate: moved + tangents[0] * rate, moved, rate)
    return kept(space.apply(weights, known)), kept(tangent)


def _weights_at(x: Array, powers: Powers, h: Array) -> Array:
    powers, h = jax.lax.stop_gradient((powers, h))
    return h * _weights(phi_integrals(powers, x)[None], _POLYNOMIALS[-1:])[0]


def _times(space: Space, matrices: Matrices, vector: Vector) -> Vector:
    return space.apply(matrices[None], jax.tree.map(lambda part: part[None], vector))


def _weights(integrals: Array, polynomials: np.ndarray) -> Float[Array, "polynomial known n n batch"]:
    """For each polynomial, the matrices that turn `known` into the change of y over h."""
    rows = polynomials.astype(integrals.dtype)[..., None, None, None]
    terms = [factorial * rows[:, k] * integrals[:, k + 1, None] for k, factorial in enumerate((1, 1, 2, 6))]
    return sum(terms[1:], terms[0])


def _phis_at_nodes(Z: Matrices) -> Float[Array, "stage 5 n n batch"]:
    def add(found: Array, given: tuple[Any, Any]) -> tuple[Array, None]:
        (one, other, both), rule = given
        first, second = (jax.lax.dynamic_index_in_dim(found, place, 0, False) for place in (one, other))
        return jax.lax.dynamic_update_index_in_dim(found, phis_of_sum(first, second, rule), both, 0), None

    order = [*_STAGES, *sorted({part for pair in _SUMS for part in pair} - {*_STAGES})]
    places = np.array([[order.index(part) for part in (a, b, a + b)] for a, b in _SUMS], np.uint32)
    rules = np.array([sum_rule(a / (a + b)) for a, b in _SUMS], Z.dtype)
    first = phi_functions(powers_of(Z), 1 / _PARTS)
    found = jnp.broadcast_to(first, (len(order), *first.shape))
    return jax.lax.scan(add, found, (places, rules))[0][: len(_STAGES)]
