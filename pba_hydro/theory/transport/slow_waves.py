"""The slow waves of the linearised Boltzmann equation at finite k, in any basis. See docs/theory.md.

A wave's k grows at the rate λ = 2p xi_n while it relaxes. Those that have grown from far longer ones have
the distribution X(k) y, with P X = 1 and ∂τ y = M(k) y, where

    λ k ∂k X = (L − i k V) X − X M.

The harmonic l is held times i^l, which makes all of this real.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pba_hydro.theory.transport.chapman_enskog import Linearised

_SERIES_ORDER = 6
# Weights of the last five values, oldest first, in the next value and in the slope there.
_EXTRAPOLATION = np.array([1, -5, 10, -10, 5])
_BACKWARD_SLOPE, _OWN_SLOPE = np.array([-12, 75, -200, 300, -300]) / 60, 137 / 60


class SlowWaves(NamedTuple):
    """The operators for waves of one symmetry. `streaming` is −iV, and `stretch` is λ."""

    collisions: np.ndarray
    streaming: np.ndarray
    moments: np.ndarray
    neighbours: np.ndarray
    stretch: float

    def matrices(self, step: float, count: int) -> np.ndarray:
        """M at k = 0, `step`, …, `count` steps, by backward differences of fifth order in k.

        They are implicit, so the steps need not shrink with λ.
        """
        L, V, P, _, stretch = self
        history = np.polynomial.polynomial.polyval(step * np.arange(-2, 3), self._series())
        history = np.moveaxis(history, -1, 0)
        found = [P @ (L + index * step * V) @ history[index + 2] for index in range(3)]
        for index in range(3, count + 1):
            A = L + index * step * V
            shifted = A - stretch * index * _OWN_SLOPE * np.eye(len(L))
            lag = stretch * index * np.tensordot(_BACKWARD_SLOPE, history, 1)
            X = np.tensordot(_EXTRAPOLATION, history, 1)
            M = P @ A @ X
            X = X + _correction(shifted, M, X, P, lag + X @ M - shifted @ X)  # one step of Newton's method
            history = np.concatenate([history[1:], X[None]])
            found.append(P @ A @ X)
        return np.array(found)

    def _series(self) -> np.ndarray:
        """The terms of X in powers of k: the Chapman-Enskog expansion, carried further."""
        L, V, P, X0, stretch = self
        X, M = [X0], [P @ L @ X0]
        for n in range(1, _SERIES_ORDER + 1):
            source = sum(X[j] @ M[n - j] for j in range(1, n)) - V @ X[-1]
            X.append(_correction(L - n * stretch * np.eye(len(L)), M[0], X0, P, source))
            M.append(P @ (L @ X[-1] + V @ X[-2]))
        return np.array(X)


def slow_waves(gas: Linearised, harmonic: np.ndarray, p: float, d: int) -> tuple[SlowWaves, SlowWaves]:
    """The shear waves and the longitudinal ones. `harmonic` is the l of each function of the basis."""
    P, X0 = gas.moments, gas.neighbours @ np.linalg.inv(gas.moments @ gas.neighbours)
    L = (1 - p) * gas.scattering + p * gas.annihilation
    L -= (L @ X0 - X0 @ P @ L @ X0) @ P  # the basis's own residual would grow with k
    V, stretch = gas.streaming * np.sign(harmonic[:, None] - harmonic), 2 * p * gas.xi_n

    # Harmonics that are odd across the wave begin at l = 1, and differ only in how c_x couples them.
    odd = harmonic > 0
    block, ell = np.ix_(odd, odd), np.minimum.outer(harmonic[odd], harmonic[odd])
    coupling = np.sqrt(ell * (ell + d - 1) / ((ell + 1) * (ell + d - 2)))
    shear = SlowWaves(L[block], coupling * V[block], P[1:2, odd], X0[odd, 1:2], stretch)
    return shear, SlowWaves(L, V, P, X0, stretch)


def _correction(A: np.ndarray, M: np.ndarray, X: np.ndarray, P: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The Z with P Z = 0 for which A Z − Z M − source lies in the span of X."""
    triangle, basis = linalg.rsf2csf(*linalg.schur(M))
    Z: list[np.ndarray] = []
    for j, column in enumerate((source @ basis).T):
        column = column + sum(z * entry for z, entry in zip(Z, triangle[:j, j], strict=True))
        bordered = np.block([[A - np.real_if_close(triangle[j, j]) * np.eye(len(A)), X], [P, 0 * M]])
        Z.append(np.linalg.solve(bordered, np.real_if_close(np.pad(column, (0, len(M)))))[: len(A)])
    return (np.transpose(Z) @ basis.conj().T).real
