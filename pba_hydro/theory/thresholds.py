"""Wavenumbers at which the linear modes change character."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pba_hydro.harness.arrays import array_module, is_traced
from pba_hydro.harness.compiling import compiled
from pba_hydro.theory.dispersion import MatrixTerms, characteristic_polynomial, matrix_terms, shear_damping
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.guards import guarded, safe_sqrt
from pba_hydro.theory.plain import compiled_if_traced
from pba_hydro.theory.polynomials import negative_intervals
from pba_hydro.theory.printing import described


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


def thresholds(gas: Gas) -> Thresholds:
    """The wavenumbers that bound the instabilities and the onset of sound.

    All are 0 at p = 0 and for Maxwell particles. They can be differentiated, except that k_perp ∝ √p has
    no derivative at p = 0, where 0 is returned.
    """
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


def _discriminant(a: Array, b: Array, c: Array) -> Array:
    """Negative where s³ + a s² + b s + c has a complex pair."""
    times = jnp.convolve
    ab = times(a, b)
    cubes = times(times(a, a), times(a, c)) + times(b, times(b, b))
    return times(ab, ab + 18 * c) - 4 * cubes - 27 * times(c, c)
