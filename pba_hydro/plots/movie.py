"""A run's fields as a movie."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation, PillowWriter

from dsmc.harness.arguments import positive_number
from dsmc.harness.output import replacing
from pba_hydro.plots.selection import chosen_frames
from pba_hydro.plots.snapshots import Picture, quantity_names
from pba_hydro.plots.style import PAGE_WIDTH, figure_of, new_figure, panels
from pba_hydro.results.canonical import one_run

_MOST_FRAMES = 200  # a GIF's writer and a notebook hold them all in memory
_HEIGHT = 3.2  # inches
_FPS = 8.0


class _NotebookAnimation(FuncAnimation):
    def _repr_html_(self) -> str:
        """By default matplotlib shows nothing of an animation."""
        return super()._repr_html_() or self.to_jshtml()  # type: ignore[misc]


def animate(
    run: xr.Dataset,
    quantity: Any = None,
    tau: Any = None,
    *,
    z: float = 0.0,
    fps: float = _FPS,
    ax: Any = None,
    fig: Any = None,
) -> FuncAnimation:
    """A movie of a run's fields, with a panel for each quantity and one scale for all frames.

    A notebook plays it, and `.save("run.gif", writer="pillow")` writes it.

    Args:
        run, quantity, z, ax, fig: as for `fields`.
        tau: the times to show. By default every frame, or 200 spread over a longer run.
        fps: frames a second.
    """
    run, fps = one_run(run, fields=True), positive_number("fps", fps)
    pictures = [
        Picture(run, name, z) for name in quantity_names(run, quantity, 2 if ax is None else np.size(ax))
    ]
    indices = chosen_frames(run, tau, _MOST_FRAMES)
    size = (PAGE_WIDTH / 2 * len(pictures), _HEIGHT)
    (row,) = panels(ax, fig, (1, len(pictures)), size, run.attrs.get("title", ""))
    artists: list[Any] = []
    for axes, picture in zip(row, pictures, strict=True):
        low, high = picture.limits(indices)
        if "y" in run.dims:
            artists.append(picture.draw_map(axes, indices[0], (low, high)))
            picture.add_colour_bar(artists[-1])
        else:
            picture.draw_curve(axes, indices[0])
            axes.set_ylim(low - (high - low) / 40, high + (high - low) / 40)
            artists.append(axes.lines[-1])

    def show(index: int) -> list[Any]:
        for axes, picture, artist in zip(row, pictures, artists, strict=True):
            values = picture.values(index)
            artist.set_data(values.T) if values.ndim == 2 else artist.set_ydata(values)
            axes.set_title(picture.caption(index), fontsize="medium")
        return artists

    figure = figure_of(row[0])
    show(indices[0])
    if ax is None:  # laid out once, so that the frames neither jitter nor wait for it
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
    return _NotebookAnimation(figure, show, indices, interval=1000 / fps)


def save_movie(run: xr.Dataset, path: Path) -> Path:
    """As a GIF, written by Pillow so that it needs no ffmpeg."""
    quantities = ("vorticity", "relative_density")
    movie = animate(run, quantities, fig=new_figure(PAGE_WIDTH + 1, _HEIGHT))
    with replacing(path) as draft, TemporaryDirectory() as folder:
        named = Path(folder, path.name)  # Pillow takes the format from the name
        movie.save(named, PillowWriter(fps=round(_FPS)), dpi=100)
        draft.write_bytes(named.read_bytes())
    return path
