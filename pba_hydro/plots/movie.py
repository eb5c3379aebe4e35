"""A GIF of a run, written by Pillow so that it needs no ffmpeg."""

from pathlib import Path

import xarray as xr
from matplotlib.animation import PillowWriter

from pba_hydro.plots.overview import spread_indices
from pba_hydro.plots.snapshots import QUANTITIES, draw_snapshot, snapshot, time_label, value_range
from pba_hydro.plots.style import new_figure

_MOST_FRAMES = 200  # Pillow holds them all in memory


def save_movie(run: xr.Dataset, path: Path) -> Path:
    indices = spread_indices(run, _MOST_FRAMES)
    figure = new_figure(8, 3.8, run.attrs.get("title", ""))
    panels = dict(zip(QUANTITIES, figure.subplots(1, len(QUANTITIES)), strict=True))
    for quantity, axes in panels.items():
        image = draw_snapshot(axes, run, 0, quantity, value_range(run, indices, quantity))
        if image is not None:
            figure.colorbar(image, ax=axes, shrink=0.85)
        axes.set_xlabel(r"$x/\ell_0$")
    writer = PillowWriter(fps=8)
    with writer.saving(figure, path, dpi=90):
        for index in indices:
            for quantity, axes in panels.items():
                values = snapshot(run, index, quantity)
                if axes.images:
                    axes.images[0].set_data(values.T)
                else:
                    axes.lines[0].set_ydata(values)
                axes.set_title(f"{QUANTITIES[quantity][0]}, {time_label(run, index)}")
            writer.grab_frame()
            figure.set_layout_engine("none")  # laid out once, so that the frames do not jitter
    return path
