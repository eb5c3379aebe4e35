"""Particles in a box."""

import itertools
import json
import math
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp

import pba_hydro as pba
from dsmc.spatial.state import Parameters, Particles, initial_state
from dsmc.spatial.stepping import advance
from validation.checks import DATA, Row, check

PARTICLES = 250_000
LIMIT = 4.0  # standard errors
# ⟨K⟩ of a Maxwellian at T = 1, from the collision rule by hand.
MEAN_RATE = {
    "maxwell": lambda d: d + 2,
    "hard_spheres": lambda d: (d + 2) / 2,
    "vhp": lambda d: 4 * d / (d + 4),
}


@check
def kinetic_modes() -> Iterator[Row]:
    """One wave against the linearised Boltzmann equation

    A shear wave and a density wave of amplitude 0.15 share a run of 16 realizations of 250,000 particles;
    they couple back into their own mode at third order only. A curve passes if each of its 9 points is
    within 4 standard errors of `kinetic_modes.json`, and those are below 0.02.

    model | d | curve | last value | reference | largest error | largest gap, in errors
    """
    amplitude = 0.15
    for seed, case in enumerate(json.loads((DATA / "kinetic_modes.json").read_text())):
        gas, box = pba.Gas(case["model"], case["p"], case["dim"]), pba.Box([2 * np.pi / case["k0"]], [32])
        shear, density = (pba.initial.mode(gas, box, amplitude, wave=wave) for wave in ("shear", "density"))
        start = pba.Fields(density.density, shear.velocity, shear.temperature)
        run = pba.simulate_particles(
            gas, box, start, case["tau"], particles=PARTICLES, realizations=16, seed=seed
        ).sel(component=1)
        for curve, name in (("shear", "velocity"), ("rho", "density"), ("theta", "temperature")):
            value, error = _cosine_amplitude(run, name) / amplitude
            gap = np.abs((value - case[curve]) / np.hypot(error, case["error"])).max()
            last = f"{value[-1]:.3f} ± {error[-1]:.3f}", f"{case[curve][-1]:.3f}"
            yield (
                (gas.model, gas.dim, curve, *last, f"{error.max():.3f}", f"{gap:.1f}"),
                gap < LIMIT and error.max() < 0.02,
            )


def _cosine_amplitude(run: xr.Dataset, name: str, number: int = 1) -> np.ndarray:
    """The amplitude of a wave before its average over cells, and its standard error."""
    mode, variance = np.fft.rfft([run[name], run[f"{name}_covariance"]], norm="forward")[..., number].real
    return np.stack([2 * mode, np.sqrt(2 * variance)]) / np.sinc(number / run.sizes["x"])


@check
def annihilation_force() -> Iterator[Row]:
    """The force chi_perp on a shear wave

    Disks at p = 1 start with a shear wave of amplitude 0.3 and k = 0.1, in 16 realizations of 10⁶ particles.
    Its growth is measured from k = 0.4, when the gas has built up its stress, to k = 1.2. Entries are the
    excess of that growth over the solver's, with converged coefficients and `second_order=True`, and over the
    kinetic engine's, which cannot follow hard disks there. Terms of higher order in k remain, so a row passes
    if the force closes over half of the gap, the kinetic engine is within 4 standard errors, and those
    are below 0.3%.

    model | growth | excess without chi_perp | with it | over the kinetic engine
    """
    box = pba.Box([20 * np.pi], [16])
    for seed, (model, order) in enumerate((("vhp", 8), ("hard_spheres", None))):
        gas = pba.Gas(model, 1.0, 2, sonine_order=order, second_order=True)
        tau = np.log([1, 4, 12]) / float(2 * gas.coefficients.xi_n)
        case = box, pba.initial.mode(gas, box, 0.3), tau
        run = pba.simulate_particles(gas, *case, realizations=16, seed=seed, keep_realizations=True)
        each = _growth(run["velocity_realizations"].sel(component=1).values)
        mean, error = each.mean(), each.std(ddof=1) / math.sqrt(len(each))
        solutions = [pba.solve(theory, *case) for theory in (gas.with_coefficients(chi_perp=0), gas)]
        solutions += [pba.solve_kinetic(gas, *case)] if model == "vhp" else []
        excess = [mean / _growth(solution.fields.velocity[:, 1]) - 1 for solution in solutions]
        without, with_it, *kinetic = np.abs(excess)
        entries = [*(_percent(value, error / mean) for value in excess), ""][:3]
        passed = with_it < without / 2 and all(gap < LIMIT * error / mean for gap in kinetic)
        yield (model, f"{mean:.4f}", *entries), passed and error < 0.003


def _growth(flow: Any) -> Any:
    """Of the longest cosine wave, from the second frame to the third."""
    amplitude = np.fft.rfft(flow)[..., 1].real
    return amplitude[2] / amplitude[1]


