"""Where the values of a labelled array sit, and how they move to a box's grid x_j = jL/N.

A labelled array is an `xarray.DataArray`. This module only calls its methods, so it need not import xarray.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pba_hydro.harness.arguments import require_no_unit
from pba_hydro.problem.box import AXES
from pba_hydro.problem.packing import unpacked

_SLACK = 1e-3  # of a spacing: how far a point may be from its place, as when it was printed and read back
_SAME_VALUE = 1e-3  # of a field's range: how well its two ends must agree
# Labels that say which way a component points, such as "y", "u_y", "v" and "u2". The group sorts them.
_DIRECTIONS = (r"(?:[uvw]|vel|velocity)?[_ ]?([xyz])", r"([uvw])", r"(?:[uvwx]|vel|velocity)?[_ ]?(\d)")


class Line(NamedTuple):
    """The evenly spaced points of one axis."""

    name: str
    order: np.ndarray  # the indices that list them in rising order
    first: float
    spacing: float
    rounding: float  # how far the points are known
    numbering: bool  # 0, 1, 2, … without units: these may count the points, and say nothing of a length

    @classmethod
    def through(cls, name: str, coordinate: Any) -> "Line":
        is_numeric = coordinate.dtype.kind in "iuf"
        if not is_numeric or not np.isfinite(points := unpacked(f"the coordinate {name}", coordinate)).all():
            raise ValueError(f"the coordinate {name} must hold finite numbers, the positions of the values")
        order = np.argsort(points, kind="stable")
        rising = points[order]
        spacing = (rising[-1] - rising[0]) / (len(rising) - 1)
        stray = np.abs(rising - rising[0] - spacing * np.arange(len(rising))).max()
        kind = np.float32 if (rising.astype(np.float32) == rising).all() else np.float64
        resolution = np.finfo(kind).eps * np.abs(rising).max()
        if spacing == 0 or stray > _SLACK * spacing + 2 * resolution:
            steps = np.diff(rising)
            raise ValueError(
                f"the coordinate {name} must be evenly spaced, but its steps run from {steps.min():.6g} to "
                f"{steps.max():.6g}"
            )
        numbering = "units" not in coordinate.attrs and np.array_equal(rising, np.arange(len(rising)))
        return cls(name, order, rising[0], spacing, 2 * (stray + resolution), numbering)

    def spans(self, length: Any, steps: int) -> Any:
        """Whether that many steps make up `length`."""
        return abs(steps * self.spacing - length) <= 2 * (_SLACK * self.spacing + self.rounding)

    @property
    def offset(self) -> float:
        """Where the first point is, in spacings. It is exact for grid points and for cell centres."""
        offset = self.first / self.spacing
        nearest = round(2 * offset) / 2
        doubt = self.rounding / self.spacing * (1 + abs(offset) / len(self.order))
        return nearest if abs(offset - nearest) <= doubt else offset


class Sampled(NamedTuple):
    """An array with its dimensions in the order (…, component, x, y, z), and its axes' lines."""

    values: np.ndarray
    lines: dict[int, Line]  # by axis, counted from the end
    attrs: dict[str, Any]

    @classmethod
    def of(cls, name: str, array: Any, vector: bool) -> "Sampled":
        require_no_unit(name, array)
        array = along_its_coordinates(array)
        axes = sorted((dim for dim in array.dims if str(dim).lower() in AXES), key=str.lower)
        array = array.transpose(..., "component", *axes, missing_dims="ignore")
        if vector and array.ndim > len(axes):
            component = array.dims[-len(axes) - 1]
            if component in array.coords and component != "tau" and (axes or component == "component"):
                array = array.isel({component: component_order(array[component].values)})
        lines = {
            place - len(axes): Line.through(axis, array[axis])
            for place, axis in enumerate(axes)
            if axis in array.coords and array.sizes[axis] > 1
        }
        return cls(unpacked(name, array), lines, dict(array.attrs))

    def on_grid(self, repeating: Sequence[int] = ()) -> np.ndarray:
        """The values at x_j = j·spacing. Along the axes in `repeating`, the last point is the first again."""
        values = self.values
        for axis, line in self.lines.items():
            values = values.take(line.order[:-1] if axis in repeating else line.order, axis)
            values = _shifted(values, axis, line.offset)
        return values

    def agrees(self, axis: int, one: int, other: int) -> bool:
        """Whether the values are the same at two points of an axis, counted in rising order."""
        ours, theirs = (self.values.take(self.lines[axis].order[index], axis) for index in (one, other))
        rounding = 2 * np.finfo(np.float32).eps * np.abs(self.values).max()
        return np.abs(ours - theirs).max() <= _SAME_VALUE * np.ptp(self.values) + rounding


