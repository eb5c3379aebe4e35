"""The Boltzmann equation's dispersion relation: against particles, and beside hydrodynamics."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import pba_hydro as pba
from pba_hydro.plots.linear_theory import zero_line
from pba_hydro.plots.style import PAGE_WIDTH, legend_entries, new_figure, save_figure
from validation.checks import Row, check

LIMIT = 4.0  # standard errors
AMPLITUDE, CELLS, THINNING = 0.2, 32, 15.5  # the run ends just before its fourth refill
_STYLES: dict[str, dict[str, Any]] = {
    "the paper's equations": {"color": "C3", "linewidth": 1, "linestyle": "--"},
    "complete second order": {"color": "C0", "linewidth": 1},
    "Boltzmann equation": {"color": "0.75", "linewidth": 3.5, "zorder": 1.5},
}


@check
def particles() -> Iterator[Row]:
    """Growth rates at finite k against particles

    A flow of amplitude 0.2 along and across a long wave runs until its k has grown 15.5-fold, in 16
    realizations of 250,000 particles. Its gain passes within 4 standard errors of the one that `kinetic=True`
    gives, if they are below 0.02.

    model | d | p | last k | flow | particles | Boltzmann equation | default hydrodynamics
    """
    for seed, (model, d, p, k) in enumerate([("hard_spheres", 2, 1.0, 1.0), ("vhp", 3, 0.7, 0.85)]):
        gas, box = pba.Gas(model, p, d), pba.Box([2 * np.pi * THINNING / k], [CELLS])
        wave, end = np.cos(2 * np.pi * np.arange(CELLS) / CELLS), np.log(THINNING) / _stretch(gas)
        start = pba.Fields(np.ones(CELLS), AMPLITUDE * np.outer(np.arange(d) < 2, wave), np.ones(CELLS))
        options = {"particles": 250_000, "realizations": 16, "keep_realizations": True, "seed": seed}
        flows = pba.simulate_particles(gas, box, start, [0, end], **options)["velocity_realizations"]
        flows = flows.isel(tau=-1).transpose("component", ..., "x").values
        gains = flows[:2] @ wave / (wave @ wave * AMPLITUDE * np.sinc(1 / CELLS))
        expected = np.transpose([_gains(gas, k, end, kinetic) for kinetic in (True, False)])
        for name, gain, theories in zip(("longitudinal", "shear"), gains, expected, strict=True):
            mean, error = gain.mean(), gain.std(ddof=1) / np.sqrt(len(gain))
            cells = model, d, p, k, name, f"{mean:.3f} ± {error:.3f}", *(f"{x:.3f}" for x in theories)
            yield cells, abs(mean - theories[0]) < LIMIT * error and error < 0.02


def _stretch(gas: pba.Gas) -> float:
    return float(2 * gas.p * gas.coefficients.xi_n)


def _gains(gas: pba.Gas, last_k: float, end: float, kinetic: bool) -> np.ndarray:
    def slope(tau: float, y: np.ndarray) -> np.ndarray:
        k = last_k * np.exp(_stretch(gas) * (tau - end))
        M, shear = (
            pba.dispersion_matrix(gas, k, kinetic=kinetic),
            pba.growth_rates(gas, k, kinetic=kinetic)[0],
        )
        return np.append(np.asarray(M) @ y[:3], float(shear) * y[3])

    return solve_ivp(slope, (0, end), [0j, 1, 0, 1], rtol=1e-6).y[[1, 3], -1].real


@check
def thresholds() -> Iterator[Row]:
    """Thresholds of hydrodynamics against the Boltzmann equation

    The largest relative error for p from 0.02 to 1. The complete second order passes if its k⊥ is within 1%.
    This also draws `results/dispersion.png`.

    model | d | equations | k⊥ | k∥
    """
    ps = np.linspace(0.02, 1, 50)
    for model, d in [(model, d) for model in ("vhp", "hard_spheres") for d in (2, 3)]:
        *versions, (_, exact) = _thresholds(model, d, tuple(ps)).items()
        for (name, found), tolerance in zip(versions, (None, 0.01), strict=True):
            errors = abs(found / exact - 1).max(axis=0)
            yield (model, d, name, *(f"{x:.1%}" for x in errors)), tolerance and errors[0] < tolerance
    _draw(ps)


def _versions(model: str, p: float, d: int) -> dict[str, tuple[pba.Gas, bool]]:
    complete = pba.Gas(model, p, d, 8 if model == "vhp" else None, second_order=True)
    gases = (pba.Gas(model, p, d, published=True), False), (complete, False), (complete, True)
    return dict(zip(_STYLES, gases, strict=True))


@functools.cache
def _thresholds(model: str, d: int, ps: tuple[float, ...]) -> dict[str, np.ndarray]:
    found = [
        [pba.thresholds(gas, kinetic=kinetic)[:2] for gas, kinetic in _versions(model, p, d).values()]
        for p in ps
    ]
    return dict(zip(_STYLES, np.swapaxes(np.array(found), 0, 1), strict=True))


def _draw(ps: np.ndarray) -> None:
    figure = new_figure(1.3 * PAGE_WIDTH, 3.5)
    weak, strong, limits = figure.subplots(1, 3)
    for axes, title, case, end, low in (
        (weak, "(a) very hard particles, d = 3, p = 0.1", ("vhp", 0.1, 3), 0.5, -0.3),
        (strong, "(b) hard disks, p = 1: slowest modes", ("hard_spheres", 1.0, 2), 1.0, -0.6),
    ):
        k = np.linspace(0, end, 401)
        for name, (gas, kinetic) in _versions(*case).items():
            shear, longitudinal = pba.growth_rates(gas, k, kinetic=kinetic)
            axes.plot(k, np.column_stack([shear, longitudinal.real]), **_STYLES[name])
        axes.annotate("shear", (k[130], shear[130]), (4, 6), textcoords="offset points")
        axes.set(xlabel="$k$", ylabel="Re $s$", xlim=(0, end), ylim=(low, 1.6 * float(shear[0])))
        axes.set_title(title, fontsize="medium")
        zero_line(axes)
    for name, found in _thresholds("vhp", 3, tuple(ps)).items():
        limits.plot(ps, found, label=[name, name], **_STYLES[name])
    for label, value, rise in zip((r"$k_\perp$", r"$k_\parallel$"), found[20], (14, -16), strict=True):
        limits.annotate(label, (ps[20], value), (0, rise), textcoords="offset points", ha="center")
    limits.set(xlabel="$p$", ylabel="threshold", xlim=(0, 1), ylim=(0, None))
    limits.set_title("(c) very hard particles, d = 3", fontsize="medium")
    entries = legend_entries([limits])
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, "results/dispersion.png", dpi=110)