@check
def nonlinear_flows() -> Iterator[Row]:
    """Nonlinear flows against the solver

    Very hard particles, 8 realizations of 250,000, against the solver at Sonine order 8. The slab is the
    start of `slab3d.npz` (d = 3, p = 0.05). The vortices are Taylor-Green ones of amplitude 0.5 in a box
    of 90² (d = 2, p = 0.1). The departure is that of `compare`, and passes if it is below 5% by two errors.

    flow | τ | Knudsen number | departure from the solver | from linear theory | values within one error
    """
    slab = np.load(DATA / "slab3d.npz")
    gas, box = pba.Gas("vhp", float(slab["p"]), 3, sonine_order=8), pba.Box(slab["lengths"], [64])
    start = pba.Fields(slab["density"][0], slab["velocity"][0], slab["temperature"][0])
    yield from _against_solver("slab", gas, box, start, [0, 5, 10, 15, 20])
    gas, box = pba.Gas("vhp", 0.1, 2, sonine_order=8), pba.Box([90, 90], [24, 24])
    yield from _against_solver("vortices", gas, box, pba.initial.taylor_green(gas, box, 0.5), [0, 2, 4, 6, 8])


def _against_solver(name: str, *problem: Any) -> Iterator[Row]:
    hydro = pba.simulate(*problem)
    particles = pba.simulate_particles(*problem, particles=PARTICLES, realizations=8)
    fields = pba.solve_linear(*problem).fields
    linear = hydro.assign(
        {key: hydro[key].copy(data=np.asarray(value)) for key, value in vars(fields).items()}
    )
    full, first_order = pba.compare(hydro, particles), pba.compare(linear, particles)
    for tau in full["tau"].values[1:]:
        at = {key: value.item() for key, value in full.sel(tau=tau).items() if not value.ndim}
        cells = (
            name,
            f"{tau:g}",
            f"{at['knudsen']:.2f}",
            f"{at['departure']:.1%} ± {at['departure_error']:.1%}",
            f"{first_order['departure'].sel(tau=tau).item():.1%}",
            f"{at['coverage']:.0%}",
        )
        yield cells, at["departure"] + 2 * at["departure_error"] < 0.05


@check
def molecular_dynamics() -> Iterator[Row]:
    """Hard disks against molecular dynamics

    The runs of `disks.json`, repeated with 16 realizations of 100,000 particles from a Maxwellian start. The
    wave is the cosine amplitude of the momentum per surviving disk. A row passes if the density is within 1%
    and the wave within 0.01.

    p | t | density, MD | DSMC over MD, less 1 | wave, MD | wave, DSMC
    """
    for case in json.loads((DATA / "disks.json").read_text()):
        gas, box = pba.Gas("hard_spheres", case["p"], 2), pba.Box([case["length"]], [32])
        problem = gas, box, pba.initial.mode(gas, box, 0.3), pba.cooling(gas).tau(case["t"])
        options = {"particles": 100_000, "realizations": 16, "maxwellian": True, "keep_realizations": True}
        run = pba.unscaled(pba.simulate_particles(*problem, **options)).sel(component=1)
        density = run["density_realizations"].values
        momentum = np.fft.rfft(density * run["velocity_realizations"].values, norm="forward")[..., 1].real
        each = np.stack([density.mean(axis=-1), 2 * momentum / density.mean(axis=-1) / np.sinc(1 / 32)])
        (n, wave), (n_error, wave_error) = each.mean(axis=-1), each.std(axis=-1, ddof=1) / 4
        for at in range(1, len(case["t"])):
            expected = {name: values[at] for name, values in case.items() if isinstance(values, list)}
            excess = n[at] / expected["density"] - 1
            cells = (
                *(case["p"], f"{expected['t']:g}", expected["density"]),
                _percent(excess, math.hypot(n_error[at], expected["density_error"]) / n[at]),
                f"{expected['wave']:.4f} ± {expected['wave_error']:.4f}",
                f"{wave[at]:.4f} ± {wave_error[at]:.4f}",
            )
            yield cells, abs(excess) < 0.01 and abs(wave[at] - expected["wave"]) < 0.01


