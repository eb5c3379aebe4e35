"""Wavenumbers at which the linear modes change character."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pba_hydro.harness.arguments import flag
from pba_hydro.harness.arrays import array_module, is_traced
from pba_hydro.harness.compiling import compiled
from pba_hydro.theory.boltzmann import KineticWaves, kinetic_waves, longitudinal_reach
from pba_hydro.theory.dispersion import (
    MatrixTerms,
    characteristic_polynomial,
    kinetic_terms,
    matrix_terms,
    shear_damping,
)
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import guarded, safe_reciprocal, safe_sqrt
from pba_hydro.theory.plain import compiled_if_traced
from pba_hydro.theory.polynomials import negative_intervals
from pba_hydro.theory.printing import described

# The kinetic k_parallel and k_p are sought among this many wavenumbers, up to this multiple of p.
_SEARCH_POINTS, _SEARCH_END = 4096, 4.0
_BISECTIONS = 48


class Thresholds(NamedTuple):
    """Wavenumbers, in current inverse mean free paths.

    Attributes:
        k_perp: the shear mode grows below it.
        k_parallel: the largest k with a growing longitudinal mode.
        k_p: the smallest k at which sound propagates, that is, with a complex pair of rates.
    """

    k_perp: Array
    k_parallel: Array
    k_p: Array

    def __repr__(self) -> str:
        return described("Thresholds", self._asdict())


def thresholds(gas: Gas, *, kinetic: bool = False) -> Thresholds:
    """The wavenumbers that bound the instabilities and the onset of sound.

    All are 0 at p = 0 and for Maxwell particles. They can be differentiated, except that k_perp ∝ √p has
    no derivative at p = 0, where 0 is returned.

    With `kinetic=True` they are those of the Boltzmann equation. One that lies beyond the reach of
    `growth_rates` is NaN.
    """
    if flag("kinetic", kinetic):
        return _kinetic_thresholds(kinetic_waves(gas))
    return Thresholds(_shear_threshold(gas), *_longitudinal_thresholds(matrix_terms(gas), gas.p))


def shear_threshold(gas: Gas) -> Array:
    drive, damping = 2 * gas.p * gas.coefficients.xi_T, shear_damping(gas)
    threshold = guarded(lambda damping: safe_sqrt(drive / damping), damping, drive > 0)
    return array_module(damping).where(damping < 0, np.inf, threshold)


_shear_threshold = compiled_if_traced(shear_threshold)


def propagation_gaps(gas: Gas) -> list[tuple[float, float]]:
    """The intervals (k_low, k_high) above k_p in which sound stops and after which it resumes.

    The overdamped range that extends to infinite k is not a gap. The length of the list depends on the
    gas, so this function cannot be traced.
    """
    if is_traced(gas):
        raise ValueError("propagation_gaps returns a list, so gas must be built outside jit, vmap and grad")
    starts, ends = np.sqrt(_propagating_intervals(matrix_terms(gas), gas.p))
    return [(float(low), float(high)) for low, high in zip(ends, starts[1:], strict=False) if high > low]


@compiled
def _longitudinal_thresholds(terms: MatrixTerms, p: Array) -> tuple[Array, Array]:
    # k_parallel and k_p vanish like p, so they are found in units of p, which keeps their slopes at p = 0.
    in_units_of_p = terms._replace(diffusion=p * terms.diffusion)
    elastic = terms._replace(decay=0 * terms.decay)
    both = jax.tree.map(lambda *term: jnp.stack(term), in_units_of_p, elastic)
    squared = jax.vmap(_squared_thresholds)(both)
    slopes, at_zero = guarded(safe_sqrt, squared, ~jnp.isinf(squared))
    unbounded = jnp.isinf(jnp.where(p > 0, squared[0], squared[1]))
    k_parallel, k_p = jnp.where(unbounded, jnp.inf, p * slopes + jnp.where(p > 0, 0, at_zero))
    return k_parallel, k_p


@compiled
def _kinetic_thresholds(waves: KineticWaves) -> Thresholds:
    def cubic(q: Array) -> list[Array]:
        """In units of p, as above, at k = p q."""
        terms = kinetic_terms(waves, (waves.p * q) ** 2)
        polynomials = characteristic_polynomial(terms._replace(diffusion=waves.p * terms.diffusion))
        return [jnp.polyval(polynomial, q**2) for polynomial in polynomials]

    def stability(q: Array) -> Array:
        a, b, c = cubic(q)
        tests = jnp.stack([a, c, a * b - c])
        return tests[jnp.argmin(tests)]  # the derivative of `min` is NaN if XLA rounds it in two ways

    def discriminant(q: Array) -> Array:
        a, b, c = cubic(q)
        return _discriminant(a, b, c, jnp.multiply)

    p = jax.lax.stop_gradient(waves.p)
    q = jnp.minimum(longitudinal_reach(p) / p, _SEARCH_END) * jnp.linspace(0, 1, _SEARCH_POINTS + 1)[1:]
    q_parallel = _first_negative(stability, q[::-1], at_once=jnp.nan, never=0)
    q_p = _first_negative(discriminant, q, at_once=0, never=jnp.nan)
    return Thresholds(waves.shear_threshold(), waves.p * q_parallel, waves.p * q_p)


def _first_negative(function: Callable[[Array], Array], x: Array, at_once: float, never: float) -> Array:
    """The root at which `function` first turns negative along `x`, or the given value if there is none."""
    negative = jax.vmap(function)(x) < 0
    first = jnp.maximum(jnp.argmax(negative), 1)

    def bisect(function: Callable[[Array], Array], before: Array) -> Array:
        def halve(count: Array, before: Array) -> Array:
            middle = before + (x[first] - x[first - 1]) * 0.5 ** (count + 1)
            return jnp.where(function(middle) < 0, before, middle)

        return jax.lax.fori_loop(0, _BISECTIONS, halve, before)

    root = jax.lax.custom_root(function, x[first - 1], bisect, lambda g, y: y * safe_reciprocal(g(1.0)))
    return root * jnp.where(negative[0], at_once, jnp.where(negative.any(), 1, never))


@compiled
def _propagating_intervals(terms: MatrixTerms, p: Array) -> tuple[Array, Array]:
    cubic = characteristic_polynomial(terms._replace(decay=p * terms.decay))
    return negative_intervals(_discriminant(*cubic))


def _squared_thresholds(terms: MatrixTerms) -> Array:
    a, b, c = characteristic_polynomial(terms)
    # Routh and Hurwitz: a mode grows where one of the first three is negative.
    tests = [a, c, jnp.convolve(a, b) - c, _discriminant(a, b, c)]
    padded = jnp.stack([jnp.pad(test, (len(tests[-1]) - len(test), 0)) for test in tests])
    starts, ends = jax.vmap(negative_intervals)(padded)
    last_growing = jnp.max(jnp.where(jnp.isnan(ends[:3]), 0, ends[:3]))
    first_complex = jnp.where(jnp.isnan(starts[3, 0]), jnp.inf, starts[3, 0])
    return jnp.where(jnp.isnan(padded).any(), jnp.nan, jnp.stack([last_growing, first_complex]))


def _discriminant(a: Array, b: Array, c: Array, times: Callable[..., Array] = jnp.convolve) -> Array:
    """Negative where s³ + a s² + b s + c has a complex pair."""
    ab = times(a, b)
    cubes = times(times(a, a), times(a, c)) + times(b, times(b, b))
    return times(ab, ab + 18 * c) - 4 * cubes - 27 * times(c, c)
