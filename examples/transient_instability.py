"""Can the transient instability drive the gas into a strongly modulated state, and does hydrodynamics hold?

This makes the tables and figures of docs/transient-instability.md, in about 15 minutes of one core. The map
uses the pure solvers, and tabulates their grid error, truncation error and Knudsen number beside each peak.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pba_hydro as pba

FOLDER = Path("results/transient_instability")
PS, LENGTHS, AMPLITUDES = (0.02, 0.1, 0.5), (100, 300, 1e3, 1e4, 1e5, 1e6), (0.01, 0.03, 0.1, 0.3)
CONTROLS = [("maxwell", 2), ("hard_spheres", 2), ("vhp", 3)]
HAND_OVERS = [(0.1, 1e6, 0.3), (0.5, 1e5, 0.3), (0.5, 1e6, 0.3)]  # the runs too fast for the kinetic solver
HAND_OVER_WIDTH = 150  # in current mean free paths: what a million particles resolve
TRUSTED = 0.1  # the largest truncation estimate at which a peak of the kinetic solver is used
PEAKS = ("gain", "contrast", "temperature")


def converged(model: str, p: float, dim: int) -> Any:
    return pba.Gas(model, p, dim, sonine_order=8 if model == "vhp" else None)


def time_at(gas: Any, stretch: float) -> float:
    """The tau by which the mean free path has grown `stretch` times."""
    return float(np.log(stretch) / (2 * gas.p * gas.coefficients.xi_n))


def followed(gas: Any, box: Any, start: Any) -> tuple[Any, ...]:
    """A run until the wavenumber of the start is three times the k_perp of `vhp`."""
    k_perp = float(pba.thresholds(pba.Gas("vhp", gas.p, gas.dim)).k_perp)
    end = time_at(gas, 3 * k_perp / float(pba.observables(gas, box, start, 0).knudsen))
    # Frames crowd towards the end, where the peaks are.
    return gas, box, start, end * np.linspace(0, 1, 121) ** 0.5


def vortices(gas: Any, length: float, amplitude: float, grid: int) -> tuple[Any, ...]:
    box = pba.Box([length] * gas.dim, [grid] * gas.dim)
    return followed(gas, box, pba.initial.taylor_green(gas, box, amplitude))


def histories(gas: Any, box: Any, solution: Any) -> pd.DataFrame:
    """The size of each field's waves by tau, as far as the run got."""
    seen = pba.observables(gas, box, solution.fields, solution.tau)
    energy = max(seen.shear_energy, seen.compressive_energy, key=lambda series: series[0])
    columns = {
        "gain": np.sqrt(energy / energy[0]),
        "contrast": seen.density_contrast,
        "temperature": seen.temperature_contrast,
        "knudsen": seen.knudsen,
        "local_knudsen": seen.local_knudsen,
    }
    return pd.DataFrame(columns, np.asarray(solution.tau)).dropna()


def errors_of_peaks(case: tuple[Any, ...], hydro: pd.DataFrame, order: int) -> dict[str, float]:
    """The error of each peak of `hydro` against the Boltzmann equation, or NaN where that is not known."""
    solution = pba.solve_kinetic(*case, rtol=1e-5, order=order, throw=False)
    kinetic, row = histories(*case[:2], solution), {}
    truncation = pd.Series(np.asarray(solution.truncation), case[-1])
    for name in PEAKS:
        top = kinetic[name].idxmax()
        is_trusted = top < kinetic.index[-1] and truncation[top] < TRUSTED
        error = hydro[name].max() / kinetic[name].max() - 1 if is_trusted else np.nan
        row |= {f"{name}_error": error, f"{name}_truncation": truncation[top]}
    return row


