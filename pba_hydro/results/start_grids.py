"""Which axis of a start file's arrays is which, as the positions that were saved beside them show it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from pba_hydro.problem.box import AXES

# The names of positions, each with its axis. Of several for one axis, the first gives the points.
POSITIONS = {name: axis for axis in AXES for name in (axis, axis.upper(), 2 * axis, 2 * axis.upper())}


def grid_of(
    path: Path, positions: Mapping[str, np.ndarray], axes: int, shape: tuple[int, ...], is_matlab: bool
) -> tuple[list[str], dict[str, np.ndarray]]:
    """The order of the axes in fields of that `shape`, and the points along those that have any."""
    vectors: dict[str, dict[str, np.ndarray]] = {}  # by their spelling, and then by axis
    lines: dict[str, np.ndarray] = {}
    shown = set()
    for name, points in positions.items():
        if (axis := POSITIONS[name]) not in AXES[:axes]:
            continue
        changing = _changing(points)
        if points.ndim != axes or points.size == max(points.shape):
            vectors.setdefault(name.translate(str.maketrans("yzYZ", "xxXX")), {})[axis] = points
            if len(name) == 1:
                lines.setdefault(axis, points.ravel())
        elif len(changing) == 1:
            shown.add((axis, changing[0]))
            lines.setdefault(axis, np.moveaxis(points, changing[0], -1)[(0,) * (axes - 1)])
        elif len(name) == 1 and axis not in lines:
            raise ValueError(f"the coordinate {name} in {path} must change along one dimension, as on a grid")
    if not shown:
        shown = {
            pair for alike in vectors.values() for pair in _places_of_sparse(alike, shape, is_matlab).items()
        }
    places = dict(shown)
    if len(set(places.values())) < len(shown):
        raise ValueError(f"the arrays of positions in {path} disagree on the order of the axes")
    by_place, others = {place: axis for axis, place in places.items()}, (a for a in AXES if a not in places)
    return [by_place.get(place) or next(others) for place in range(axes)], lines


def _changing(points: np.ndarray) -> list[int]:
    return [place for place in range(points.ndim) if (points != points.take([0], place)).any()]


def _places_of_sparse(
    vectors: Mapping[str, np.ndarray], shape: tuple[int, ...], is_matlab: bool
) -> dict[str, int]:
    """Vectors show the order if they broadcast to the fields' shape, as a row and a column do."""
    places = {}
    for axis, points in vectors.items():
        ones = (1,) * (len(shape) - points.ndim)
        padded = (*points.shape, *ones) if is_matlab else (*ones, *points.shape)
        if len(padded) == len(shape) and padded[place := int(np.argmax(padded))] == shape[place]:
            places[axis] = place
    return places if len(set(places.values())) == len(shape) else {}


def require_agreement(path: Path, dataset: xr.Dataset) -> None:
    """Refuse full arrays of positions that contradict the names of a NetCDF file's dimensions."""
    for name in POSITIONS.keys() & dataset.data_vars.keys():
        points, axis = dataset[name], POSITIONS[name]
        if axis in points.dims and set(points.dims) <= set(AXES):
            along = [points.dims[place] for place in _changing(points.values)]
            if len(along) == 1 and along != [axis]:
                raise ValueError(
                    f"{name} in {path} changes along the dimension {along[0]}, so the arrays seem to be in "
                    "meshgrid's order, against the names of their dimensions. Rename the dimensions"
                )
