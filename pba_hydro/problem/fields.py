"""The rescaled density, velocity and temperature on a grid."""

from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pba_hydro.harness.arguments import as_floats, checked
from pba_hydro.harness.arrays import is_plain, is_traced
from pba_hydro.problem.box import Box, require_matching
from pba_hydro.problem.packing import require_unfilled, unpacked
from pba_hydro.problem.sampling import Sampled, own_length, repeats_its_end
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.printing import brief

FIELD_NAMES = ("density", "velocity", "temperature")


class Fields(eqx.Module):
    """N = n/n_H, w = u/√T_H and Θ = T/T_H, so that the cooling state is (1, 0, 1).

    `density` and `temperature` have the shape `box.shape`, and `velocity` has `(gas.dim, *box.shape)`.
    In a solution a time axis comes first. Lists, real numbers of any type and xarray objects are converted.
    xarray dimensions named `component`, `x`, `y` and `z` may come in any order, and their coordinates say
    where the values sit: see docs/starts.md.
    """

    # The labelled arrays as they came, since only the box can tell whether a last point repeats the first.
    # A slot keeps them out of the pytree, whose structure must be the same for all Fields.
    __slots__ = ("_given",)

    density: Float[Array, "..."]
    velocity: Float[Array, "..."]
    temperature: Float[Array, "..."]

    def __init__(self, density: Any, velocity: Any, temperature: Any) -> None:
        given = dict(zip(FIELD_NAMES, (density, velocity, temperature), strict=True))
        given = {name: _sampled(name, value, name == "velocity") for name, value in given.items()}
        self.density, self.velocity, self.temperature = _arrays(given, lambda _, part: part.on_grid())
        if any(_labelled_parts(given)):
            object.__setattr__(self, "_given", given)

    def __setstate__(self, state: Any) -> None:
        """For copy and pickle, which would fill the slot by an assignment that a module refuses."""
        for part in state if isinstance(state, tuple) else (state,):
            for name, value in part.items():
                object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"Fields({', '.join(f'{name}={brief(getattr(self, name))}' for name in FIELD_NAMES)})"


def _sampled(name: str, value: Any, vector: bool = False) -> Any:
    if isinstance(value, list | tuple) and any(hasattr(part, "attrs") for part in value):
        return [_sampled(name, part) for part in value]
    if not hasattr(value, "attrs"):
        return as_floats(name, value)
    if not hasattr(value, "sizes"):  # not xarray's, but h5py's or the like
        return as_floats(name, unpacked(name, value))
    if not hasattr(value, "coords"):  # an xarray.Variable
        import xarray as xr

        value = xr.DataArray(value)
    if hasattr(value, "data_vars"):
        raise ValueError(f"{name} must be an array, got a Dataset")
    return Sampled.of(name, value, vector)


def _labelled_parts(given: dict[str, Any]) -> Iterator[tuple[str, Sampled]]:
    for name, value in given.items():
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, Sampled):
                yield name, part


def _arrays(given: dict[str, Any], place: Callable[[str, Sampled], Any]) -> list[Array]:
    def values(name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [values(name, part) for part in value]
        return place(name, value) if isinstance(value, Sampled) else value

    return [as_floats(name, values(name, value)) for name, value in given.items()]


def placed(fields: Fields, box: Box, stretch: bool = False) -> Fields:
    """`fields` at the points x_j = jL/N, for their own N. Without coordinates they are there already.

    Call this, or `checked_fields`, before the fields pass through a JAX transformation or a tree operation.
    """
    if not isinstance(fields, Fields):
        raise TypeError(f"fields must be a pba_hydro.Fields, got {type(fields).__name__}")
    if (given := getattr(fields, "_given", None)) is None:
        return fields
    parts = list(_labelled_parts(given))
    for name, part in parts:
        if part.attrs.get("variables") == "unscaled":
            raise ValueError(f"{name} must be rescaled, but it has been through unscaled()")
        if len(part.lines) and -min(part.lines) > len(box.shape):
            raise ValueError(f"{name} has more axes than the box, which has {len(box.shape)}")
        _checked_values(name, part.values)
    if is_traced(box):
        return Fields(*_arrays(given, lambda name, part: _on_traced_grid(name, part, box)))
    lengths = np.array(box.lengths, float)
    for axis in {axis for _, part in parts for axis in part.lines}:
        along = [part for _, part in parts if axis in part.lines]
        if stretch or all(part.lines[axis].numbering for part in along):
            lengths[axis] = own_length(along, axis, lengths[axis], box.shape[axis])

    def place(name: str, part: Sampled) -> np.ndarray:
        return part.on_grid([axis for axis in part.lines if repeats_its_end(name, part, axis, lengths[axis])])

    return Fields(*_arrays(given, place))


def _on_traced_grid(name: str, part: Sampled, box: Box) -> Array:
    """The count of points must say what the lengths cannot, and they are checked when the code runs."""
    repeating = [
        axis
        for axis, line in part.lines.items()
        if len(line.order) > box.shape[axis]
        and repeats_its_end(name, part, axis, box.shape[axis] * line.spacing)
    ]
    values = as_floats(name, part.on_grid(repeating))
    for axis, line in part.lines.items():
        message = (
            f"{name} belongs to a box of another length along {line.name}. To stretch it, drop coordinates"
        )
        if not line.numbering:
            values = eqx.error_if(values, ~line.spans(box.lengths[axis], values.shape[axis]), message)
    return values


def on_grid(gas: Gas, box: Box, fields: Fields, frames: tuple[int, ...] = ()) -> Fields:
    """`fields` on the grid of `box`, once their shapes are known to fit. `frames` are leading axes."""
    require_matching(gas, box)
    fields = placed(fields, box)
    for name in FIELD_NAMES:
        rule, shape = "box.shape", box.shape
        if name == "velocity":
            rule, shape = "(gas.dim, *box.shape)", (gas.dim, *box.shape)
        if (given := jnp.shape(getattr(fields, name))) != (*frames, *shape):
            each = f" for each tau, so {(*frames, *shape)}" if frames else ""
            other_grid = name == "density" and len(given) == len(shape) and not frames
            remedy = ". initial.resample and from_file(..., resample=True) interpolate" if other_grid else ""
            raise ValueError(f"{name} must have the shape {rule} = {shape}{each}, got {given}{remedy}")
    return fields


def checked_fields(gas: Gas, box: Box, fields: Fields) -> Fields:
    """`fields`, once they are known to be one physical state of `gas` on the grid of `box`."""
    fields = on_grid(gas, box, fields)
    return Fields(*(_checked_values(name, getattr(fields, name)) for name in FIELD_NAMES))


def _checked_values(name: str, values: Any) -> Array:
    if is_plain(values):
        require_unfilled(name, np.asarray(values))
    if name == "velocity":
        return checked(name, values, "finite")
    return checked(name, values, "positive and finite", lambda x: x > 0)


def stack(density: Array, velocity: Any, temperature: Array) -> Array:
    """The solver's layout: density, the velocity's components and temperature along the first axis."""
    return jnp.stack([density, *velocity, temperature])


def unstack(stacked: Any) -> tuple[Array, Array, Array]:
    return stacked[0], stacked[1:-1], stacked[-1]
