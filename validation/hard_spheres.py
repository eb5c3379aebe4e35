"""Hard spheres at large p against particles: the tables and the figure of docs/hard-spheres.md.

The heat flux is (d/2) H (kappa ∇ln Θ + mu ∇ln N), so it takes two kinds of gradient to fix both numbers.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg

import dsmc
import pba_hydro as pba
from pba_hydro.theory.transport.coefficients import heat_factor
from pba_hydro.theory.transport.collocation import Collocation
from pba_hydro.theory.velocities import speed_distribution
from validation.checks import Row, check
from validation.hard_spheres_figure import Histogram, draw

PARTICLES = 500_000
LIMIT = 4.0  # standard errors
# The wave ends just before its fifth refill, at k = 0.4. By the linearised Boltzmann equation, the start and
# the finite k then leave its heat flux within 1.2% of the hydrodynamic one.
WAVE_DENSITY, WAVE_K, WAVE_AMPLITUDE, CELLS = 1.04 / 32, 0.4, 0.5, 64
# A kick of 0.5 reads 11% low (d = 2, p = 1), and that error goes as its square, so here it is below 1%.
KICK, HALVINGS = 0.125, 12
DIMENSIONS, PROBABILITIES = (2, 3), (0.8, 1.0)

# Grids and measurements are cached, so that the figure shows what the tables do, at no further cost.
grid_of = functools.cache(Collocation)


class Estimate(NamedTuple):
    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.3f} ± {self.error:.3f}"

    def agrees_with(self, expected: float, largest_error: float) -> bool:
        return abs(self.value - expected) < LIMIT * self.error and self.error < largest_error


def mean_of(samples: np.ndarray) -> Estimate:
    return Estimate(float(np.mean(samples)), float(np.std(samples, ddof=1) / math.sqrt(len(samples))))


def wave_ratio(gas: pba.Gas, seed: int) -> float:
    """The heat flux that particles carry in a long wave, over that which kappa and mu give for their fields.

    The wave has N√Θ = 1, which is the only kind that outlives the start. So it tests kappa − mu/2.
    """
    c, length = gas.coefficients, 2 * np.pi / (WAVE_K * WAVE_DENSITY)
    box, end = pba.Box([length], [CELLS]), -math.log(WAVE_DENSITY) / float(2 * gas.p * c.xi_n)
    phase = 2 * np.pi * np.arange(CELLS) / CELLS
    heat = 1 + WAVE_AMPLITUDE * np.cos(phase)
    start = pba.Fields(heat**-0.5, np.zeros((gas.dim, CELLS)), heat)
    options = {"particles": PARTICLES, "realizations": 2, "sample": PARTICLES, "time_step": 0.3}
    last = pba.simulate_particles(gas, box, start, [0, end], seed=seed, **options).isel(tau=-1)

    cell = np.rint(last["sample_position"].values[:, 0] * CELLS / length).astype(int) % CELLS
    counts, velocity = np.bincount(cell), last["sample_velocity"].values.T
    peculiar = [v - (np.bincount(cell, v) / counts)[cell] for v in velocity]
    square = sum(v**2 for v in peculiar)
    density = float(last["density"].mean()) * counts / counts.mean()
    temperature = np.bincount(cell, square) / (gas.dim * counts)
    carried = density * np.bincount(cell, peculiar[0] * square / 2) / counts

    potential = float(c.kappa) * np.log(temperature) + float(c.mu) * np.log(density)
    gradient = np.fft.irfft(1j * WAVE_K * np.arange(CELLS // 2 + 1) * np.fft.rfft(potential))
    expected = -gas.dim / 2 * heat_factor(gas.dim) * temperature**1.5 * gradient
    return float(carried @ np.sin(phase) / (expected @ np.sin(phase)))


class Kick:
    """The other combination, xi_T kappa + xi_n mu, which is the one that a resonance would make diverge.

    It belongs to the wave of N√Θ − 1, which dies before its heat flux has settled. But an infinitely long
    wave is a uniform gas, on which the gradient acts as a steady series of kicks to the distribution. So
    the combination is the integral over τ of exp(p xi_T τ) times the heat flux that follows a single kick.

    Attributes:
        predicted: that integrand at each halving of the density, by collocation.
    """

    def __init__(self, gas: pba.Gas, grid: Collocation) -> None:
        p, solution = float(gas.p), grid.solve(float(gas.p))
        xi_n, xi_T, scattering, annihilation, V, P, X0 = solution.linearised
        Q, vectors = np.eye(len(V)) - X0 @ P, slice(len(grid.speeds), 2 * len(grid.speeds))
        self._gas, self._speeds, self._step = gas, grid.speeds, math.log(2) / (2 * p * xi_n)
        self._weights = np.exp(p * xi_T * self._step * np.arange(HALVINGS + 1))

        # No probability may turn negative, so the kick is capped for the few fastest particles.
        change = Q @ V @ X0 @ [xi_n, 0, xi_T]
        self._bias = np.clip(KICK * change[vectors] / np.maximum(solution.state, 1e-12), -1, 1)
        change[vectors] = self._bias * solution.state / KICK
        advance = linalg.expm(((1 - p) * scattering + p * annihilation) * self._step)
        changes = itertools.accumulate(range(HALVINGS), lambda x, _: advance @ x, initial=change)
        self.predicted = self._weights * (np.array(list(changes)) @ (P[2] @ V @ Q)) / heat_factor(gas.dim)

    def integral(self, integrand: np.ndarray) -> np.ndarray:
        return integrate.simpson(integrand, dx=self._step)

    def measured(self, seed: int) -> np.ndarray:
        """The integrand from one realization, whose survivors are duplicated at each halving."""
        d, random, table = self._gas.dim, np.random.default_rng(seed), speed_distribution(self._gas)
        assert table is not None
        speed = np.interp(np.sort(random.random(PARTICLES)), table.cumulative, table.speed)
        direction = random.standard_normal((d, PARTICLES))
        direction /= np.linalg.norm(direction, axis=0)
        kept = 2 * random.random(PARTICLES) < 1 + np.interp(speed, self._speeds, self._bias) * direction[0]
        c = _peculiar(np.where(kept, speed, -speed) * direction)[:, random.permutation(PARTICLES)]
        fluxes = [_heat_flux(c)]
        for stage in range(HALVINGS):
            start = np.tile(c, 2) if stage else c
            options = {"realizations": 1, "final_density": 0.5, "seed": seed * HALVINGS + stage}
            run = dsmc.homogeneous(self._gas, velocities=start.T, keep_velocities=True, **options)
            c = _peculiar(run.velocities[0].T)
            fluxes.append(_heat_flux(c))
        return self._weights * fluxes / (KICK * d / 2 * heat_factor(d))


def _peculiar(velocities: np.ndarray) -> np.ndarray:
    """c = (v − u)/√T, with the components first, and without the NaN that follow the survivors."""
    c = np.array(velocities[:, : np.isfinite(velocities[0]).sum()], dtype=float, order="C")
    c -= c.mean(axis=1, keepdims=True)
    return c / math.sqrt(np.vdot(c, c) / c.size)


def _heat_flux(c: np.ndarray) -> float:
    return float(c[0] @ np.einsum("ij,ij->j", c, c)) / (2 * c.shape[1])


@functools.cache
def heat_coefficients(dim: int, p: float, runs: int = 20) -> dict[str, Estimate]:
    """Both combinations over their predictions, and the kappa and mu that follow from them."""
    gas = pba.Gas("hard_spheres", p, dim)
    xi_n, xi_T, kappa, mu = (
        float(getattr(gas.coefficients, name)) for name in ("xi_n", "xi_T", "kappa", "mu")
    )
    first = 1000 * round(10 * (float(gas.p) + 2 * gas.dim))  # no two cases share a seed
    wave = mean_of(np.array([wave_ratio(gas, first + run) for run in range(runs)]))
    kick = Kick(gas, grid_of(dim))
    predicted = float(kick.integral(kick.predicted))
    ratio = mean_of(kick.integral(np.array([kick.measured(first + run) for run in range(runs)])) / predicted)

    # What the cap and the end of the run leave out of the kick's integral is taken from the collocation.
    solving = np.linalg.inv([[1, -1 / 2], [xi_T, xi_n]]) * [kappa - mu / 2, predicted]
    values = [kappa, mu] + solving @ [wave.value - 1, ratio.value - 1]
    errors = np.sqrt(solving**2 @ [wave.error**2, ratio.error**2])
    return {
        "wave": wave,
        "kick": ratio,
        "share": Estimate(predicted / (xi_T * kappa + xi_n * mu), 0),
        **dict(zip(("kappa", "mu"), map(Estimate, values, errors), strict=True)),
    }


@functools.cache
def speed_histogram(dim: int, realizations: int = 24) -> Histogram:
    """From a Maxwellian start, after the density has fallen by eight decades."""
    gas = pba.Gas("hard_spheres", 1.0, dim)
    options = {"particles": PARTICLES, "realizations": realizations, "final_density": 1e-8}
    run, table = dsmc.homogeneous(gas, refill=True, keep_velocities=True, **options), speed_distribution(gas)
    assert table is not None
    edges = np.arange(0, 6.1, 0.4)
    speeds = (np.linalg.norm(_peculiar(velocities.T), axis=0) for velocities in run.velocities)
    shares = np.array([np.histogram(speed, edges)[0] / len(speed) for speed in speeds])
    expected = np.diff(np.interp(edges, table.speed, table.cumulative))
    return Histogram(gas, edges, expected, *np.transpose([mean_of(column) for column in shares.T]))


@check
def heat_flux() -> Iterator[Row]:
    """κ and μ of hard spheres against particles

    The wave and the kick are measured over predicted values, from 20 runs. A row passes if both are within 4
    standard errors of 1, and those are below 0.02 and 0.05.

    d | p | wave | kick | share of the kick's integral | κ | κ, particles | μ | μ, particles
    """
    for d, p in itertools.product(DIMENSIONS, PROBABILITIES):
        found, theory = heat_coefficients(d, p), pba.Gas("hard_spheres", p, d).coefficients
        cells = d, p, found["wave"], found["kick"], f"{found['share'].value:.0%}"
        cells += f"{theory.kappa:.3f}", found["kappa"], f"{theory.mu:.3f}", found["mu"]
        yield cells, found["wave"].agrees_with(1, 0.02) and found["kick"].agrees_with(1, 0.05)


@check
def cooling_state() -> Iterator[Row]:
    """The distribution of speeds of hard spheres against particles

    A row passes if its histogram spans five decades, every bin is within 4 standard errors of the theory,
    and the last bin's error is below 30%.

    d | p | decades of f | largest gap, in errors | last bin over theory | over a Gaussian
    """
    for histogram in map(speed_histogram, DIMENSIONS):
        gas, _, expected, share, error = histogram
        decades, gap = np.ptp(np.log10(share / histogram.volumes)), np.abs((share - expected) / error).max()
        last = Estimate(share[-1] / expected[-1], error[-1] / expected[-1])
        cells = gas.dim, 1, f"{decades:.1f}", f"{gap:.1f}", last, f"{share[-1] / histogram.gaussian[-1]:.0f}"
        yield cells, decades > 5 and gap < LIMIT and last.agrees_with(1, 0.3)


@check
def figure() -> Iterator[Row]:
    """The figure of docs/hard-spheres.md

    It shows the measurements of the two other checks of this group.

    file
    """
    grids, histograms = {d: grid_of(d) for d in DIMENSIONS}, [speed_histogram(d) for d in DIMENSIONS]
    found = {case: heat_coefficients(*case) for case in itertools.product(DIMENSIONS, PROBABILITIES)}
    yield [draw(grids, found, histograms, "results/hard_spheres.png")], None