@check
def thermal_noise() -> Iterator[Row]:
    """The shear structure factor against fluctuating hydrodynamics

    A uniform gas (`vhp`, d = 2, p = 0.5) in a box of 2,800, with 32 realizations of 100,000 particles and no
    refill. The coarser of two grids tests the correction for cell averages. Entries
    are means over a band of k, and pass within 4 standard errors, if those are below 0.08. The theory is
    hydrodynamic, so a band is judged only while its mean k is below 1 in current mean free paths.

    points | τ | k in 1/ℓ0 | current k | measured | theory
    """
    gas, tau = pba.Gas("vhp", 0.5, 2), [0, 1, 2]
    thinning, cooling, eta = 2 / 3, 1 / 3, float(gas.coefficients.eta)

    def change(tau: float, factor: np.ndarray, k: np.ndarray) -> np.ndarray:
        restoring = thinning + eta * (k * np.exp(thinning * tau)) ** 2
        return (cooling - restoring) * factor + restoring

    for points, edges in ((900, (0, 0.08, 0.3, 0.7)), (120, (0, 0.08))):
        box = pba.Box([2800], [points])
        options = {"particles": 100_000, "realizations": 32, "refill": False, "keep_realizations": True}
        found = pba.structure_factors(pba.simulate_particles(gas, box, _uniform(gas, box), tau, **options))
        k = found["k"].values
        theory = solve_ivp(change, (0, 2), np.ones_like(k), t_eval=tau, args=(k,), rtol=1e-8).y.T
        for at, (low, high) in itertools.product(range(3), itertools.pairwise(edges)):
            band = (low < k) & (k <= high)
            value, expected = found["shear"].values[at, band].mean(), theory[at, band].mean()
            error = np.linalg.norm(found["shear_error"].values[at, band]) / band.sum()
            current = k[band].mean() * math.exp(thinning * tau[at])
            cells = points, tau[at], f"{low} to {high}", f"{current:.2f}", f"{value:.3f} ± {error:.3f}"
            yield (
                (*cells, f"{expected:.3f}"),
                None if current > 1 else abs(value - expected) < LIMIT * error and error < 0.08,
            )


@check
def collision_rates() -> Iterator[Row]:
    """Collision rate and conservation at p = 0

    A uniform gas of 100,000 particles, 12 runs of 2 collision times for each entry, with the particles
    stored in three orders. Entries are the rate's excess over n⟨K⟩/2, and pass within 4 standard errors. The
    mean is the bias that the noise of the local temperature leaves. The drift is the largest change of a
    run's momentum or energy for each particle, and passes below 10⁻¹².

    model | d | a cell | shuffled | by position | by speed | mean | drift
    """
    random = np.random.default_rng(0)
    for (model, dim), occupancy in itertools.product(
        (("maxwell", 2), ("hard_spheres", 3), ("vhp", 2)), (2, 20, 200)
    ):
        runs = np.array(
            [
                [_elastic_run(model, dim, occupancy, order, random) for _ in range(12)]
                for order in ("shuffled", "position", "speed")
            ]
        )
        excess, drift = runs[..., 0], runs[..., 1].max()
        spread = math.sqrt(excess.var(axis=1, ddof=1).mean())
        entries = [(part.mean(), spread / math.sqrt(part.size)) for part in (*excess, excess)]
        passed = drift < 1e-12 and all(abs(mean) < LIMIT * error < 0.008 for mean, error in entries)
        yield (model, dim, occupancy, *itertools.starmap(_percent, entries), f"{drift:.0e}"), passed