def peaks(
    model: str, dim: int, p: float, length: float, amplitude: float, order: int, refine: bool
) -> dict[str, Any]:
    """One row of the map: the solver's peaks, the Boltzmann equation's, and how far each can be trusted."""
    gas = converged(model, p, dim)
    linear_gain = float(pba.transient(gas, length / dim**0.5).gain)
    reach = amplitude * linear_gain
    grid = 16 if reach < 0.5 or dim == 3 else 32 if reach < 1.5 else 64
    case, finer = (vortices(gas, length, amplitude, size) for size in (grid, 2 * grid if refine else grid))
    coarse, fine = (histories(*each[:2], pba.solve(*each, rtol=1e-5)) for each in (case, finer))
    row = {"model": model, "d": dim, "p": p, "L": length, "A": amplitude, "G": linear_gain, "AG": reach}
    # Both engines are on one grid, so that most of its error cancels.
    row |= fine[list(PEAKS)].max().to_dict() | errors_of_peaks(case, coarse, order)
    at_peak = fine.loc[fine["contrast"].idxmax(), ["knudsen", "local_knudsen"]]
    change = (coarse.max() / fine.max() - 1)[list(PEAKS)].abs().max()
    return row | at_peak.to_dict() | {"grid": grid, "grid_change": change if refine else np.nan}


def report(name: str, rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    table.to_csv(FOLDER / f"{name}.csv", index=False)
    print(table.to_string(index=False, float_format="{:.3g}".format), end="\n\n", flush=True)
    return table


def save(figure: Any, name: str) -> None:
    figure.savefig(FOLDER / f"{name}.png", dpi=80)
    plt.close(figure)


def draw_map(table: pd.DataFrame) -> None:
    by_p = table.query("model == 'vhp' and d == 2").groupby("p")
    figure, panels = plt.subplots(
        4, len(by_p), figsize=(12, 11), sharex=True, sharey="row", squeeze=False, layout="constrained"
    )
    for (gain, contrast, gain_error, contrast_error), (p, part) in zip(panels.T, by_p, strict=True):
        for amplitude, rows in part.groupby("A"):
            gain.loglog(rows["L"], rows["gain"], "o-", label=f"A = {amplitude:g}")
            contrast.loglog(rows["L"], rows["contrast"], "o-")
            gain_error.plot(rows["L"], 100 * rows["gain_error"], "o-")
            contrast_error.plot(rows["L"], 100 * rows["contrast_error"], "o-")
        gain.loglog(rows["L"], rows["G"], "k--", label="linear theory")
        gain.set_title(f"p = {p:g}")
        contrast_error.set_xlabel(r"box side $L/\ell_0$")
        for axes in (gain_error, contrast_error):
            axes.axhline(0, color="k", linewidth=0.5)
    labels = "peak shear gain", "peak density contrast", "error of that gain, %", "error of that contrast, %"
    for axes, label in zip(panels[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    panels[0, 0].legend(loc="best")
    save(figure, "map")


def draw_collapse(table: pd.DataFrame) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), sharex=True, layout="constrained")
    for colour, (p, rows) in enumerate(table.query("model == 'vhp' and d == 2").groupby("p")):
        for axes, name, scale in ((left, "gain", rows["G"]), (right, "contrast", rows["AG"] ** 2)):
            solver = rows[name] / scale
            axes.semilogx(rows["AG"], solver, "o", color=f"C{colour}", fillstyle="none")
            boltzmann = solver / (1 + rows[f"{name}_error"])
            axes.semilogx(rows["AG"], boltzmann, ".", color=f"C{colour}", label=f"p = {p:g}")
    for axes, label in ((left, "peak gain / G"), (right, "peak density contrast / (AG)²")):
        axes.axvline(0.3, color="k", linestyle=":")
        axes.set(xlabel="amplitude × linear gain, AG", ylabel=label)
    left.legend(loc="best", title="rings: solver\ndots: Boltzmann equation")
    save(figure, "collapse")


def make_map(quick: bool = False) -> None:
    if quick:
        cases = [("vhp", 2, 0.1, length, amplitude, 6) for length in (100, 300) for amplitude in (0.1, 0.3)]
    else:  # at p = 0.5 the contrast peaks at short waves, which need a higher order
        points = itertools.product(PS, LENGTHS, AMPLITUDES)
        cases = [("vhp", 2, p, length, A, 10 if p == 0.5 else 8) for p, length, A in points]
        cases += [(model, dim, 0.1, 1e6, 0.3, 8 if dim == 2 else 6) for model, dim in CONTROLS]
    table = report("map", [peaks(*case, refine=not quick) for case in cases])
    draw_map(table)
    draw_collapse(table)


def plane_waves() -> None:
    """Plane shear and compressive waves. C is the Boltzmann equation's peak contrast over (AG)², or AG."""
    gases, rows = [*(("vhp", p) for p in PS), ("hard_spheres", 0.1)], []
    for (wave, power), (model, p), length, reach in itertools.product(
        (("shear", 2), ("longitudinal", 1)), gases, (1e3, 1e6), (0.03, 0.3)
    ):
        gas, box = converged(model, p, 2), pba.Box([length], [32])
        linear_gain = float(pba.transient(gas, length).gain)
        case = followed(gas, box, pba.initial.mode(gas, box, reach / linear_gain, wave=wave))
        hydro = histories(gas, box, pba.solve(*case, rtol=1e-5))
        row = {"wave": wave, "model": model, "p": p, "L": length, "G": linear_gain, "AG": reach}
        row |= hydro[list(PEAKS)].max().to_dict() | errors_of_peaks(case, hydro, 10 if p == 0.5 else 8)
        row["C"] = row["contrast"] / (1 + row["contrast_error"]) / reach**power
        rows.append(row | hydro.loc[hydro["contrast"].idxmax(), ["knudsen", "local_knudsen"]].to_dict())
    report("plane_waves", rows)


def compare_boxes() -> None:
    """Up to tau = 100. After that the frozen box forms shocks, which these grids do not resolve."""
    gas, tau, rows = converged("vhp", 0.1, 2), np.linspace(0, 100, 121), []
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), sharex=True, layout="constrained")
    for frozen, grid in itertools.product((False, True), (64, 128)):
        box, name = pba.Box([300, 300], [grid, grid], frozen), "frozen" if frozen else "fixed"
        seen = histories(gas, box, pba.solve(gas, box, pba.initial.taylor_green(gas, box, 0.1), tau, 1e-5))
        style = {"color": f"C{frozen:d}", "linestyle": "-" if grid == 128 else ":"}
        left.semilogy(seen["gain"], label=f"{name}, {grid}²", **style)
        right.semilogy(seen["contrast"].iloc[1:], **style)
        rows.append({"box": name, "grid": grid, **seen[["gain", "contrast"]].max()})
    left.set(xlabel=r"$\tau$", ylabel="shear gain", ylim=(0.1, 30))
    right.set(xlabel=r"$\tau$", ylabel="density contrast", ylim=(1e-5, 1))
    left.legend(loc="best")
    save(figure, "boxes")
    report("boxes", rows)


