"""The Boltzmann equation projected on Sonine polynomials, by exact Gauss quadrature.

Velocities are in units of √T. The basis function (l, n) is the unit Gaussian times a Laguerre polynomial
of degree n in c²/2 times the solid harmonic of order l about the x axis, normalised to 1. Nothing here
depends on p, so it is computed once, in NumPy.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pba_hydro.theory.models import CollisionRule


class Projection(NamedTuple):
    """Operators on the coefficients of a distribution, listed by harmonic l and then by degree n.

    Attributes:
        harmonic, degree: the l and n of each basis function.
        scattering, loss: [i, j, m] is moment i of the elastic collision term, and of its loss part alone,
            for basis function j colliding with the isotropic function m, and m with j.
        dilation: the operator ∇·(c f) in velocity space.
        streaming: multiplication by c_x.
        temperature_power: the collision rate at a given relative speed goes as this power of the local T.
    """

    harmonic: np.ndarray
    degree: np.ndarray
    scattering: np.ndarray
    loss: np.ndarray
    dilation: np.ndarray
    streaming: np.ndarray
    temperature_power: float


@functools.cache
def project(rule: CollisionRule, d: int, sizes: tuple[int, ...], isotropic_terms: int) -> Projection:
    """The operators with sizes[l] functions for each l, and collision partners of `isotropic_terms`.

    The quadrature is exact if no function has a higher degree in c than the last isotropic one.
    """
    harmonic = np.repeat(np.arange(len(sizes)), sizes)
    degree = np.concatenate([np.arange(size) for size in sizes])
    scattering, loss = _collision_tensors(rule, d, sizes, isotropic_terms)

    alpha = harmonic + d / 2 - 1
    dilation = np.diag(2 * np.sqrt(degree * (degree + alpha))[1:], -1) - np.diag(2 * degree + harmonic)

    cosine = times_cosine(d, len(sizes) + 1)
    angular = np.sqrt(np.diag(cosine, 1) * np.diag(cosine, -1))[harmonic]
    next_harmonic = harmonic[:, None] == harmonic + 1
    same_degree, lower_degree = degree[:, None] == degree, degree[:, None] == degree - 1
    radial = same_degree * np.sqrt(2 * (degree + alpha + 1)) - lower_degree * np.sqrt(2 * degree)
    upward = next_harmonic * angular * radial
    return Projection(
        harmonic, degree, scattering, loss, dilation, upward + upward.T, (1 - rule.speed_power) / 2
    )


def times_cosine(d: int, count: int) -> np.ndarray:
    """Multiplication by c_x/|c|, on the first `count` harmonics Y_l, which are 1 along x."""
    ell = np.arange(1, count)
    down = ell / (2 * ell + d - 2)
    return np.diag(down, 1) + np.diag(np.append(1, 1 - down[:-1]), -1)


def _collision_tensors(
    rule: CollisionRule, d: int, sizes: tuple[int, ...], isotropic_terms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Summing over the harmonics of one l makes the integrands isotropic, so g can lie along one axis.

    Vectors are then (along g, across g in the plane of the centre of mass velocity G).
    """
    top_degree = sizes[0] - 1
    weight, centre, half_speed = _pair_quadrature(rule, d, 2 * top_degree + isotropic_terms - 1)
    along = np.array([[1.0], [0.0]])
    first, second = centre + half_speed * along, centre - half_speed * along
    mean_square, first_square = (centre**2).sum(0) + half_speed**2, (first**2).sum(0)

    def moments(direction: np.ndarray) -> list[np.ndarray]:
        """Test functions at G ± g'/2 for g' along `direction`, coupled to the harmonics of `first`."""
        shift = half_speed * direction[:, None]
        totals = [np.zeros((size, len(weight))) for size in sizes]
        for sign in (1, -1):
            square = mean_square + 2 * sign * (centre * shift).sum(0)
            dot = ((centre + sign * shift) * first).sum(0)
            for ell, coupling in enumerate(_couplings(d, len(sizes), dot, square * first_square)):
                totals[ell] += coupling * _radial(ell, d, sizes[ell], square)
        return totals

    before = moments(along[:, 0])
    change = [-moment for moment in before]
    for probability, direction in _deflections(rule, d, top_degree):
        for total, moment in zip(change, moments(direction), strict=True):
            total += probability * moment

    waves = [weight * _radial(ell, d, size, first_square) for ell, size in enumerate(sizes)]
    partners = _radial(0, d, isotropic_terms, (second**2).sum(0))

    def integrate(tests: list[np.ndarray]) -> np.ndarray:
        blocks = [
            [(test * partner) @ wave.T for test, wave in zip(tests, waves, strict=True)]
            for partner in partners
        ]
        return np.stack([linalg.block_diag(*block) for block in blocks], axis=-1)

    return integrate(change), integrate(before)


def _couplings(d: int, count: int, dot: np.ndarray, squares: np.ndarray) -> list[np.ndarray]:
    """For each l, the mean of Y(a) Y(b) over its solid harmonics, from a·b and a²b²."""
    means = [np.ones_like(dot), dot / d]
    for ell in range(1, count - 1):
        rise = 2 * ell + d - 2
        means.append(
            (rise * dot * means[-1] - ell / rise * squares * means[-2]) / ((rise - ell) * (rise + 2))
        )
    return means[:count]


def _pair_quadrature(rule: CollisionRule, d: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, G and |g|/2 for colliding Gaussian pairs, exact to `degree` in squared velocities."""
    along, along_weight = special.roots_hermite(degree + 1)
    across, across_weight = special.roots_genlaguerre(degree // 2 + 1, (d - 3) / 2)
    relative, relative_weight = special.roots_genlaguerre(degree // 2 + 1, (d + rule.speed_power) / 2 - 1)
    norm = math.sqrt(math.pi) * math.gamma((d - 1) / 2) * math.gamma(d / 2)
    weight = np.einsum("a,b,c->abc", along_weight, across_weight, relative_weight).ravel() / norm
    grid = np.array(np.meshgrid(along, np.sqrt(across), np.sqrt(relative), indexing="ij")).reshape(3, -1)
    return rule.prefactor * 2**rule.speed_power * weight, grid[:2], grid[2]


def _deflections(rule: CollisionRule, d: int, degree: int) -> list[tuple[float, np.ndarray]]:
    """Probabilities and in-plane components of the direction of g after a collision, exact to `degree`."""
    nodes = degree // 2 + 1
    cosines, weights = special.roots_jacobi(nodes, (rule.angle_power - 1) / 2, (d - 3) / 2)
    azimuths = special.roots_chebyt(nodes)[0] if d == 3 else np.array([-1.0, 1.0])
    return [
        (weight / (weights.sum() * len(azimuths)), np.array([cosine, math.sqrt(1 - cosine**2) * azimuth]))
        for cosine, weight in zip(cosines, weights, strict=True)
        for azimuth in azimuths
    ]


def _radial(ell: int, d: int, count: int, square: np.ndarray) -> np.ndarray:
    """The first `count` normalised Laguerre polynomials at c² = `square`.

    The recurrence gives them all for the price that SciPy asks for the last.
    """
    alpha, x = ell + d / 2 - 1, square / 2
    values = np.zeros((count + 1, len(x)))
    values[1] = 1
    for n in range(count - 1):
        lower, upper = math.sqrt(n * (n + alpha)), math.sqrt((n + 1) * (n + 1 + alpha))
        values[n + 2] = ((2 * n + 1 + alpha - x) * values[n + 1] - lower * values[n]) / upper
    return values[1:]