def _elastic_run(
    model: str, dim: int, occupancy: int, order: str, random: np.random.Generator
) -> tuple[float, float]:
    count, rate = 100_000, MEAN_RATE[model](dim)
    position, velocity = random.integers(2**32, size=count, dtype=np.uint32), random.normal(size=(count, dim))
    velocity = (velocity - velocity.mean(axis=0)) / velocity.std(axis=0)
    ranking = {"shuffled": np.arange(count), "position": position, "speed": (velocity**2).sum(axis=1)}[order]
    stored = np.argsort(ranking)
    particles = Particles((position[stored],), velocity[stored], np.ones(count, bool))
    state = initial_state(particles, 1.0, random.integers(2**32, size=2, dtype=np.uint32))
    # Cells about a mean free path wide, so that the order in storage outlasts the run.
    length = np.array([count / occupancy * 1.5 / rate])
    parameters = Parameters(model, count // 2, 0.0, length, cell_size=0.01, occupancy=float(occupancy))
    end = jax.jit(advance)(state, parameters, np.float64(2 / rate), np.int32(1000))
    after = np.asarray(end.particles.velocity)
    drift = max(np.abs(after.mean(axis=0)).max(), abs((after**2).mean() - 1))
    return float(end.tally.collisions) / count - 1, drift


@check
def thinning() -> Iterator[Row]:
    """A uniform gas thinned 100-fold, with and without refilling

    16 realizations of 100,000 particles against the exact cooling state. A row passes if its density and
    temperature are within 4 standard errors, or if the run warned and they are within twice its
    `correlation_bias`.

    model | d | p | box | refill | density | temperature | estimated bias | lost to the rate bound | warned
    """
    cases = (
        ("vhp", 2, 0.5, [100], True),
        ("vhp", 2, 0.5, [100], False),
        ("vhp", 3, 0.2, [100], True),
        ("vhp", 3, 1.0, [100], True),
        ("maxwell", 2, 0.5, [100], True),
        ("maxwell", 2, 0.5, [100], False),
        ("vhp", 2, 0.5, [60, 60], True),
        ("vhp", 2, 0.5, [10_000], True),
    )
    for seed, (model, dim, p, lengths, refill) in enumerate(cases):
        gas = pba.Gas(model, p, dim)
        box, tau = pba.Box(lengths, [1] * len(lengths)), np.log([1, 10, 100]) / (p * MEAN_RATE[model](dim))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            end = pba.simulate_particles(
                gas,
                box,
                _uniform(gas, box),
                tau,
                particles=100_000,
                realizations=16,
                refill=refill,
                seed=seed,
            ).isel(tau=-1)
        warned = any("correlations" in str(warning.message) for warning in caught)
        entries = [(end[key].item() - 1, end[f"{key}_error"].item()) for key in ("density", "temperature")]
        cells = (
            *(model, dim, p, " × ".join(map(str, lengths)), "yes" if refill else "no"),
            *itertools.starmap(_percent, entries),
            f"{end['correlation_bias'].item():.2%}",
            f"{(end['missed'] / end['collisions']).item():.0e}",
            "yes" if warned else "no",
        )
        allowed = 2 * end["correlation_bias"].item() if warned else 0
        yield cells, all(abs(mean) < max(LIMIT * error, allowed) and error < 0.01 for mean, error in entries)


@check
def coarse_cells() -> Iterator[Row]:
    """Viscosity added by wide collision cells

    A shear wave of k = 0.2 and amplitude 0.3 decays in an elastic gas, on cells of 2 mean free paths, in 4
    realizations of 250,000 particles. The measured excess is that of its decay rate over the solver's. A row
    passes if the run warned, and its `extra_viscosity` is within a quarter of that.

    model | d | measured | estimated | warned
    """
    for model, dim in (("hard_spheres", 3), ("vhp", 2)):
        gas, box = pba.Gas(model, 0.0, dim, sonine_order=8), pba.Box([40 * np.pi], [64])
        problem = gas, box, pba.initial.mode(gas, box, 0.3, number=4), [0, 20]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            run = pba.simulate_particles(*problem, particles=PARTICLES, realizations=4, cell_size=2.0)
        warned = any("viscosity" in str(warning.message) for warning in caught)
        (first, last), errors = _cosine_amplitude(run.sel(component=1), "velocity", number=4)
        solved = np.abs(np.fft.rfft(pba.solve(*problem).fields.velocity[:, 1])[:, 4])
        decay = np.log(solved[0] / solved[1])
        measured, estimated = np.log(first / last) / decay - 1, run["extra_viscosity"][-1].item()
        error = np.hypot(*errors / [first, last]) / decay
        cells = model, dim, f"{measured:.0%} ± {error:.0%}", f"{estimated:.0%}", "yes" if warned else "no"
        yield cells, warned and abs(estimated - measured) < measured / 4


@check
def coverage() -> Iterator[Row]:
    """Values within one stated standard error

    60 runs with different seeds of a uniform gas (`vhp`, d = 2, p = 0.5) of 4,000 particles on 16 points,
    against the exact N = Θ = 1 and w = 0, at the start and after a 5-fold thinning with two refills. The
    share passes within 4 of its own standard errors of 68.3%.

    realizations | thinning | density | velocity | temperature
    """
    gas, box, seeds = pba.Gas("vhp", 0.5, 2), pba.Box([20], [16]), 60
    tau = np.log([1, 5]) / (0.5 * MEAN_RATE["vhp"](2))
    for realizations in (2, 8):
        runs = xr.concat(
            [
                pba.simulate_particles(
                    gas, box, _uniform(gas, box), tau, particles=4000, realizations=realizations, seed=seed
                )
                for seed in range(realizations * seeds, (realizations + 1) * seeds)
            ],
            "seed",
        )
        for frame, label in enumerate(("none", "5-fold")):
            at, entries = runs.isel(tau=frame), []
            for name, exact in (("density", 1), ("velocity", 0), ("temperature", 1)):
                shares = (abs(at[name] - exact) <= at[f"{name}_error"]).values.reshape(seeds, -1).mean(axis=1)
                entries.append((shares.mean(), shares.std(ddof=1) / math.sqrt(seeds)))
            passed = all(abs(share - 0.683) < LIMIT * error < 0.1 for share, error in entries)
            yield (realizations, label, *(f"{share:.1%} ± {error:.1%}" for share, error in entries)), passed


def _uniform(gas: pba.Gas, box: pba.Box) -> pba.Fields:
    return pba.Fields(np.ones(box.shape), np.zeros((gas.dim, *box.shape)), np.ones(box.shape))


def _percent(value: float, error: float) -> str:
    return f"{value:+.2%} ± {error:.2%}"
