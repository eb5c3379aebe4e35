"""The figure that the commands draw of one run: its fields beside its history."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pba_hydro.plots.histories import draw_histories
from pba_hydro.plots.selection import chosen_frames
from pba_hydro.plots.snapshots import fields
from pba_hydro.plots.style import legend_entries, new_figure

_SNAPSHOTS = 4


def overview_figure(run: xr.Dataset, measured: xr.Dataset, linear: xr.Dataset) -> Figure:
    """`measured` and `linear` are the diagnostics of `run` and of its linear counterpart."""
    figure = new_figure(10.5, 4.0, run.attrs.get("title", ""))
    maps, curves = figure.subfigures(1, 2, squeeze=False, width_ratios=(2.3, 1))[0]
    indices, peak = chosen_frames(run, None, _SNAPSHOTS), int(measured["density_contrast"].values.argmax())
    if peak not in indices:  # it takes the place of the nearest frame but the first and the last
        indices[1 + int(np.abs(np.subtract(indices[1:-1], peak)).argmin())] = peak
    fields(
        run.assign_attrs(title=""), ("vorticity", "relative_density"), run["tau"].values[indices], fig=maps
    )
    column = curves.subplots(2, 1, sharex=True)
    draw_histories(column, ("shear_energy", "density_contrast"), run, measured, linear)
    entries = legend_entries(column)
    style: dict[str, Any] = {"fontsize": "small", "frameon": False, "handlelength": 1.5, "columnspacing": 0.8}
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2 if len(entries) > 3 else 3}
    column[0].legend(entries.values(), entries, borderaxespad=0, **place, **style)
    column[0].label_outer()
    return figure
