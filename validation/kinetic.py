"""Checks and calibrations of the kinetic solver."""

import itertools
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import pba_hydro as pba
from pba_hydro.navier_stokes.limits import LOCAL_LIMIT, LONGITUDINAL_LIMIT, SHEAR_LIMIT_AT_START
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.runs.kinetic import TRUNCATION_LIMIT
from validation.checks import DATA, Row, check

so_far = np.maximum.accumulate


@check
def reference_runs() -> Iterator[Row]:
    """Nonlinear runs by independent code

    The largest difference of any field, at any point and time, at the order of the reference.

    run | order | difference
    """
    for name in ("kinetic_vortex2d", "kinetic_slab3d"):
        reference = np.load(DATA / f"{name}.npz")
        gas = pba.Gas(str(reference["model"]), float(reference["p"]), int(reference["d"]))
        box, order = pba.Box(reference["lengths"], reference["density"].shape[1:]), int(reference["order"])
        start = pba.Fields(*(reference[field][0] for field in FIELD_NAMES))
        found = pba.solve_kinetic(gas, box, start, reference["tau"], 1e-8, order=order).fields
        difference = max(abs(getattr(found, field) - reference[field]).max() for field in FIELD_NAMES)
        yield (name, order, f"{difference:.0e}"), difference < 1e-5


@check
def small_waves() -> Iterator[Row]:
    """Small waves against the linearised Boltzmann equation

    The largest difference from the three curves of `kinetic_modes.json`, for waves of unit amplitude. The
    highest order passes if it is within the reference's own error and its own estimate.

    model | d | order 4 | 6 | 8 | reference's error
    """
    wave = 1e-6 * np.cos(2 * np.pi * np.arange(16) / 16)
    for case in json.loads((DATA / "kinetic_modes.json").read_text()):
        gas, box = pba.Gas(case["model"], case["p"], case["dim"]), pba.Box([2 * np.pi / case["k0"]], [16])
        start, gaps = pba.Fields(1 + wave, np.outer(np.eye(gas.dim)[1], wave), np.ones(16)), []
        for order in (4, 6, 8):
            solution = pba.solve_kinetic(gas, box, start, case["tau"], order=order)
            N, w, T = (np.asarray(getattr(solution.fields, name)) for name in FIELD_NAMES)
            curves = np.array([w[:, 1], N - 1, T - 1]) @ wave / (wave @ wave)
            gaps.append(abs(curves - [case[name] for name in ("shear", "rho", "theta")]).max())
        cells = case["model"], case["dim"], *(f"{gap:.1e}" for gap in gaps), case["error"]
        yield cells, gaps[-1] < case["error"] + solution.truncation[-1]


@check
def particles() -> Iterator[Row]:
    """A nonlinear flow against particles

    Random waves of amplitude 0.5 in all fields, along one axis of 60 mean free paths, against 8 realizations
    of 250,000 particles. Each field's largest departure after the start must be within 2%, where the
    hydrodynamic solver's worst is given beside it.

    model | d | p | density | velocity | temperature | solver
    """
    for model, dim, p, end in (("vhp", 2, 0.3, 4), ("maxwell", 2, 0.1, 4), ("hard_spheres", 3, 0.3, 2)):
        gas, box, tau = converged(model, p, dim), pba.Box([60.0], [32]), np.linspace(0, end, 5)
        case = gas, box, pba.initial.noise(gas, box, 0.5, seed=dim, max_mode=2), tau
        sampled = pba.simulate_particles(*case, particles=250_000, realizations=8)
        kinetic, hydro = (pba.compare(run(*case), sampled) for run in (pba.simulate_kinetic, pba.simulate))
        cells, passed = [], True
        for name in FIELD_NAMES:
            worst = kinetic.isel(tau=1 + int(kinetic[f"{name}_departure"].values[1:].argmax()))
            value, error = float(worst[f"{name}_departure"]), float(worst[f"{name}_departure_error"])
            cells.append(f"{value:.1%} ± {error:.1%}")
            passed &= value < 0.02 and error < 0.01
        solver = max(float(hydro[f"{name}_departure"].max()) for name in FIELD_NAMES)
        yield (model, dim, p, *cells, f"{solver:.0%}"), passed


