"""Roots of real polynomials, with derivatives of any order. Coefficients go by falling power."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from pba_hydro.theory.guards import guarded, safe_reciprocal, safe_sqrt

_SEARCH_RANGE = (1e-30, 1e30)
_BISECTIONS = 64


@jax.custom_jvp
def as_root(polynomial: Float[Array, " terms"], root: Array) -> Array:
    """`root`, with the derivatives that it has as a simple root of `polynomial`."""
    return root


@as_root.defjvp
def _as_root_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    polynomial, _ = primals
    root = as_root(*primals)
    slope = jnp.polyval(jnp.polyder(polynomial), root)
    powers = jnp.stack([root**n for n in reversed(range(len(polynomial)))], axis=-1)
    return root, -(powers @ tangents[0]) * safe_reciprocal(slope)


def product(a: Array, b: Array) -> Array:
    """Of two short polynomials. `jnp.convolve` takes seconds when both are batched by the thousand."""
    return jnp.stack([jnp.pad(a[i] * b, (i, len(a) - 1 - i)) for i in range(len(a))]).sum(axis=0)


def cubic_roots(a: Array, b: Array, c: Array) -> Complex[Array, "3"]:
    """Roots of s³ + a s² + b s + c by falling real part; of a complex pair, the upper one comes first.

    The cubic is split into its most isolated real root and a quadratic. Both factors stay smooth where
    the other two roots meet, which is where the derivatives of an eigensolver are NaN.
    """
    cubic = jnp.stack([jnp.ones_like(a), a, b, c])
    lone = as_root(cubic, _isolated_root(jax.lax.stop_gradient(cubic)))

    # Divide the lone root out from whichever end of the polynomial avoids cancellation.
    dominant = jnp.abs(lone) > jnp.cbrt(jnp.abs(c))
    others = jnp.where(dominant, -c * safe_reciprocal(lone), b + lone * (a + lone))
    centre = jnp.where(dominant, (b - others) * safe_reciprocal(lone), -a - lone) / 2

    discriminant = centre**2 - others
    outer = centre + jnp.where(centre < 0, -1, 1) * safe_sqrt(discriminant)
    inner = guarded(lambda x: others / x, outer, discriminant > 0, centre)
    frequency = safe_sqrt(-discriminant)
    upper = jax.lax.complex(jnp.where(centre < 0, inner, outer), frequency)
    lower = jax.lax.complex(jnp.where(centre < 0, outer, inner), 0 - frequency)
    return jnp.where(lone > centre, jnp.stack([lone, upper, lower]), jnp.stack([upper, lower, lone]))


def _isolated_root(cubic: Float[Array, "4"]) -> Array:
    """The real root furthest from the mean of all three, by Viète's formulas and Newton's method."""
    _, a, b, c = cubic
    scale = jnp.abs(a) + jnp.sqrt(jnp.abs(b)) + jnp.cbrt(jnp.abs(c))
    unit = safe_reciprocal(scale)
    a, b, c = a * unit, b * unit * unit, c * unit * unit * unit
    Q, R = (a**2 - 3 * b) / 9, (2 * a**3 - 9 * a * b + 27 * c) / 54
    of_three = 2 * jnp.sqrt(Q) * jnp.cos(jnp.arccos(jnp.minimum(jnp.abs(R) / Q**1.5, 1)) / 3)
    cardano = jnp.cbrt(jnp.abs(R) + safe_sqrt(R**2 - Q**3))
    distance = jnp.where(R**2 < Q**3, of_three, cardano + Q * safe_reciprocal(cardano))
    root = jnp.where(R < 0, distance, -distance) - a / 3
    for _ in range(2):
        root -= (((root + a) * root + b) * root + c) * safe_reciprocal((3 * root + 2 * a) * root + b)
    return root * scale


def negative_intervals(polynomial: Float[Array, " terms"]) -> tuple[Array, Array]:
    """Where on x > 0 a polynomial is negative: the rising starts and ends, each padded with NaN.

    A start may be 0 and an end infinite. No interval is missed, however narrow: a polynomial is monotonic
    between the roots of its derivative, so these bracket its own, from the highest derivative down.
    """
    known = jax.lax.stop_gradient(polynomial)
    degree = len(polynomial) - 1
    derivatives = jnp.stack([jnp.pad(jnp.polyder(known, n), (n, 0)) for n in reversed(range(degree))])
    smallest, largest = (jnp.full(1, limit, known.dtype) for limit in _SEARCH_RANGE)

    def refine(turning_points: Array, current: Array) -> tuple[Array, tuple[Array, Array]]:
        low = jnp.concatenate([smallest, turning_points[:-1]])
        high = jnp.concatenate([turning_points[:-1], largest])
        starts_negative, ends_negative = (jnp.polyval(current, x) < 0 for x in (low, high))

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = jnp.sqrt(bracket[0]) * jnp.sqrt(bracket[1])
            before_root = (jnp.polyval(current, middle) < 0) == starts_negative
            return jnp.where(before_root, middle, bracket[0]), jnp.where(before_root, bracket[1], middle)

        _, roots = jax.lax.fori_loop(0, _BISECTIONS, halve, (low, high))
        return roots, (starts_negative, ends_negative)

    roots, signs = jax.lax.scan(refine, jnp.repeat(largest, degree), derivatives)
    before, after = (sign[-1] for sign in signs)
    roots = as_root(polynomial, jnp.where(before != after, roots, 1.0))
    starts = jnp.append(jnp.where(~before & after, roots, jnp.nan), jnp.where(before[0], 0.0, jnp.nan))
    ends = jnp.append(jnp.where(before & ~after, roots, jnp.nan), jnp.where(after[-1], jnp.inf, jnp.nan))
    return jnp.sort(starts), jnp.sort(ends)
