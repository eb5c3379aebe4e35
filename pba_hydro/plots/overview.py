"""The figure that the commands draw of one run: its fields above its history."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pba_hydro.plots.histories import draw_histories
from pba_hydro.plots.selection import ENGINES, chosen_frames
from pba_hydro.plots.snapshots import fields
from pba_hydro.plots.style import PAGE_WIDTH, legend_entries, new_figure

_SNAPSHOTS = 4


def overview_figure(run: xr.Dataset, measured: xr.Dataset, linear: xr.Dataset) -> Figure:
    """`measured` and `linear` are the diagnostics of `run` and of its linear counterpart."""
    figure = new_figure(PAGE_WIDTH, 6.0, run.attrs.get("title", ""))
    maps, curves = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.4, 1))[:, 0]
    indices, peak = chosen_frames(run, None, _SNAPSHOTS), int(measured["density_contrast"].values.argmax())
    if peak not in indices:  # it takes the place of the nearest frame but the first and the last
        indices[1 + int(np.abs(np.subtract(indices[1:-1], peak)).argmin())] = peak
    fields(
        run.assign_attrs(title=""), ("vorticity", "relative_density"), run["tau"].values[indices], fig=maps
    )
    row, style = curves.subplots(1, 2), {"label": ENGINES[run.attrs["source"]]}
    draw_histories(row, ("shear_energy", "density_contrast"), run, measured, linear, style)
    entries = legend_entries(row)
    below: Any = "outside lower center"  # missing from matplotlib's type hints
    figure.legend(entries.values(), entries, loc=below, ncols=4, fontsize="small", frameon=False)
    return figure
