"""A run's fields as a movie."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from pba_hydro.harness.arguments import positive_number
from pba_hydro.harness.output import replacing
from pba_hydro.plots.curves import spanning
from pba_hydro.plots.notebooks import leave_pyplot
from pba_hydro.plots.selection import chosen_frames
from pba_hydro.plots.snapshots import Picture, quantity_names
from pba_hydro.plots.style import PAGE_WIDTH, figure_of, new_figure, panels
from pba_hydro.results.canonical import one_run

_MOST_FRAMES = 200  # a GIF's writer and a notebook hold them all in memory
_HEIGHT = 3.2  # inches
_FPS = 8.0


class _NotebookAnimation(FuncAnimation):
    def __init__(self, scene: "_Scene", fps: float) -> None:
        super().__init__(scene.figure, scene.show, scene.indices, interval=1000 / fps)
        self._still = scene.figure

    def _repr_html_(self) -> str:
        """By default matplotlib shows nothing of an animation, and a still of its figure."""
        leave_pyplot(self._still)
        return super()._repr_html_() or self.to_jshtml()


def animate(
    run: xr.Dataset,
    quantity: Any = None,
    tau: Any = None,
    *,
    z: float = 0.0,
    fps: float = _FPS,
    ax: Any = None,
    fig: Any = None,
    **style: Any,
) -> FuncAnimation:
    """A movie of a run's fields, with a panel for each quantity and one scale for all frames.

    A notebook plays it, and `.save("run.gif", writer="pillow")` writes it.

    Args:
        run, quantity, z, ax, fig, style: as for `fields`.
        tau: the times to show. By default every frame, or 200 spread over a longer run.
        fps: frames a second.
    """
    fps = positive_number("fps", fps)
    return _NotebookAnimation(_Scene(run, quantity, tau, z, ax, fig, style), fps)


def save_movie(run: xr.Dataset, path: Path) -> Path:
    """As a GIF, which needs no ffmpeg. Only what changes is redrawn, since labels are slow to draw."""
    figure = new_figure(PAGE_WIDTH + 1, _HEIGHT)
    canvas = FigureCanvasAgg(figure)
    scene = _Scene(run, ("vorticity", "relative_density"), None, 0.0, None, figure, {})
    for artist in scene.show(scene.indices[0]):
        artist.set_animated(True)
    canvas.draw()
    background, palette, frames = canvas.copy_from_bbox(figure.bbox), _palette(scene.pictures), []
    for index in scene.indices:
        canvas.restore_region(background)
        for artist in scene.show(index):
            figure.draw_artist(artist)
        pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        frames.append(pixels.quantize(palette=palette, dither=Image.Dither.NONE))
    with replacing(path) as draft:
        frames[0].save(draft, "GIF", save_all=True, append_images=frames[1:], duration=1000 / _FPS, loop=0)
    return path


def _palette(pictures: list[Picture]) -> Image.Image:
    """A GIF has 256 colours. All frames share those of the colour maps, and some greys for the text."""
    shades = {"gray": 32} | {picture.quantity.colours: 224 // len(pictures) for picture in pictures}
    colours = [colormaps[name](np.linspace(0, 1, count), bytes=True)[:, :3] for name, count in shades.items()]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.concatenate(colours).tobytes())
    return palette


class _Scene:
    """The panels of a movie, which `show` turns to any of the frames `indices`."""

    def __init__(
        self, run: xr.Dataset, quantity: Any, tau: Any, z: float, ax: Any, fig: Any, style: dict[str, Any]
    ) -> None:
        run = one_run(run, fields=True)
        names = quantity_names(run, quantity, 2 if ax is None else np.size(ax))
        self.pictures = [Picture(run, name, z) for name in names]
        self.indices = chosen_frames(run, tau, _MOST_FRAMES)
        size = (PAGE_WIDTH / 2 * len(names), _HEIGHT)
        (row,) = panels(ax, fig, (1, len(names)), size, run.attrs.get("title", ""))
        self.figure = figure_of(row[0])
        self._drawn: list[Any] = []
        for axes, picture in zip(row, self.pictures, strict=True):
            low, high = picture.limits(self.indices)
            if "y" in run.dims:
                self._drawn += picture.draw_maps([axes], self.indices[:1], (low, high), style)
                picture.add_colour_bar(self._drawn[-1])
            else:
                with spanning(axes, low, high):
                    self._drawn += picture.draw_curves(axes, self.indices[:1], style)
                axes.set_title(picture.caption(self.indices[0]), fontsize="medium")
        if ax is None:  # laid out once, so that the frames neither jitter nor wait for it
            self.figure.draw_without_rendering()
            self.figure.set_layout_engine("none")

    def show(self, index: int) -> list[Artist]:
        """Returns what has to be redrawn."""
        changed = []
        for picture, drawn in zip(self.pictures, self._drawn, strict=True):
            values = picture.values(index)
            drawn.set_data(values.T) if values.ndim == 2 else drawn.set_ydata(values)
            drawn.axes.title.set_text(picture.caption(index))
            changed += [drawn, drawn.axes.title, *drawn.axes.spines.values()]
        return changed
