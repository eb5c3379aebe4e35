"""One step of the explicit Runge-Kutta pair of orders 5 and 4 of Dormand and Prince. No physics.

The last stage is the slope at the step's end, and serves as the first of the next step. Within a step a
quartic interpolates to fourth order (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from pba_hydro.spectral.transforms import times

ERROR_ORDER = 5
STABILITY_LIMIT = 3.2  # on the size of a step times the fastest rate of decay
STAGES = 7

_WEIGHTS = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_QUARTIC = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)

Slopes = Complex[Array, "stage ..."]


def take_step(
    slope_at: Callable[[Array, Array], tuple[Array, Array]], y: Array, slope: Array, size: Array
) -> tuple[Array, Array, Slopes, Array]:
    """`y` at the step's end, its error, the slopes, and the extra at the end.

    `slope_at(fraction, y)` gives the slope at that fraction of the step, and any extra array.
    """

    def stage(slopes: Slopes, row: Any) -> tuple[Slopes, Array]:
        index, weights = row
        found, extra = jax.checkpoint(slope_at)(weights.sum(), y + _combined(size * weights, slopes))
        return jax.lax.dynamic_update_index_in_dim(slopes, found, index, 0), extra

    # A loop, so that `slope_at` is compiled once.
    first = jnp.broadcast_to(slope, (STAGES, *slope.shape))
    slopes, extras = jax.lax.scan(stage, first, (np.arange(1, STAGES), _WEIGHTS))
    return y + _combined(size * _WEIGHTS[-1], slopes), _combined(size * _ERROR, slopes), slopes, extras[-1]


def interpolated(y: Array, slopes: Slopes, size: Array, x: Array) -> Array:
    """At the fraction `x` of a step from `y`."""
    first, *_, last = np.eye(STAGES)
    cubic = x**2 * (3 - 2 * x) * _WEIGHTS[-1] + x * (1 - x) * ((1 - x) * first - x * last)
    return y + _combined(size * (cubic + (x * (1 - x)) ** 2 * _QUARTIC), slopes)


def _combined(weights: Array, slopes: Slopes) -> Array:
    return sum((times(weights[i], slopes[i]) for i in range(1, STAGES)), times(weights[0], slopes[0]))
