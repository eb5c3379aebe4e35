"""Hard spheres at any p, from the Boltzmann equation on a grid of speeds. See docs/hard-spheres.md.

A distribution is a sum of terms F(r) Y_l(μ), where r = |c| is the speed, μ = c_x/r, and Y_l is the harmonic
of order l with Y_l(1) = 1. Each F is a Chebyshev series with the parity of l, held as its values
at the positive Chebyshev points. Unlike a Sonine series, this assumes nothing about the tail.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg, special

from pba_hydro.theory.transport.chapman_enskog import Linearised, transport
from pba_hydro.theory.transport.collision_integrals import times_cosine

_NEWTON_STEPS = 30
_NEWTON_TOLERANCE = 1e-9  # of the last step, whose square is about the error that remains


class Solution(NamedTuple):
    """Hard spheres at one p.

    Attributes:
        coefficients: all of them, by name.
        slowest_heat_mode: the largest eigenvalue of the collision operator for l = 1, momentum aside.
            kappa and mu would diverge if it reached −p xi_T.
        state: the cooling state f at the grid's speeds.
        linearised: the operators about it, on the values of F for each l in turn.
    """

    coefficients: dict[str, float]
    slowest_heat_mode: float
    state: np.ndarray
    linearised: Linearised


class Collocation:
    """The collision integrals in `d` dimensions, at `points` speeds below `edge`. They serve for every p.

    A collision exchanges the components of two velocities along its unit vector σ. So the particles that
    arrive at c come from the half-line c − ρσ, ρ > 0, and their partners from the plane through c normal to
    σ. With B = (d + 2) √π/2 and ⟨·⟩ the mean over σ,

        gain(f, h) = B ⟨ line(f) plane(h) ⟩      line(f) = ∫ ρ f(c − ρσ) dρ
        loss(f, h) = B f ⟨ ramp(h) ⟩             ramp(h) = ∫ max(0, (c − c')·σ) h(c') dc'

    where plane(h) is the integral of h over that plane, and ramp(h) its second antiderivative in c·σ.
    """

    def __init__(self, d: int, points: int = 96, edge: float = 13.0, harmonics: int = 3) -> None:
        self.d, self.edge, self.harmonics = d, edge, range(harmonics)
        self.speeds = edge * chebyshev.chebpts1(2 * points)[points:]
        self._degree = 2 * points - 1
        nodes, weights = legendre.leggauss(points + points // 4)
        self._nodes, self._weights = (nodes + 1) / 2, weights / 2  # on (0, 1)
        self._cosines, shares = special.roots_gegenbauer(len(nodes), d / 2 - 1)
        self._angle_weights = (d + 2) * math.sqrt(math.pi) / 2 * shares / shares.sum()

        # By harmonic: matrices from the values of F to its Chebyshev series, and on to other things.
        self._series = [self._series_of(ell) for ell in self.harmonics]
        self._slope = [
            self._at(self.speeds, chebyshev.chebder(series, scl=1 / edge)) for series in self._series
        ]
        self._line = np.stack([self._line_integrals(speed) for speed in self.speeds], axis=1)
        self._plane, self._frequency = zip(*map(self._plane_integrals, self.harmonics), strict=True)

    def solve(self, p: float) -> Solution:
        d, f = self.d, self._cooling_state(p)
        gas = self._linearised(f)
        values = transport(gas, p, d, np.linalg.inv) | {"a2": self._moment(4) @ f / (d * (d + 2)) - 1}

        vectors = slice(len(f), 2 * len(f))
        L = ((1 - p) * gas.scattering + p * gas.annihilation)[vectors, vectors]
        rates = np.sort(np.linalg.eigvals(L).real)  # the last is that of momentum, p xi_T
        return Solution({name: float(value) for name, value in values.items()}, float(rates[-2]), f, gas)

    def linearised(self, p: float) -> Linearised:
        return self._linearised(self._cooling_state(p))

    def _cooling_state(self, p: float) -> np.ndarray:
        """Newton's method for f and the rates λ = 2p xi_n and γ = p xi_T, at unit density and temperature."""
        size, dilation = len(self.speeds), self._dilation(0)
        moments = np.stack([self._moment(0), self._moment(2) / self.d])
        f, rates = np.exp(-(self.speeds**2) / 2) / (2 * math.pi) ** (self.d / 2), np.array([2 * p, p / 4])
        for _ in range(_NEWTON_STEPS):
            gain, loss = self._collisions(0, f)
            collisions, rescaling = (1 - p) * gain - loss, rates[0] * np.eye(size) - rates[1] * dilation
            residual = np.concatenate([(collisions / 2 + rescaling) @ f, moments @ f - 1])
            by_rates = np.stack([f, -dilation @ f], axis=1)
            jacobian = np.block([[collisions + rescaling, by_rates], [moments, np.zeros((2, 2))]])
            step = np.linalg.solve(jacobian, residual)
            f, rates = f - step[:size], rates - step[size:]
            if np.abs(step).max() < _NEWTON_TOLERANCE:
                return f
        raise ArithmeticError(f"no cooling state was found at p = {p:g} on {size} speeds; use more")

    def _linearised(self, f: np.ndarray) -> Linearised:
        d, r = self.d, self.speeds
        gains, losses = zip(*(self._collisions(ell, f) for ell in self.harmonics), strict=True)
        gain, loss = linalg.block_diag(*gains), linalg.block_diag(*losses)
        density, temperature = self._moment(0), self._moment(2) / d - self._moment(0)
        xi_n, xi_T = density @ losses[0] @ f / 4, temperature @ losses[0] @ f / 4
        dilation = linalg.block_diag(*map(self._dilation, self.harmonics))
        sectors = np.eye(len(self.harmonics))[[0, 1, 0]]  # of rho, w and theta
        moments = [density, self._moment(1, ell=1) / d, temperature]
        neighbours = [f, -self._slope[0] @ f, -self._dilation(0) @ f / 2]
        return Linearised(
            xi_n,
            xi_T,
            scattering=gain - loss,
            annihilation=2 * xi_n * np.eye(len(loss)) - xi_T * dilation - loss,
            streaming=np.kron(times_cosine(d, len(self.harmonics)), np.diag(r)),
            moments=np.stack([*map(np.kron, sectors, moments)]),
            neighbours=np.stack([*map(np.kron, sectors, neighbours)], axis=1),
        )

    def _collisions(self, ell: int, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gain and the loss of the harmonic `ell`, linearised about the isotropic `f`."""
        gain = np.einsum("j,ij,ijn->in", self._angle_weights, self._plane[0] @ f, self._line[ell])
        gain += np.einsum("j,ij,ijn->in", self._angle_weights, self._line[0] @ f, self._plane[ell])
        return gain, np.diag(self._frequency[0] @ f) + f[:, None] * self._frequency[ell]

    def _line_integrals(self, speed: float) -> np.ndarray:
        """line(F Y_l) at c = `speed` along x, as [l, σ, value of F]."""
        cosine = self._cosines[:, None]
        length = speed * cosine + np.sqrt(self.edge**2 - speed**2 * (1 - cosine**2))
        rho = length * self._nodes
        along = speed - rho * cosine
        radius = np.sqrt(along**2 + rho**2 * (1 - cosine**2))
        weights = [
            length * self._weights * rho * self._harmonic(ell, along / radius) for ell in self.harmonics
        ]
        integrals = np.stack(weights, axis=1) @ chebyshev.chebvander(radius / self.edge, self._degree)
        return np.stack([integrals[:, ell] @ self._series[ell] for ell in self.harmonics])

    def _plane_integrals(self, ell: int) -> tuple[np.ndarray, np.ndarray]:
        """plane(F Y_l) as [speed, σ, value of F], and B ⟨ramp(F Y_l)⟩ as [speed, value of F].

        The integral over the plane c·σ = s is Y_l(σ) times a function of s, which is tabulated at the speeds.
        """
        height = self.speeds[:, None]
        width = np.sqrt(self.edge**2 - height**2)
        across = width * self._nodes
        radius = np.hypot(height, across)
        weights = width * self._weights * _sphere(self.d - 1, across) * self._harmonic(ell, height / radius)
        plane = self._series[ell] @ np.einsum("ij,ijn->in", weights, self._at(radius, self._series[ell]))
        ramp = chebyshev.chebint(plane, m=2, lbnd=-1, scl=self.edge)
        heights, harmonic = height * self._cosines, self._harmonic(ell, self._cosines)
        frequency = (self._angle_weights * harmonic) @ self._at(heights, ramp)
        return harmonic[:, None] * self._at(heights, plane), frequency

    def _moment(self, power: int, ell: int = 0) -> np.ndarray:
        """The row that integrates r^power F(r) over all velocities."""
        r = self.edge * self._nodes
        return (self.edge * self._weights * _sphere(self.d, r) * r**power) @ self._at(r, self._series[ell])

    def _dilation(self, ell: int) -> np.ndarray:
        """∇·(c f), which is (d + r ∂r) F."""
        return self.d * np.eye(len(self.speeds)) + self.speeds[:, None] * self._slope[ell]

    def _harmonic(self, ell: int, cosine: np.ndarray) -> np.ndarray:
        return (special.eval_chebyt if self.d == 2 else special.eval_legendre)(ell, cosine)

    def _series_of(self, ell: int) -> np.ndarray:
        terms = np.eye(self._degree + 1)[:, ell % 2 :: 2]
        return terms @ np.linalg.inv(self._at(self.speeds, terms))

    def _at(self, speeds: np.ndarray, series: np.ndarray) -> np.ndarray:
        return chebyshev.chebvander(speeds / self.edge, len(series) - 1) @ series


def _sphere(d: int, radius: np.ndarray) -> np.ndarray:
    """The area of a sphere in `d` dimensions."""
    return 2 * math.pi ** (d / 2) / math.gamma(d / 2) * radius ** (d - 1)