@check
def large_box() -> Iterator[Row]:
    """The limit of a large box

    A weak wave is followed from a box of 10⁶ mean free paths until it has the wavenumber k. The gap is the
    distance of all fields together from the solver, with converged coefficients and `second_order=True`. It
    must fall at least sixfold each time that k halves, where a gap of order k² would fall fourfold. The last
    column is the gap at the smallest k without chi_perp and chi_parallel.

    model | d | p | wave | gap at k = 0.16 | 0.08 | 0.04 | without the force
    """
    gases = [("maxwell", 2, 0.4, 6), ("vhp", 2, 0.1, 12), ("vhp", 2, 0.4, 12), ("hard_spheres", 3, 0.1, 8)]
    for (model, dim, p, order), wave in itertools.product(gases, ("shear", "longitudinal")):
        gas, box = converged(model, p, dim, second_order=True), pba.Box([1e6], [8])
        tau = [0, *(time_at(gas, k * 1e6 / (2 * np.pi)) for k in (0.04, 0.08, 0.16))]
        start = pba.initial.mode(gas, box, 1e-6, wave=wave)
        kinetic = pba.solve_kinetic(gas, box, start, tau, 1e-10, order=order).fields
        gaps, without = (
            departure_together(kinetic, pba.solve(each, box, start, tau, 1e-10).fields)[:0:-1]
            for each in (gas, gas.with_coefficients(chi_perp=0, chi_parallel=0))
        )
        cells = model, dim, p, wave, *(f"{gap:.1e}" for gap in (*gaps, without[-1]))
        yield cells, (gaps[:-1] > 6 * gaps[1:]).all()


@check
def truncation() -> Iterator[Row]:
    """The truncation estimate against a higher order

    Eight starts along one axis, at three p, until the longest wave has k = 2. The true error is the worst
    field's distance from order 12, or from order 8 in 3D. Its ratio to the estimate is taken over all frames
    in which it is between 1% and 30%. A frame is missed if its error is above 15% and the estimate is below
    the limit of the warning.

    model | d | order | frames | ratio: 5th percentile | median | 95th percentile | missed
    """
    starts = [("shear", 0.1, 70), ("shear", 1.0, 50), ("longitudinal", 0.25, 60), ("density", 0.4, 30)]
    starts += [("temperature", 0.05, 200), ("noise", 0.05, 30), ("noise", 0.4, 100), ("noise", 0.6, 40)]
    gases = [(model, 2, (4, 6, 8), 12) for model in ("maxwell", "vhp", "hard_spheres")]
    for model, dim, orders, highest in [*gases, ("hard_spheres", 3, (4, 6), 8)]:
        found: dict[int, list[np.ndarray]] = {order: [] for order in orders}
        for p, start in itertools.product((0.05, 0.2, 0.45), starts):
            case = one_axis(pba.Gas(model, p, dim), *start, grid=16, last_k=2)
            best = pba.solve_kinetic(*case, 1e-5, order=highest, throw=False).fields
            for order in orders:
                run = pba.solve_kinetic(*case, 1e-5, order=order, throw=False)
                found[order].append(np.array([so_far(departures(best, run.fields).max(0)), run.truncation]))
        for order in orders:
            error, estimate = np.hstack(found[order])
            counts = (error > 0.01) & (error < 0.3) & np.isfinite(estimate)
            low, median, high = np.percentile(error[counts] / estimate[counts], [5, 50, 95])
            missed = ((error > 0.15) & (estimate < TRUNCATION_LIMIT)).sum()
            cells = model, dim, order, counts.sum(), f"{low:.2f}", f"{median:.2f}", f"{high:.1f}", missed
            yield cells, 0.1 < median < 2 and high < 5 and missed < 0.01 * len(error)


@check
def weak_waves() -> Iterator[Row]:
    """What the silence of `simulate` is worth

    Weak waves at p = 0, 0.02, 0.1 and 0.5, against order 8. Each kind starts just within its limit and at a
    third of that, and is followed until the time that the warning gives, or at p = 0 until tau = 150. A
    mixture has random waves in all fields. Entries are the largest error of all fields together, over their
    largest size so far. They pass below 8%, if the runs that end at those times are silent.

    model | d | Sonine order | shear | longitudinal | density | temperature | mixture
    """
    longitudinal = dict.fromkeys(("longitudinal", "density", "temperature"), LONGITUDINAL_LIMIT)
    first_k = {"shear": SHEAR_LIMIT_AT_START, **longitudinal, "noise": LONGITUDINAL_LIMIT / 2}
    series = [("maxwell", None), ("hard_spheres", None), ("vhp", None), ("vhp", 8)]
    for (model, order), dim in itertools.product(series, (2, 3)):
        worst, is_silent = dict.fromkeys(first_k, 0.0), True
        for wave, p, share in itertools.product(first_k, (0, 0.02, 0.1, 0.5), (0.33, 0.99)):
            gas, length = pba.Gas(model, p, dim, sonine_order=order), 2 * np.pi / (share * first_k[wave])
            case = one_axis(gas, wave, 1e-4, length, grid=8, last_k=1)[:3]
            end = time_at(gas, 0.7 * length / (2 * np.pi)) if p else 150
            tau = usable_time(*case, [0, end]) * np.linspace(0, 1, 121) ** 2
            is_silent &= usable_time(*case, tau) == tau[-1]
            hydro, kinetic = (solve(*case, tau, 1e-4).fields for solve in (pba.solve, pba.solve_kinetic))
            worst[wave] = max(worst[wave], departure_together(kinetic, hydro).max())
        cells = model, dim, order or "default", *(f"{error:.1%}" for error in worst.values())
        yield cells, is_silent and max(worst.values()) < 0.08


