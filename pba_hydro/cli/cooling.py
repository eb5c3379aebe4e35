"""`pba-hydro cooling`."""

from pathlib import Path
from typing import Any

import numpy as np

import dsmc
from pba_hydro.cli.outputs import require_plot_file
from pba_hydro.cli.tables import print_table, table_style
from pba_hydro.theory.cooling import cooling as cooling_state
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.models import MODELS


def cooling(
    *,
    model: str = "vhp",
    p: float = 0.5,
    dim: int = 2,
    particles: float = 1e6,
    realizations: int = 8,
    final_density: float = 1e-2,
    final_time: float | None = None,
    seed: int = 0,
    refill: bool = False,
    step_size: float = 1.0,
    csv: bool = False,
    json: bool = False,
    plot: Path | None = None,
    checkpoint: Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> None:
    """Cool a uniform gas of particles, and print its history and decay exponents beside the theory.

    Args:
        model: vhp, maxwell or hard_spheres.
        p: The annihilation probability.
        dim: 2 or 3.
        particles: In each realization at the start.
        realizations: Independent runs, whose scatter gives the errors.
        final_density: Where to stop, as a fraction of the initial density.
        final_time: Where to stop at p = 0. By default 1.
        seed: The same seed gives the same numbers.
        refill: Duplicate the survivors whenever half are gone, to follow many decades.
        step_size: The time step over its default.
        csv: Print CSV, with every digit.
        json: Print JSON, with every digit.
        plot: Also draw the run in this file (.png, .pdf or .svg).
        checkpoint: Keep the run's state in this file (.npz), to resume or extend it.
        resume: Continue from the checkpoint.
        overwrite: Replace the plot, and without --resume the checkpoint.
    """
    style = table_style(csv, json)
    if resume and checkpoint is None:
        raise ValueError("--resume needs --checkpoint, the file to continue from")
    require_plot_file(plot, overwrite)

    run = dsmc.homogeneous(
        model,
        p,
        dim,
        particles,
        realizations,
        final_density,
        seed,
        refill=refill,
        final_time=1.0 if p == 0 and final_time is None else final_time,
        step_size=step_size,
        out=checkpoint,
        resume=resume,
        overwrite=overwrite and not resume,
    )
    gas = Gas(run.model, run.p, run.dim)
    history = _history(run, gas)
    exponents, notes = _exponents(run, gas)
    given = {"model": run.model, "p": run.p, "dim": run.dim, "particles": run.particles}
    given |= {"realizations": realizations, "seed": run.seed, "refill": refill, "step_size": run.step_size}
    counts = {name: getattr(run, name).sum() for name in ("attempts", "collisions", "bound_violations")}
    if style == "text":
        print_table(style, given, history, counts, [*_exponent_lines(exponents), *notes])
    elif style == "csv":
        print_table(style, given | exponents | counts, history)
    else:
        print_table(style, given, history, exponents | counts, notes)
    if plot is not None:
        from pba_hydro.plots.cooling import cooling_figure
        from pba_hydro.plots.style import save_figure

        title = f"{run.model}, p = {run.p:g}, d = {run.dim}: {realizations} × {run.particles:,} particles"
        save_figure(cooling_figure(history, exponents, title), plot)


def _history(run: dsmc.HomogeneousRun, gas: Gas) -> dict[str, np.ndarray]:
    """Means over the realizations that finished, with standard errors and the theory at the mean time."""

    finished = run.status == "finished"
    if not finished.any():
        raise ValueError("no realization reached the end. Use more --particles, or a larger --final-density")
    state, count, time = cooling_state(gas), finished.sum(), run.time[finished]
    tau = state.tau(np.vstack([time.mean(axis=0), time]))
    curves = {
        "density": state.density(tau),
        "temperature": state.temperature(tau),
        "kurtosis": np.full(tau.shape, float(gas.coefficients.a2)),
    }
    columns = {"time": time.mean(axis=0)}
    for name, curve in curves.items():
        theory, values = np.asarray(curve), getattr(run, name)[finished]
        if name != "kurtosis":
            # Each realization is sampled at a time of its own: slide it along the curve to the mean time.
            values = values * theory[0] / theory[1:]
        error = values.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else np.full(len(theory[0]), np.nan)
        columns |= {name: values.mean(axis=0), f"{name}_error": error, f"{name}_theory": theory[0]}
    return columns


def _exponents(run: dsmc.HomogeneousRun, gas: Gas) -> tuple[dict[str, Any], list[str]]:

    notes = []
    if not MODELS[run.model].gaussian and run.p > 0:
        notes.append(
            "The theory is the cooling state, which is not Gaussian. The particles start Maxwellian and only "
            "approach that state, so their history differs from it, and their exponents are extrapolated."
        )
    try:
        found = run.exponents()
    except ValueError as error:
        return {}, [*notes, f"No exponents: {error}"]
    state = cooling_state(gas)
    values = {}
    for name in ("gamma_n", "gamma_v"):
        values[name], values[f"{name}_error"] = getattr(found, name), getattr(found, f"{name}_error")
        values[f"{name}_theory"] = float(getattr(state, name))
    if abs(found.extrapolation) > found.gamma_n_error / 2:
        notes.append(
            f"At the end of the run gamma_n was still {abs(found.extrapolation):.2g} from its limit. "
            "--refill with a lower --final-density shortens the extrapolation."
        )
    return values | {"gamma_n_extrapolation": found.extrapolation}, notes


def _exponent_lines(values: dict[str, Any]) -> list[str]:
    return [
        f"{name} = {values[name]:.6f} +- {values[f'{name}_error']:.6f} "
        f"(theory {values[f'{name}_theory']:.6f})"
        for name in ("gamma_n", "gamma_v")
        if name in values
    ]
