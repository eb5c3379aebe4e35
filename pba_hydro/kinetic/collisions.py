"""The collision term in the Hermite basis, Q(a, a) = (1 − p) gain − loss, by exact quadrature.

With u = (c1 + c2)/√2 and v = (c1 − c2)/√2, a collision keeps u and turns v. That rotation of (c1, c2) maps
He_β(c1) He_γ(c2) to a sum of He_μ(u) He_ν(v) with μ + ν = β + γ, so only integrals over v are left.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pba_hydro.kinetic.hermite import Basis, hermite_basis
from pba_hydro.theory.models import CollisionRule

_ROUNDING = 1e-11  # an entry of the tensor that is smaller than this is zero


class Block(NamedTuple):
    """The components of Q that have one parity in each direction. Only pairs of that parity feed them.

    Component `rows[i]` of the gain is Σ_j gain[i, j] a[first[j]] a[second[j]], and likewise for the loss.
    """

    rows: np.ndarray
    first: np.ndarray
    second: np.ndarray
    gain: np.ndarray
    loss: np.ndarray


@functools.cache
def collision_blocks(rule: CollisionRule, dim: int, order: int) -> tuple[Block, ...]:
    """Each pair comes once. Those that feed nothing are left out, as are those of degree 1, where a = 0."""
    basis, products = hermite_basis(dim, order), hermite_basis(dim, 2 * order)
    relative, rotation = _relative_integrals(rule, basis, products), _rotation(order)
    parity = (basis.indices % 2) @ 2 ** np.arange(dim)
    used = np.flatnonzero(basis.degrees != 1)
    pairs = used[np.array(np.triu_indices(len(used)))]

    blocks = []
    for kind in range(2**dim):
        rows = np.flatnonzero(parity == kind)
        first, second = pairs[:, parity[pairs[0]] ^ parity[pairs[1]] == kind]
        alpha, beta, gamma = basis.indices[rows], basis.indices[first], basis.indices[second]
        tensor = np.zeros((2, len(rows), len(first)))
        # Exchanging the particles reverses v. So terms of odd ν cancel, and the rest count twice.
        for mu in basis.indices[basis.degrees % 2 == basis.degrees[rows[0]] % 2]:
            holds_mu = (alpha >= mu).all(axis=1)
            kappa, nu = basis.place(alpha[holds_mu] - mu), products.place(beta + gamma - mu)
            weights = np.outer(rotation[alpha[holds_mu], 0, mu].prod(1), rotation[beta, gamma, mu].prod(1))
            tensor[:, holds_mu] += weights * relative[:, kappa[:, None], nu]
        tensor *= np.where(first == second, 1, 2)
        tensor[np.abs(tensor) < _ROUNDING] = 0
        feeds = tensor.any(axis=(0, 1))
        blocks.append(Block(rows, first[feeds], second[feeds], *tensor[:, :, feeds]))
    return tuple(blocks)


def _rotation(order: int) -> np.ndarray:
    """[b, g, m] is the weight of He_m(u) He_(b+g−m)(v) in He_b(c1) He_g(c2), along one direction."""
    table = np.zeros((order + 1, order + 1, 2 * order + 1))
    for b, g in np.ndindex(order + 1, order + 1):
        # The polynomials rotate as their leading terms do, (u + v)^b (u − v)^g.
        m = np.arange(b + g + 1)
        powers = np.convolve(special.binom(b, m[: b + 1]), special.binom(g, m[: g + 1]) * (-1) ** m[g::-1])
        norms = special.binom(b + g, b) / special.binom(b + g, m) / 2 ** (b + g)
        table[b, g, m] = powers * np.sqrt(norms)
    return table


def _relative_integrals(rule: CollisionRule, basis: Basis, products: Basis) -> np.ndarray:
    """[0, κ, ν] is ∫ φ(v) K He_ν(v) ⟨He_κ(v′)⟩ dv, with v′ the value after a collision. [1] has v for v′."""
    d, degree = basis.dim, basis.order + products.order
    directions, shares = _sphere(d, degree)
    energies, weights = special.roots_genlaguerre(degree // 4 + 1, (d + rule.speed_power) / 2 - 1)  # v²/2
    rates = rule.prefactor * 2**rule.speed_power * weights / math.gamma(d / 2)
    v = directions[:, None] * np.sqrt(2 * energies)[:, None]
    before = basis.values(v)
    after = before @ (shares[:, None] * _deflection(rule, d, basis.order, directions.T @ directions))
    partners = (products.values(v) * np.outer(rates, shares)).reshape(products.size, -1)
    return np.stack([after, before]).reshape(2, basis.size, -1) @ partners.T


def _sphere(d: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors and weights that average a polynomial of up to `degree` exactly."""
    azimuth = 2 * np.pi * np.arange(degree + 1) / (degree + 1)
    z, weights = special.roots_legendre(degree // 2 + 1) if d == 3 else (np.zeros(1), np.ones(1))
    across = np.sqrt(1 - z**2)
    vectors = [np.outer(across, np.cos(azimuth)), np.outer(across, np.sin(azimuth)), np.outer(z, azimuth**0)]
    return np.reshape(vectors[:d], (d, -1)), np.repeat(weights / weights.sum(), degree + 1) / (degree + 1)


def _deflection(rule: CollisionRule, d: int, degree: int, cosine: np.ndarray) -> np.ndarray:
    """The density of turning v by the angle of `cosine`, as far as polynomials of up to `degree` can tell.

    A collision multiplies each harmonic of order l by the mean of its zonal polynomial (Funk-Hecke).
    """
    zonal = special.eval_legendre if d == 3 else special.eval_chebyt
    turns, weights = special.roots_jacobi(degree // 2 + 1, (rule.angle_power - 1) / 2, (d - 3) / 2)
    density = np.ones_like(cosine)
    for ell in range(1, degree + 1):
        harmonics = 2 * ell + 1 if d == 3 else 2
        density += harmonics * np.average(zonal(ell, turns), weights=weights) * zonal(ell, cosine)
    return density
