"""Can the transient instability drive the gas into a strongly modulated state, and does hydrodynamics hold?

This makes the tables and figures of docs/transient-instability.md, in about 10 minutes on two cores.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pba_hydro as pba
from pba_hydro.plots.style import new_figure, save_figure

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a few cases on a coarse grid")
quick = parser.parse_args().quick
folder = Path("results/transient_instability")

PS = (0.1,) if quick else (0.02, 0.1, 0.5)
LENGTHS = (100, 300) if quick else (100, 300, 1e3, 1e4, 1e5, 1e6)
AMPLITUDES = (0.1, 0.3) if quick else (0.01, 0.03, 0.1, 0.3)
PARTICLE_POINTS = (
    [(0.1, 100, 0.3)] if quick else [(0.02, 100, 0.3), (0.1, 100, 0.3), (0.1, 300, 0.3), (0.5, 300, 0.3)]
)
GRID, GRID_3D, FRAMES, PARTICLES = (8, 8, 13, 1e4) if quick else (64, 24, 121, 1e6)

# Every run goes on past k = 1, and its resolution is tabulated instead.
warnings.simplefilter("ignore", pba.KnudsenWarning)
warnings.simplefilter("ignore", pba.ResolutionWarning)


def case(model: str, dim: int, p: float, length: float, amplitude: float, grid: int) -> tuple[Any, ...]:
    """Taylor-Green vortices, followed until their wavenumber is four times the k_perp of `vhp`."""
    gas = pba.Gas(model, p, dim, sonine_order=None if quick else 8)
    box = pba.Box([length] * dim, [grid] * dim)
    stretch = 4 * pba.thresholds(pba.Gas("vhp", p, dim)).k_perp / (2 * np.pi * dim**0.5 / length)
    tau = np.linspace(0, np.log(stretch) / (2 * p * gas.coefficients.xi_n), FRAMES)
    return gas, box, pba.initial.taylor_green(gas, box, amplitude), tau


def gain(measured: xr.Dataset) -> xr.DataArray:
    return (measured["shear_energy"] / measured["shear_energy"][0]) ** 0.5


def peaks(model: str, dim: int, p: float, length: float, amplitude: float) -> dict[str, Any]:
    """One row of the map, with the relative change of its two peaks on a grid twice as fine."""
    grid = GRID if dim == 2 else GRID_3D
    runs = [
        pba.simulate(*case(model, dim, p, length, amplitude, size), rtol=1e-5) for size in (grid, 2 * grid)
    ]
    coarse, fine = map(pba.diagnose, runs)
    contrast, gas = fine["density_contrast"], case(model, dim, p, length, amplitude, grid)[0]
    changes = gain(coarse).max() / gain(fine).max(), coarse["density_contrast"].max() / contrast.max()
    return {
        **{"model": model, "d": dim, "p": p, "L": length, "A": amplitude},
        "linear_gain": float(pba.transient(gas, length / dim**0.5).gain),
        "gain": float(gain(fine).max()),
        "contrast": float(contrast.max()),
        "lowest_N": float(runs[1]["density"].min()),
        "highest_N": float(runs[1]["density"].max()),
        "knudsen_at_peak": float(fine["knudsen"].sel(tau=contrast.idxmax())),
        "grid_change": max(abs(float(change) - 1) for change in changes),
    }


def report(name: str, table: pd.DataFrame) -> None:
    table.to_csv(folder / f"{name}.csv", index=False)
    print(table.to_string(index=False, float_format="{:.4g}".format), end="\n\n", flush=True)


def draw_map(table: pd.DataFrame) -> None:
    figure = new_figure(12, 7)
    gains, contrasts = figure.subplots(2, len(PS), sharex=True, sharey="row", squeeze=False)
    vhp = table.query("model == 'vhp' and d == 2")
    for top, bottom, (p, part) in zip(gains, contrasts, vhp.groupby("p"), strict=True):
        for amplitude, rows in part.groupby("A"):
            top.loglog(rows["L"], rows["gain"], "o-", label=f"A = {amplitude:g}")
            bottom.loglog(rows["L"], rows["contrast"], "o-")
        top.loglog(rows["L"], rows["linear_gain"], "k--", label="linear theory")
        top.set_title(f"p = {p:g}")
        bottom.set_xlabel(r"box side $L/\ell_0$")
    gains[0].set_ylabel("peak shear gain")
    contrasts[0].set_ylabel("peak density contrast")
    gains[0].legend()
    save_figure(figure, folder / "map.png", dpi=80)


def draw_collapse(table: pd.DataFrame) -> None:
    figure = new_figure(11, 4)
    left, right = figure.subplots(1, 2, sharex=True)
    for (model, dim, p), rows in table.groupby(["model", "d", "p"]):
        reach, marker = rows["A"] * rows["linear_gain"], "." if (model, dim) == ("vhp", 2) else "x"
        left.semilogx(
            reach, rows["gain"] / rows["linear_gain"], marker, label=f"{model}, d = {dim}, p = {p:g}"
        )
        right.loglog(reach, rows["contrast"], marker)
    right.loglog([0.01, 2], [0.4e-4, 1.6], "k--", label="slope 2")
    for axes, label in ((left, "peak gain over linear theory's"), (right, "peak density contrast")):
        axes.set(xlabel="amplitude × linear gain, AG", ylabel=label)
        axes.legend(fontsize="small")
    save_figure(figure, folder / "collapse.png", dpi=80)


def compare_boxes() -> None:
    """Up to tau = 100. After that the frozen box forms shocks, which these grids do not resolve."""
    gas, fixed, start, _ = case("vhp", 2, 0.1, 300, 0.1, GRID)
    figure, rows = new_figure(11, 3.6), []
    left, right = figure.subplots(1, 2, sharex=True)
    for frozen, refinement in itertools.product((False, True), (1, 2)):
        box = pba.Box(fixed.lengths, [refinement * GRID] * 2, frozen)
        run = pba.simulate(gas, box, pba.initial.resample(start, box), np.linspace(0, 100, FRAMES), rtol=1e-5)
        measured, name = pba.diagnose(run), "frozen" if frozen else "fixed"
        style = {"color": f"C{frozen:d}", "linestyle": "-" if refinement == 2 else ":"}
        left.semilogy(run["tau"], gain(measured), label=f"{name}, {box.shape[0]}²", **style)
        right.semilogy(run["tau"][1:], measured["density_contrast"][1:], **style)
        contrast = measured["density_contrast"]
        rows.append(
            (name, box.shape[0], *map(float, (gain(measured).max(), contrast.max(), contrast.idxmax())))
        )
    left.set(xlabel=r"$\tau$", ylabel="shear gain", ylim=(0.1, 30))
    right.set(xlabel=r"$\tau$", ylabel="density contrast", ylim=(1e-5, 1))
    left.legend()
    save_figure(figure, folder / "boxes.png", dpi=80)
    report("boxes", pd.DataFrame(rows, columns=["box", "grid", "gain", "contrast", "tau_of_contrast"]))


def check_with_particles() -> None:
    figure, rows = new_figure(12, 3.6), []
    panels = figure.subplots(1, 3)
    for colour, (p, length, amplitude) in enumerate(PARTICLE_POINTS):
        gas, box, start, tau = case("vhp", 2, p, length, amplitude, min(GRID, 16))
        hydro = pba.simulate(gas, box, start, tau[::4])
        particles = pba.simulate_particles(gas, box, start, tau[::4], particles=PARTICLES, realizations=4)
        result, style = pba.compare(hydro, particles), {"color": f"C{colour}"}
        knudsen, row = result["knudsen"], {"p": p, "L": length, "A": amplitude}
        for name, run, line in (("solver", hydro, "-"), ("particles", particles, ".")):
            # The vortices' own density wave, which is free of the noise that the contrast includes.
            x, y = (np.cos(4 * np.pi * run[axis] / length) for axis in "xy")
            cell = np.sinc(2 / box.shape[0]) if run is particles else 1
            wave, shear = (run["density"] * (x + y)).mean(("x", "y")) / cell, gain(pba.diagnose(run))
            panels[0].semilogx(knudsen, shear, line, **style)
            panels[1].semilogx(knudsen, wave, line, **style)
            row |= {f"gain_{name}": float(shear.max()), f"wave_{name}": float(wave.max())}
        label = f"p = {p:g}, L = {length:g}"
        panels[2].errorbar(knudsen, result["departure"], result["departure_error"], label=label, **style)
        low, high = result.attrs["parting_knudsen_range"]
        rows.append(row | {"parting_knudsen": result.attrs["parting_knudsen"], "from": low, "to": high})
    for axes, label in zip(panels, ("shear gain", "density wave", "departure of the particles"), strict=True):
        axes.set(xlabel="Knudsen number", ylabel=label, xscale="log")
    panels[0].set_title("lines: solver; dots: particles", fontsize="medium")
    panels[2].axhline(0.05, color="k", linestyle=":")
    panels[2].set_ylim(0, 0.3)
    panels[2].legend()
    save_figure(figure, folder / "particles.png", dpi=80)
    report("particles", pd.DataFrame(rows))


folder.mkdir(parents=True, exist_ok=True)
cases = list(itertools.product(["vhp"], [2], PS, LENGTHS, AMPLITUDES))
controls = [("maxwell", 2)] if quick else [("maxwell", 2), ("hard_spheres", 2), ("vhp", 3)]
cases += [(model, dim, 0.1, LENGTHS[-1], A) for model, dim in controls for A in (0.1, 0.3)]
table = pd.DataFrame([peaks(*values) for values in cases])
report("map", table)
draw_map(table)
draw_collapse(table)
compare_boxes()
check_with_particles()