def along_its_coordinates(array: Any) -> Any:
    """`array`, or a Dataset, with its dimensions named after the coordinates that change along them."""
    for label in [label for label in array.coords if str(label).lower() in AXES and label not in array.dims]:
        points = array[label].variable
        require_no_unit(f"the coordinate {label}", points)
        if points.size == 1:
            continue
        varying = [dim for dim in points.dims if (points != points.isel({dim: 0})).any()]
        if len(varying) != 1 or str(varying[0]).lower() in set(AXES) & {*map(str, array.coords)} - {label}:
            raise ValueError(
                f"the coordinate {label} must change along one dimension of its own, as on a grid"
            )
        line = points.isel(dict.fromkeys(set(points.dims) - set(varying), 0))
        array = array.assign_coords({label: line}).swap_dims({varying[0]: label})
    return array


def component_order(labels: np.ndarray) -> np.ndarray:
    """The indices that put components in the order x, y, z. Labels that name no direction keep theirs."""
    plain = [np.ravel(label)[:1].tolist() or [""] for label in labels]  # MATLAB's cells nest their strings
    names = [
        (label.decode() if isinstance(label, bytes) else str(label)).strip().lower() for (label,) in plain
    ]
    if len(set(names)) < len(names):
        raise ValueError(f"each component must have its own label, got {names!r:.80}")
    if labels.dtype.kind in "iuf":
        return np.argsort(labels)
    for pattern in _DIRECTIONS:
        matches = [re.fullmatch(pattern, name) for name in names]
        if all(matches):
            return np.argsort([match[1] for match in matches if match])
    return np.arange(len(labels))


def repeats_its_end(name: str, part: Sampled, axis: int, length: float) -> bool:
    """Whether `part` holds both ends of an axis of that length. Refuses one of another length."""
    line = part.lines[axis]
    count = len(line.order)
    if line.spans(length, count):
        return False
    if not line.spans(length, count - 1):
        raise ValueError(
            f"{name} belongs to a box of another length: its {count} points along {line.name} are "
            f"{line.spacing:.6g} apart, which makes {count * line.spacing:.6g}, or "
            f"{(count - 1) * line.spacing:.6g} if they hold both ends, but the box's length is {length:.6g} "
            "mean free paths. To stretch the start over the box, drop its coordinates, or use "
            "from_file(..., stretch=True)"
        )
    if not part.agrees(axis, 0, -1):
        raise ValueError(
            f"the coordinate {line.name} holds both ends of the box's length, {length:.6g}, which are one "
            f"point of a periodic box, but {name} differs between them"
        )
    return True


def own_length(parts: Sequence[Sampled], axis: int, length: float, size: int) -> float:
    """The period along `axis` of arrays that are to be stretched to `size` points over `length`."""
    line = parts[0].lines[axis]
    count = len(line.order)
    if line.spans(length, count):
        return length
    # Equal ends prove nothing where the fields are flat there, or even about the edge between two cells.
    telling = line.offset % 1 != 0.5 and not all(part.agrees(axis, 0, 1) for part in parts)
    expected = count == size + 1 or line.spans(length, count - 1)
    repeats = (telling or expected) and all(part.agrees(axis, 0, -1) for part in parts)
    return (count - repeats) * line.spacing


def _shifted(values: np.ndarray, axis: int, offset: float) -> np.ndarray:
    """Periodic values given at j + offset, at j: rolled, and for a fraction Fourier interpolated."""
    size = values.shape[axis]
    values = np.roll(values, round(offset) % size, axis)
    if fraction := offset - round(offset):
        turn = np.exp(-2j * np.pi * fraction * np.arange(size // 2 + 1) / size)
        with np.errstate(all="ignore"):  # bad values are refused later, by their place
            modes = np.fft.rfft(values, axis=axis) * turn.reshape(-1, *[1] * (-axis - 1))
            return np.fft.irfft(modes, size, axis=axis)
    return values
