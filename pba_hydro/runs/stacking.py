"""What the members of a scan return, put together as one dataset."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from pba_hydro.harness.concerns import warn_user
from pba_hydro.harness.memory import require_memory

_MEMBER = "member of the scan"  # the dimension along which they are first joined


class MismatchError(ValueError):
    """The members do not fit in one dataset. `members` has a dict of values for each, in the grid's order."""

    members: list[dict[str, Any]]


class Member(NamedTuple):
    """`values` are NumPy arrays or DataArrays, and `attrs` are those of a returned Dataset."""

    values: dict[str, Any]
    attrs: dict[str, Any]
    failure: str = ""

    @classmethod
    def of(cls, returned: Any, labels: dict[str, Any]) -> "Member":
        """Takes copies, since the function may use its arrays again."""
        values: dict[str, Any] = {}
        for name, value in _named(returned):
            if name in values:
                raise ValueError(f"function must not return two values that are both named {name!r}")
            values[name] = _without_labels(value, labels) if _is_labelled(value) else _as_array(value)
        arrays = [value for value in values.values() if _is_labelled(value)]
        dims, coords = (
            {name for array in arrays for name in getattr(array, of)} for of in ("dims", "coords")
        )
        for name in dims & values.keys():  # as in {"tau": run.tau, "density": run.density}
            others = [value for value in arrays if name in value.coords and value is not values[name]]
            if others and np.array_equal(others[0][name], values[name]):
                del values[name]
        taken = {*values, *dims, *coords} & {*labels, "failed", "failure"} | values.keys() & dims
        if taken:
            raise ValueError(
                f"function must not return a value named {min(taken)!r}, which the scan uses itself for a "
                "parameter, a dimension or the failures"
            )
        return cls(values, dict(returned.attrs) if isinstance(returned, xr.Dataset) else {})

    def size(self) -> int:
        return sum(value.nbytes for value in self.values.values())


def _is_labelled(value: Any) -> bool:
    return isinstance(value, xr.DataArray)


def _named(returned: Any) -> list[tuple[str, Any]]:
    named = []
    for path, leaf in jax.tree.leaves_with_path(returned, is_leaf=lambda part: isinstance(part, list)):
        place = jax.tree_util.keystr(path, simple=True, separator="_")
        if isinstance(leaf, xr.Dataset):
            named += [(f"{place}_{name}" if place else str(name), array) for name, array in leaf.items()]
        else:
            named.append((place or "value", leaf))
    return named


def _without_labels(array: xr.DataArray, labels: dict[str, Any]) -> xr.DataArray:
    """Without the coordinates that only repeat a parameter, as `run.sel(tau=tau)` leaves."""
    single = [name for name in labels if name in array.coords and not array[name].ndim]
    return array.drop_vars([name for name in single if array[name].item() == labels[name]]).compute().copy()


def _as_array(value: Any) -> np.ndarray:
    if np.ma.is_masked(value):
        return np.where(value.mask, np.nan, value.data)
    if isinstance(value, list):
        return _joined([_as_array(item) for item in value]) if value else np.array([])
    return np.array(value) if np.isscalar(value) or hasattr(value, "shape") else _boxed(value)


def _boxed(value: Any) -> np.ndarray:
    box = np.empty((), object)
    box[()] = value
    return box


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    """Stacked in a common type if that changes no value, and as objects otherwise."""
    kinds = {array.dtype.kind for array in arrays}
    is_exact = len(kinds) == 1 or (
        kinds <= set("iufc")
        and all((abs(array) <= 2**53).all() for array in arrays if array.dtype.kind in "iu")
    )
    return np.stack(arrays if is_exact else [array.astype(object) for array in arrays])


def stacked(members: list[Member], axes: dict[str, list[Any]], fixed: dict[str, Any]) -> xr.Dataset:
    """`members` are in the order of the grid of `axes`. `fixed` become coordinates where names allow."""
    grid = {name: len(labels) for name, labels in axes.items()}
    names = list(dict.fromkeys(name for member in members for name in member.values))
    try:
        arrays = [_column(name, [member.values.get(name) for member in members]) for name in names]
        arrays = [array.drop_vars(names, errors="ignore") for array in arrays]
        flat = xr.merge(arrays, join="outer", compat="minimal", combine_attrs="override").drop_attrs(
            deep=False
        )
    except (ValueError, TypeError, MemoryError) as error:
        mismatch = MismatchError(f"{str(error).rstrip('.')}. The values are kept as this error's .members.")
        mismatch.members = [member.values for member in members]
        raise mismatch from error
    flat["failure"] = _MEMBER, [member.failure or _first_nan(member) for member in members]
    flat["failed"] = flat["failure"] != ""
    flat = _with_attributes(flat, [member.attrs for member in members], taken={*axes, *fixed})

    def on_grid(variables: Any) -> dict[str, xr.Variable]:
        return {name: _on_grid(array.variable, grid) for name, array in variables.items()}

    coords = {name: (name, _joined([_as_array(label) for label in axes[name]])) for name in axes}
    result = xr.Dataset(on_grid(flat.data_vars), coords | on_grid(flat.coords), flat.attrs)
    return result.assign_coords(
        {name: fixed[name] for name in fixed if name not in (*result.variables, *result.dims)}
    )


