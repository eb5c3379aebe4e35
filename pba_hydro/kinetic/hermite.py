"""The basis of velocity space: orthonormal products of Hermite polynomials, up to a total degree.

A distribution is φ(c) Σ a_α He_α(c), where φ is the unit Gaussian and α lists a degree for each direction.
The operators act on the first axis of an array of coefficients a, and drop what leaves the basis.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np


class Basis:
    """`indices` lists each α by rising degree: 0, then each e_i, then 2e_x and the rest of degree 2, …"""

    def __init__(self, dim: int, order: int) -> None:
        self.dim, self.order = dim, order
        listed = [alpha for alpha in itertools.product(range(order + 1), repeat=dim) if sum(alpha) <= order]
        self.indices = np.array(sorted(listed, key=lambda alpha: (-sum(alpha), alpha), reverse=True))
        self.degrees = self.indices.sum(axis=1)
        self.size = len(listed)
        self._places = np.zeros([order + 1] * dim, int)
        self._places[tuple(self.indices.T)] = np.arange(self.size)
        self._unit = np.eye(dim, dtype=int)
        self.diagonal = self.place(2 * self._unit)
        """Where the coefficients 2e_i are. Their sum measures the temperature."""

    def place(self, alpha: np.ndarray) -> np.ndarray:
        """Where each α is among the coefficients. One outside the basis gets some valid place."""
        return self._places[tuple(np.moveaxis(alpha.clip(0, self.order), -1, 0))]

    def raised(self, i: int, a: Any) -> Any:
        """P_i a, which is −∂/∂c_i of the distribution."""
        return self._shifted(a, -self._unit[i], self.indices[:, i])

    def times_velocity(self, i: int, a: Any) -> Any:
        """X_i a = (P_i + P_iᵀ) a, which is c_i times the distribution."""
        stays = self.degrees < self.order
        return self.raised(i, a) + self._shifted(a, self._unit[i], stays * (self.indices[:, i] + 1))

    def dilated(self, a: Any) -> Any:
        """Σ P_i X_i a, which is −∇·(c f) of the distribution f."""
        twice_raised = (
            self._shifted(a, -2 * e, n * (n - 1)) for e, n in zip(self._unit, self.indices.T, strict=True)
        )
        return sum(twice_raised, column(self.degrees, a) * a)

    def sonine_polynomials(self) -> np.ndarray:
        """Column n holds the coefficients of the normalised Laguerre polynomial of degree n in c²/2."""
        columns = [np.eye(self.size)[0]]
        for _ in range(self.order // 2):
            higher = -sum(self.raised(i, self.raised(i, columns[-1])) for i in range(self.dim))
            columns.append(higher / np.linalg.norm(higher))
        return np.transpose(columns)

    def values(self, c: np.ndarray) -> np.ndarray:
        """He_α at the velocities `c`, whose first axis is the direction."""
        lines = [np.ones_like(c), c]
        for n in range(1, self.order):
            lines.append((c * lines[n] - math.sqrt(n) * lines[n - 1]) / math.sqrt(n + 1))
        table = np.array(lines)
        return math.prod(table[self.indices[:, i], i] for i in range(self.dim))  # type: ignore[return-value]

    def _shifted(self, a: Any, shift: np.ndarray, squared_weights: np.ndarray) -> Any:
        return column(np.sqrt(squared_weights), a) * a[self.place(self.indices + shift)]


hermite_basis = functools.cache(Basis)


def column(weights: Any, a: Any) -> Any:
    """One weight for each coefficient, shaped to multiply `a`."""
    return weights.reshape(-1, *[1] * (a.ndim - 1))