def hand_over() -> None:
    """The solver runs alone until the box is small enough, and particles take over from its frame."""
    figure, panels = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    rows = []
    for colour, (p, length, amplitude) in enumerate(HAND_OVERS):
        gas, box, start, _ = vortices(converged("vhp", p, 2), length, amplitude, 128)
        last_width = 2 * np.pi * 2**0.5 / (2.5 * float(pba.thresholds(gas).k_perp))
        tau = np.linspace(time_at(gas, length / HAND_OVER_WIDTH), time_at(gas, length / last_width), 21)
        hydro = pba.simulate(gas, box, start, [0, *tau], rtol=1e-5)
        frame = hydro.isel(tau=1)
        handed = pba.Fields(frame.density, frame.velocity, frame.temperature)
        particles = pba.simulate_particles(gas, box, handed, tau, particles=1e6, realizations=2)
        found = pba.compare(hydro, particles)

        row = {"p": p, "L": length, "A": amplitude, "from_tau": tau[0]}
        for axes, field in zip(panels, ("density", "velocity", "temperature"), strict=True):
            for side, run, line in (("first", hydro, "-"), ("second", particles, ".")):
                mean = run["density" if field == "density" else "temperature"].sel(tau=tau).mean(("x", "y"))
                size = found.wave_size.sel(field=field, side=side) / (
                    mean**0.5 if field == "velocity" else mean
                )
                label = f"p = {p:g}, L = {length:.0e}" if run is hydro else None
                axes.semilogx(found.knudsen, size, line, color=f"C{colour}", label=label)
                row[f"{field}_{run.source}"] = float(size.max())
            noise = (found.wave_size_error / found.wave_size).sel(
                field=field, side="second", tau=size.idxmax()
            )
            row[f"{field}_relative_noise"] = float(noise)
            row[f"{field}_parts_at"] = found.attrs[f"{field}_parting_knudsen"]
        rows.append(row | {"extra_viscosity": float(particles.extra_viscosity.max())})
    for axes, label in zip(panels, ("density contrast", "flow over √T", "temperature contrast"), strict=True):
        axes.set(xlabel="Knudsen number", ylabel=label)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(HAND_OVERS))
    save(figure, "particles")
    report("hand_over", rows)