def usable_time(gas: Any, box: Any, start: Any, tau: Any) -> float:
    """The time that a `KnudsenWarning` gives, or the end of a run without one."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        pba.simulate(gas, box, start, tau)
    messages = [str(warning.message) for warning in caught if warning.category is pba.KnudsenWarning]
    return float(re.findall(r"up to tau = ([\d.]+)", messages[0])[0]) if messages else tau[-1]


@check
def knudsen() -> Iterator[Row]:
    """Where hydrodynamics ends, field by field

    The solver with converged coefficients against order 8, for six gases and eleven starts, until the longest
    wave has k = 1. An error is the largest so far, over the peak size of that field's waves, as a run passes
    the level. It passes if nine in ten of the runs that pass the local limit end with a field 5% off.

    level | runs | median error: density | velocity | temperature | runs with a field 5% off | by their end
    """
    gases = [*(("vhp", p) for p in (0, 0.02, 0.1, 0.5)), ("hard_spheres", 0.1), ("maxwell", 0.1)]
    starts = [("shear", A, L) for A, L in ((0.02, 100), (0.3, 100), (1, 100), (1, 400))]
    starts += [("longitudinal", A, 200) for A in (0.02, 0.3, 0.6)]
    starts += [
        ("density", 0.3, 100),
        ("temperature", 0.5, 100),
        ("temperature", 0.5, 25),
        ("noise", 0.3, 400),
    ]
    runs = []
    for (model, p), start in itertools.product(gases, starts):
        gas, box, _, tau = case = one_axis(converged(model, p, 2), *start, grid=64, last_k=1)
        hydro, kinetic = (solve(*case, 1e-5, throw=False).fields for solve in (pba.solve, pba.solve_kinetic))
        errors = np.fmax.accumulate(departures(kinetic, hydro, over_peak=True), axis=1)
        runs.append((pba.observables(gas, box, hydro, tau), errors))
    for name, levels in {"knudsen": (0.1, 0.3, 0.5, 0.95), "local_knudsen": (0.05, 0.1, 0.3, 0.5)}.items():
        for level in levels:
            past = [(np.asarray(getattr(seen, name)) > level, errors) for seen, errors in runs]
            then = np.array([errors[:, beyond.argmax()] for beyond, errors in past if beyond.any()])
            at_end = np.mean([errors[:, -1].max() > 0.05 for beyond, errors in past if beyond.any()])
            medians, off = (f"{e:.1%}" for e in np.median(then, axis=0)), np.mean(then.max(axis=1) > 0.05)
            warns = name == "local_knudsen" and level >= LOCAL_LIMIT
            yield (
                (f"`{name}` {level}", len(then), *medians, f"{off:.0%}", f"{at_end:.0%}"),
                at_end > 0.9 * warns,
            )


def converged(model: str, p: float, dim: int, **options: Any) -> Any:
    return pba.Gas(model, p, dim, sonine_order=8 if model == "vhp" else None, **options)


def time_at(gas: Any, stretch: float) -> float:
    """The tau by which the mean free path has grown `stretch` times."""
    return float(np.log(stretch) / (2 * gas.p * gas.coefficients.xi_n))


def one_axis(
    gas: Any, wave: str, amplitude: float, length: float, grid: int, last_k: float
) -> tuple[Any, ...]:
    box = pba.Box([length], [grid])
    if wave == "noise":
        start = pba.initial.noise(gas, box, amplitude, seed=int(length), max_mode=2)
    else:
        start = pba.initial.mode(gas, box, amplitude, wave=wave)
    end = min(time_at(gas, last_k * length / (2 * np.pi)), 60) if gas.p else 60
    return gas, box, start, np.linspace(0, end, 61)


def departures(true: Any, other: Any, over_peak: bool = False) -> np.ndarray:
    """By field and time: the difference of the waves, over their largest size so far or in the whole run."""
    differences, sizes = _wave_sizes(true, other)
    sizes += 1e-12
    return differences / (np.nanmax(sizes, axis=1, keepdims=True) if over_peak else so_far(sizes, axis=1))


def departure_together(true: Any, other: Any) -> np.ndarray:
    """By time: the same for all fields together, over their largest size so far."""
    difference, size = np.linalg.norm(_wave_sizes(true, other), axis=1)
    return difference / so_far(size)


def _wave_sizes(true: Any, other: Any) -> np.ndarray:
    """Of the difference and of `true`, by field and time."""

    def size(values: np.ndarray) -> np.ndarray:
        return np.sqrt(values.var(axis=-1).reshape(len(values), -1).sum(axis=1))

    pairs = [(np.asarray(getattr(true, name)), np.asarray(getattr(other, name))) for name in FIELD_NAMES]
    return np.array([[size(second - first) for first, second in pairs], [size(first) for first, _ in pairs]])
