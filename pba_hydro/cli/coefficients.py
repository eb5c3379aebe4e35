"""`pba-hydro coefficients`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter

from pba_hydro.cli.outputs import require_plot_file
from pba_hydro.cli.tables import print_table, table_style
from pba_hydro.cli.theory_notes import gas_notes, gas_parameters
from pba_hydro.theory.columns import coefficient_columns, gas_title, scan
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.transport.convergence import report_spread

_PLOTTED_POINTS = 101


def coefficients(
    *,
    model: str = "vhp",
    p: Annotated[list[float] | None, Parameter(consume_multiple=1)] = None,
    dim: int = 2,
    sonine_order: int | None = None,
    second_order: bool = False,
    published: bool = False,
    csv: bool = False,
    json: bool = False,
    plot: Path | None = None,
    overwrite: bool = False,
) -> None:
    """Print the decay rates, transport coefficients and decay exponents of a gas.

    Args:
        model: vhp, maxwell or hard_spheres.
        p: One or more annihilation probabilities. By default 0, 0.1, ..., 1.
        dim: 2 or 3.
        sonine_order: From 1 to 16. By default the paper's closed forms, or converged hard spheres.
        second_order: Add the decay rates and the force of second order, chi.
        published: Use the paper's formulas as printed, misprints included.
        csv: Print CSV, with every digit.
        json: Print JSON, with every digit.
        plot: Also draw the coefficients for all p in this file (.png, .pdf or .svg).
        overwrite: Replace the plot if it exists.
    """
    style = table_style(csv, json)
    require_plot_file(plot, overwrite)

    options = {"sonine_order": sonine_order, "second_order": second_order, "published": published}
    gases = scan(model, p or np.arange(11) / 10, dim, **options)
    gas, columns = gases[0], coefficient_columns(gases)
    if plot is not None:
        from pba_hydro.plots.linear_theory import coefficients_figure
        from pba_hydro.plots.style import save_figure

        curves = coefficient_columns(scan(model, np.linspace(0, 1, _PLOTTED_POINTS), dim, **options))
        save_figure(coefficients_figure(curves, columns, gas_title(gas)), plot)

    report_spread(sonine_order, columns["sonine_spread"], columns["p"])
    notes = gas_notes(gas, bool(columns["converged"].all()))
    if MODELS[gas.model].gaussian:
        del columns["sonine_spread"], columns["converged"]
    if style == "text" and len(gases) == 1:
        upright = {"name": list(columns), "value": [column[0] for column in columns.values()]}
        print_table(style, gas_parameters(gas), upright, notes=notes)
    else:
        print_table(style, gas_parameters(gas), columns, notes=notes)
