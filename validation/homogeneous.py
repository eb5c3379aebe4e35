"""The uniform gas of `dsmc.homogeneous`. Every run has a fixed seed of its own."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import dsmc
from validation.checks import Row, check

PAPER_PRECISION = 4e-4
# (d, p): γn, its error, a2, its error. From benchmarks/peers/homogeneous.c: four refilled runs of
# 4·10⁵ particles, between 10⁻³ and 10⁻⁷ of the initial density.
HARD_SPHERES = {
    (2, 0.5): (0.8801, 1e-4, 0.0500, 6e-4),
    (2, 0.8): (0.8740, 4e-4, 0.088, 2e-3),
    (2, 1.0): (0.871, 1e-3, 0.109, 5e-3),
    (3, 0.5): (0.9183, 1e-4, 0.0275, 5e-4),
    (3, 1.0): (0.909, 1e-3, 0.086, 4e-3),
}


def simulate(*case: Any, seed: int, **options: Any) -> dsmc.HomogeneousRun:
    return dsmc.homogeneous(*case, seed=seed, progress=False, **options)


def closed_form(model: str, p: float, dim: int) -> tuple[float, float]:
    """γn and a in n = (1 + a t)^(−γn)."""
    xi_n, xi_T = ((dim + 2) / 2, 0) if model == "maxwell" else (2 * dim / (dim + 4), 2 / (dim + 4))
    return xi_n / (xi_n + xi_T / 2), p * (2 * xi_n + xi_T)


def mean_and_error(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / math.sqrt(len(samples))


def in_units(value: Any, error: Any, unit: float = 1e-4) -> str:
    return f"{value / unit:+.2f} ± {error / unit:.2f}"


def closed_form_row(run: dsmc.HomogeneousRun) -> Row:
    gamma_n, rate = closed_form(run.model, run.p, run.dim)
    found = run.exponents()
    bias, error = found.gamma_n - gamma_n, found.gamma_n_error
    departure, noise = mean_and_error((run.density * (1 + rate * run.time) ** gamma_n - 1)[:, 1:])
    worst = np.abs(departure / noise).max()
    exceeded = run.bound_violations.sum() / run.collisions.sum()
    cells: list[object] = [run.model, run.dim, run.p, in_units(bias, error), in_units(departure[9], noise[9])]
    passed = abs(bias) < min(4 * error, PAPER_PRECISION) and error < PAPER_PRECISION / 4 and worst < 4.5
    return [*cells, f"{worst:.1f}", f"{exceeded:.1e}"], passed


@check
def default_settings() -> Iterator[Row]:
    """Default settings against the closed forms

    32 realizations of 10⁶ particles. A row passes if γn is within 4 errors and 4·10⁻⁴ of the exact value,
    with an error below 10⁻⁴, and every sample of n(t) is within 4.5 errors.

    model | d | p | γn − exact (10⁻⁴) | n/exact − 1 at n = 0.1 (10⁻⁴) | worst n(t), in errors
    | collisions above the bound
    """
    cases = itertools.product(("vhp", "maxwell"), (2, 3), (0.1, 0.3, 0.5, 1.0))
    for seed, (model, dim, p) in enumerate(cases, 1):
        yield closed_form_row(simulate(model, p, dim, 10**6, 32, seed=seed))


@check
def scheme_bias() -> Iterator[Row]:
    """The scheme's bias

    32, 12 and 12 realizations of 10⁷ particles, judged as the default settings are.

    option | model | d | p | γn − exact (10⁻⁴) | n/exact − 1 at n = 0.1 (10⁻⁴) | worst n(t), in errors
    | collisions above the bound
    """
    for seed, options in enumerate(({}, {"step_size": 0.5}, {"dtype": "float64"}), 17):
        run = simulate("vhp", 0.5, 2, 10**7, 12 if options else 32, 0.05, seed=seed, **options)
        cells, passed = closed_form_row(run)
        label = ", ".join(f"`{name}={value!r}`" for name, value in options.items()) or "default"
        yield [label, *cells], passed


@check
def hard_spheres() -> Iterator[Row]:
    """Hard spheres against an event-by-event C program

    8 refilled realizations of 4·10⁵ particles to n = 10⁻⁷, and a default run to 10⁻². A row passes within 4
    errors, if those are below 0.004 for γn and 0.008 for a2.

    d | p | γn, C program | γn, refilled | γn, default run | a2, C program | a2, refilled
    """
    seeds = itertools.count(20)
    for (dim, p), (gamma_n, gamma_error, a2, a2_error) in HARD_SPHERES.items():
        run = simulate("hard_spheres", p, dim, 400_000, 8, 1e-7, refill=True, seed=next(seeds))
        short = simulate("hard_spheres", p, dim, seed=next(seeds)).exponents()
        found = run.exponents()
        kurtosis, noise = mean_and_error(run.kurtosis[:, 30:].mean(axis=1))
        departures: list[Any] = [
            *(
                (each.gamma_n - gamma_n) / math.hypot(each.gamma_n_error, gamma_error)
                for each in (found, short)
            ),
            (kurtosis - a2) / math.hypot(noise, a2_error),
        ]
        cells: list[object] = [dim, p, f"{gamma_n:.4f} ± {gamma_error:.4f}"]
        cells += [f"{each.gamma_n:.4f} ± {each.gamma_n_error:.4f}" for each in (found, short)]
        cells += [f"{a2:.4f} ± {a2_error:.4f}", f"{kurtosis:.4f} ± {noise:.4f}"]
        yield (
            cells,
            np.abs(departures).max() < 4 and max(found.gamma_n_error, short.gamma_n_error, noise / 2) < 4e-3,
        )


@check
def coverage() -> Iterator[Row]:
    """Runs within one stated error of γn

    1,200 realizations of 3,840 particles, with d = 2, are grouped in three ways. Each share passes within 4
    of its own standard errors of 68.3%.

    model | p | refilled | in runs of 1 | of 2 | of 8
    """
    seeds = itertools.count(30)
    for model, p, refill in (
        ("vhp", 0.5, False),
        ("maxwell", 0.5, False),
        ("hard_spheres", 0.5, False),
        ("vhp", 0.5, True),
    ):
        run = simulate(model, p, 2, 3840, 1200, 1e-3 if refill else 0.02, refill=refill, seed=next(seeds))
        exact = HARD_SPHERES[2, p][0] if model == "hard_spheres" else closed_form(model, p, 2)[0]
        arrays: dict[str, Any] = {
            name: value for name, value in vars(run).items() if isinstance(value, np.ndarray)
        }
        cells: list[object] = [model, p, "yes" if refill else "no"]
        passed = True
        for size in (1, 2, 8):
            found = [
                dataclasses.replace(
                    run, **{name: x[at : at + size] for name, x in arrays.items()}
                ).exponents()
                for at in range(0, len(run.time), size)
            ]
            share = np.mean([abs(each.gamma_n - exact) < each.gamma_n_error for each in found])
            noise = math.sqrt(0.683 * 0.317 / len(found))
            cells.append(f"{share:.0%} ± {noise:.0%}")
            passed &= bool(abs(share - 0.683) < 4 * noise)
        yield cells, passed


@check
def refilling() -> Iterator[Row]:
    """Refilling

    Very hard disks, down to n = 10⁻⁶. A row passes if γn is within 4 errors, which are below 0.0025, and if
    the run warned or its last density is within 4 errors and 1%.

    p | particles | realizations | γn − exact (10⁻⁴) | last n/exact − 1 (%) | warned
    """
    seeds = itertools.count(34)
    for p, (particles, realizations) in itertools.product(
        (0.5, 1.0), ((1000, 400), (10**4, 100), (10**5, 30))
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            run = simulate("vhp", p, 2, particles, realizations, 1e-6, refill=True, seed=next(seeds))
        warned = any("refilling" in str(warning.message) for warning in caught)
        found, (gamma_n, rate) = run.exponents(), closed_form("vhp", p, 2)
        last = (run.density * (1 + rate * run.time) ** gamma_n - 1)[run.status == "finished", -1]
        departure, noise = mean_and_error(last)
        bias = found.gamma_n - gamma_n
        cells = [
            p,
            particles,
            realizations,
            in_units(bias, found.gamma_n_error),
            in_units(departure, noise, 0.01),
        ]
        # A history may be off by more than its noise and a percent only if the user is told.
        honest = abs(bias) < 4 * found.gamma_n_error < 0.01 and (warned or abs(departure) < 4 * noise + 0.01)
        yield [*cells, "yes" if warned else "no"], bool(honest)


@check
def repeatability() -> Iterator[Row]:
    """Seeds

    Histories of 10⁵ very hard disks, compared bit for bit.

    claim
    """

    def ends(realizations: int = 4, **options: Any) -> np.ndarray:
        run = dsmc.homogeneous("vhp", 0.5, 2, 10**5, realizations, progress=False, **options)
        return np.stack([run.time, run.density, run.temperature, run.kurtosis], axis=1)

    first = ends()
    yield ["the same seed repeats, bit for bit"], np.array_equal(first, ends())
    yield ["so do the first 4 of 6 realizations"], np.array_equal(first, ends(6)[:4])
    yield ["so do batches of 3"], np.array_equal(first, ends(batch_size=3))
    yield ["all realizations of two seeds differ"], len({*first[:, 2, -1], *ends(seed=1)[:, 2, -1]}) == 8
