"""`pba-hydro dispersion`."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from cyclopts import Parameter

from pba_hydro.cli.outputs import require_plot_file
from pba_hydro.cli.tables import print_table, table_style
from pba_hydro.cli.theory_notes import gas_notes, gas_parameters, kinetic_notes
from pba_hydro.theory.boltzmann import default_gas
from pba_hydro.theory.columns import (
    has_converged,
    rate_columns,
    sensitivity_columns,
    wavenumber_past_instability,
)
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.thresholds import propagation_gaps, thresholds

_MOST_POINTS = 10**5
_ROWS, _SENSITIVITY_K = 21, 0.1


def dispersion(
    *,
    model: str = "vhp",
    p: float = 0.1,
    dim: int = 2,
    k: Annotated[list[float] | None, Parameter(consume_multiple=1)] = None,
    k_max: float | None = None,
    points: int | None = None,
    sensitivities: bool = False,
    sonine_order: int | None = None,
    second_order: bool = False,
    published: bool = False,
    kinetic: bool = False,
    csv: bool = False,
    json: bool = False,
    plot: Path | None = None,
    overwrite: bool = False,
) -> None:
    """Print the growth rates of small waves with their thresholds, or the sensitivities of the rates.

    Args:
        model: vhp, maxwell or hard_spheres.
        p: The annihilation probability.
        dim: 2 or 3.
        k: One or more wavenumbers, in inverse mean free paths.
        k_max: In place of --k, take even steps from 0 to here. By default they go a little past k_perp.
        points: The number of those wavenumbers, by default 21.
        sensitivities: Print the derivative of each rate by p and by each coefficient, by default at k = 0.1.
        sonine_order: From 1 to 16. By default the paper's closed forms, or converged hard spheres.
        second_order: Keep the decay rates and the force of second order, chi.
        published: Use the paper's formulas as printed, misprints included.
        kinetic: Print the rates of the Boltzmann equation, and plot them beside the hydrodynamic ones.
        csv: Print CSV, with every digit.
        json: Print JSON, with every digit.
        plot: Also draw the rates against k in this file (.png, .pdf or .svg).
        overwrite: Replace the plot if it exists.
    """
    style = table_style(csv, json)
    _check_wavenumbers(k, k_max, points)
    require_plot_file(plot, overwrite)

    gas = Gas(model, p, dim, sonine_order, second_order, published)
    tabulated = default_gas(gas) if kinetic else gas
    end = k_max or wavenumber_past_instability(gas)
    if not k and sensitivities and k_max is None and points is None:
        k = [_SENSITIVITY_K]
    wavenumbers = np.array(k) if k else np.linspace(0, end, points or _ROWS)
    columns = (sensitivity_columns if sensitivities else rate_columns)(tabulated, wavenumbers, kinetic)

    if plot is not None:
        from pba_hydro.plots import rates
        from pba_hydro.plots.style import save_figure

        drawn = np.linspace(0, max(end, wavenumbers.max()), rates.POINTS)
        save_figure(rates.dispersion(gas, drawn, kinetic=kinetic), plot)

    limits = thresholds(tabulated, kinetic=kinetic)
    summary: dict[str, Any] = {name: float(value) for name, value in limits._asdict().items()}
    notes = ["Waves go as exp(s tau). s1, s2 and s3 are the longitudinal rates, by falling real part."]
    if kinetic:
        parameters, gaps = {"model": gas.model, "dim": gas.dim, "kinetic": True, "p": p}, {}
        notes += kinetic_notes(gas, sensitivities)
    else:
        parameters, gaps = {**gas_parameters(gas), "p": p}, {"propagation_gaps": propagation_gaps(gas)}
        if not MODELS[gas.model].gaussian:
            summary |= {"sonine_spread": gas.sonine_spread, "converged": has_converged(gas)}
        notes += [*_reading_notes(sensitivities, wavenumbers.max()), *gas_notes(gas, has_converged(gas))]
    if style == "csv":
        print_table(style, parameters | summary, columns)
    else:
        print_table(style, parameters, columns, summary | gaps, notes)


def _check_wavenumbers(k: list[float] | None, k_max: float | None, points: int | None) -> None:
    if k and (k_max is not None or points is not None):
        raise ValueError("--k lists the wavenumbers, so it cannot go with --k-max or --points")
    for value in k or ():
        if not 0 <= value < math.inf:
            raise ValueError(f"--k must be finite and not negative, got {value:g}")
    if k_max is not None and not 0 < k_max < math.inf:
        raise ValueError(f"--k-max must be positive and finite, got {k_max:g}")
    if points is not None and not 2 <= points <= _MOST_POINTS:
        raise ValueError(f"--points must be from 2 to {_MOST_POINTS}, got {points}")


def _reading_notes(sensitivities: bool, largest_k: float) -> list[str]:
    notes = []
    if sensitivities:
        notes.append(
            "Each entry is the derivative of a rate by the parameter of its row. The coefficients follow a "
            "change of p; a coefficient is varied with all else held."
        )
    if largest_k > 1:
        notes.append("Beyond k = 1 these are the rates of the equations, and no longer those of the gas.")
    return notes
