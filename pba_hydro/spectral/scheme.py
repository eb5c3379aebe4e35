"""One step of a fourth-order exponential Runge-Kutta scheme, with an error estimate. No physics.

The stages are Krogstad's (J. Comput. Phys. 203, 72, 2005). With F = h·∂y/∂τ and any matrix Z, they fit
a parabola in time to the remainder F − Zy, and integrate the rest exactly. The order holds for every Z,
and the step is stable where Z is near the stiff part of ∂F/∂y. A fifth evaluation, at a quarter of the
step, measures how far the remainder is from that parabola.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array

ERROR_ORDER = 4  # the estimate is O(h⁴), the error of a step O(h⁵)
_NODES = (0.0, 0.5, 0.5, 1.0, 0.25)

Blocks = list[Array]


class StiffBlock(Protocol):
    """One diagonal block of Z."""

    def times(self, vector: Array) -> Array:
        """Z · vector."""

    def phi(self, order: int, fraction: float, vector: Array) -> Array:
        """φ_order(fraction · Z) · vector, for a fraction of 1/4, 1/2 or 1."""


def exponential_step(
    slope: Callable[[Array, Blocks], Blocks], stiff: Sequence[StiffBlock], zero: Blocks
) -> tuple[Blocks, Blocks]:
    """The change of y over the step, and its error.

    Vectors are lists with one array for each block of `stiff`, and `zero` is the null vector.
    `slope(fraction, change)` gives F at that fraction of the step and at y + change.
    """

    def on_blocks(formula: Callable[[StiffBlock, Array], Array]) -> Callable[[Blocks], Blocks]:
        return lambda known: [formula(Z, part) for Z, part in zip(stiff, known, strict=True)]

    def remainders(known: Blocks, slopes: Blocks, change: Blocks) -> Blocks:
        return [
            F - part[0] - Z.times(dy) for Z, part, F, dy in zip(stiff, known, slopes, change, strict=True)
        ]

    # A loop and not five calls, so that `slope` is compiled once. Each turn files the slope of the turn
    # before: fused with the transforms' last operations, that would take several times as long.
    def stage(
        carry: tuple[Blocks, Blocks, Blocks], index: Array
    ) -> tuple[tuple[Blocks, Blocks, Blocks], None]:
        known = [
            jax.lax.dynamic_update_index_in_dim(part, remainder, jnp.maximum(index - 1, 0), 0)
            for part, remainder in zip(carry[0], remainders(*carry), strict=True)
        ]
        change = jax.lax.switch(index, [on_blocks(formula) for formula in _STAGE_CHANGES], known)
        return (known, slope(jnp.array(_NODES)[index], change), change), None

    nothing = [jnp.broadcast_to(part, (len(_NODES) - 1, *part.shape)) for part in zero]
    (known, *probe), _ = jax.lax.scan(stage, (nothing, zero, zero), jnp.arange(len(_NODES)))
    error = [_error(*parts) for parts in zip(stiff, known, remainders(known, *probe), strict=True)]
    return on_blocks(lambda Z, known: _change_at(1.0, Z, known))(known), error


# Below, `known` holds F at the start, then each later stage's remainder less that of the start.
_STAGE_CHANGES = (
    lambda Z, known: jnp.zeros_like(known[0]),
    lambda Z, known: Z.phi(1, 0.5, known[0]) / 2,
    lambda Z, known: Z.phi(1, 0.5, known[0]) / 2 + Z.phi(2, 0.5, known[1]),
    lambda Z, known: Z.phi(1, 1.0, known[0]) + 2 * Z.phi(2, 1.0, known[2]),
    lambda Z, known: _change_at(_NODES[4], Z, known),
)


def _parabola(known: Array) -> tuple[Array, Array]:
    middle = 2 * (known[1] + known[2])
    return middle - known[3], 2 * known[3] - middle


def _change_at(x: float, Z: StiffBlock, known: Array) -> Array:
    linear, quadratic = _parabola(known)
    return x * Z.phi(1, x, known[0]) + x**2 * Z.phi(2, x, linear) + 2 * x**3 * Z.phi(3, x, quadratic)


def _error(Z: StiffBlock, known: Array, probe: Array) -> Array:
    linear, quadratic = _parabola(known)
    return Z.phi(1, 1.0, probe - _NODES[4] * linear - _NODES[4] ** 2 * quadratic)