def thermal_start() -> None:
    """The longest waves of the paper's dilute disks, from the noise that they have at the start."""
    gas, rows = converged("vhp", 0.1, 2), []
    units = pba.Units(dim=2, density=0.005, diameter=1.0)
    for length in (1e2, 1e4, 1e6):
        box, peak = pba.Box([length] * 2, [16] * 2), pba.transient(gas, length)
        count, tau = float(units.particles(box)), np.array([0, float(peak.tau)])
        starts = [pba.initial.thermal(gas, box, count, seed, max_mode=1) for seed in range(16)]
        seen = [pba.observables(gas, box, pba.solve(gas, box, start, tau).fields, tau) for start in starts]
        rows.append(
            {
                "L": length,
                "particles": count,
                "G": float(peak.gain),
                "flow": np.mean([2 * each.shear_energy[-1] for each in seen]) ** 0.5,
                "contrast": np.mean([each.density_contrast[-1] ** 2 for each in seen]) ** 0.5,
                "noise_of_survivors": (4 / (count * float(peak.density))) ** 0.5,  # in the same four modes
            }
        )
    report("thermal_start", rows)


def thermal_noise() -> None:
    """The shear structure factor S of a gas at rest, in which annihilation keeps making noise."""
    gas, box, tau = converged("vhp", 0.5, 2), pba.Box([4000.0], [32]), np.linspace(0, 4, 9)
    start = pba.initial.mode(gas, box, 0.0)
    particles = pba.simulate_particles(gas, box, start, tau, particles=4e5, realizations=32, refill=False)
    found = pba.structure_factors(particles).isel(k=slice(10))
    measured, error = found.shear.mean("k"), np.sqrt((found.shear_error**2).sum("k")) / found.sizes["k"]

    c, fine = gas.coefficients, np.linspace(0, tau[-1], 401)
    lam, gamma, eta, h = float(2 * gas.p * c.xi_n), float(gas.p * c.xi_T), float(c.eta), fine[1]
    theory = [np.ones((2, found.sizes["k"]))]  # with fresh noise, and with that of the start alone
    for time in fine[:-1] + h / 2:
        source = lam + eta * (found.k.values * np.exp(lam * time)) ** 2
        rate = 2 * gamma - source
        theory.append(np.exp(rate * h) * theory[-1] + np.outer([1, 0], source * np.expm1(rate * h) / rate))
    fresh, initial = np.mean(theory, axis=2).T

    figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
    axes.errorbar(tau, measured, error, fmt="o", label="particles")
    axes.plot(fine, fresh, label="theory with fresh noise")
    axes.plot(fine, initial, "--", label="the start's noise alone")
    axes.axhline(lam / (lam - 2 * gamma), color="k", linestyle=":", label="bound")
    axes.set(xlabel=r"$\tau$", ylabel="shear structure factor S", ylim=(0, 2.1))
    axes.legend(loc="center right", fontsize="small")
    save(figure, "thermal")
    columns = zip(tau, measured.values, error.values, np.interp(tau, fine, fresh), strict=True)
    report("thermal_noise", [dict(zip(("tau", "S", "error", "theory"), row, strict=True)) for row in columns])


if __name__ == "__main__":
    parts: dict[str, Any] = {"map": make_map, "plane_waves": plane_waves, "boxes": compare_boxes}
    parts |= {"hand_over": hand_over, "thermal_start": thermal_start, "thermal_noise": thermal_noise}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="four points of the map, on one grid")
    parser.add_argument("--only", choices=parts, help="one part of the study")
    arguments = parser.parse_args()
    FOLDER.mkdir(parents=True, exist_ok=True)
    if arguments.quick:
        make_map(quick=True)
    else:
        for name in [arguments.only] if arguments.only else parts:
            parts[name]()