def _column(name: str, values: list[Any]) -> xr.DataArray:
    """One value of all members. It is NaN for those that have None."""
    present = [value for value in values if value is not None]
    if any(map(_is_labelled, present)):
        column = _aligned(name, [xr.DataArray(value) for value in present])
    elif len({value.ndim for value in present}) == 1:
        inner = [f"{name}_dim_{axis}" for axis in range(present[0].ndim)]
        column = xr.DataArray(_joined(_padded(name, present)), dims=[_MEMBER, *inner])
    else:
        raise ValueError(f"function must return {name!r} with the same number of axes for every member")
    if len(present) < len(values):
        if column.dtype.kind in "iu" and (abs(column) > 2**53).any():  # floats would round them
            column = column.astype(object)
        places = [index for index, value in enumerate(values) if value is not None]
        column = column.assign_coords({_MEMBER: places}).reindex({_MEMBER: range(len(values))})
    return column.drop_vars(_MEMBER, errors="ignore").rename(name)


def _padded(name: str, arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Spectra, for one, have a number of shells that depends on the box."""
    if len(shapes := {array.shape for array in arrays}) == 1:
        return arrays
    warn_user(f"{name!r} does not have the same shape for every member, so the shorter ones end in NaN.")
    widest = np.max(list(shapes), axis=0)
    padded = []
    for array in arrays:
        padded.append(
            np.full(widest, np.nan, np.result_type(array, 0.0) if array.dtype.kind in "iufc" else object)
        )
        padded[-1][tuple(map(slice, array.shape))] = array
    return padded


def _aligned(name: str, arrays: list[xr.DataArray]) -> xr.DataArray:
    """On the union of their coordinates, with NaN at those that a member lacks."""
    if len({frozenset(array.dims) for array in arrays}) > 1:
        raise ValueError(f"function must return {name!r} with the same dimensions for every member")
    sizes = [len({label for array in arrays for label in array[dim].values}) for dim in arrays[0].dims]
    needed = 16 * len(arrays) * math.prod(sizes)
    require_memory(needed, f"{name!r} on the coordinates of all members", "Give them the same coordinates.")
    # A coordinate that one member lacks is NaN for it.
    others = {name for array in arrays for name in array.coords if name not in array.dims}
    arrays = [array.assign_coords(dict.fromkeys(others - set(array.coords), np.nan)) for array in arrays]
    return xr.concat(
        arrays, _MEMBER, coords="different", compat="equals", join="outer", combine_attrs="drop_conflicts"
    )


def _first_nan(member: Member) -> str:
    for name, value in member.values.items():
        if value.dtype.kind in "fc" and np.isnan(np.asarray(value)).any():
            return f"{name} is NaN"
    return ""


def _with_attributes(flat: xr.Dataset, attrs: list[dict[str, Any]], taken: set[str]) -> xr.Dataset:
    """An attribute that differs among the members, such as a comparison's verdict, becomes a coordinate."""
    for name in dict.fromkeys(name for own in attrs for name in own):
        present = [own[name] for own in attrs if name in own]
        is_free = name not in (*taken, *flat.variables, *flat.dims)
        if all(np.array_equal(present[0], other) for other in present):
            flat.attrs[name] = present[0]
        elif is_free and len(set(map(np.shape, present))) == 1:
            flat.coords[name] = _column(
                name, [_as_array(own[name]) if name in own else None for own in attrs]
            )
    return flat


def _on_grid(variable: xr.Variable, grid: dict[str, int]) -> xr.Variable:
    if _MEMBER not in variable.dims:
        return variable
    variable = variable.transpose(_MEMBER, ...)
    values = variable.values.reshape(*grid.values(), *variable.shape[1:])
    return xr.Variable((*grid, *variable.dims[1:]), values, variable.attrs)
