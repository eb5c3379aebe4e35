"""The gateway for results that xarray may have handled: one run as it was written, or an error."""

from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.problem.box import AXES
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.problem.sampling import Line, component_order
from pba_hydro.results.labels import (
    joined_dimensions,
    labelled,
    own_attributes,
    physical_time,
    require_own,
    require_result,
    with_time,
)
from pba_hydro.results.layout import with_whole_gas

# The order of dimensions in every variable.
_DIMENSIONS = ("tau", ..., "component", "normal", *AXES)
_SAME_FRAME = 1e-3  # of a field's range: a run that starts from another's frame drops its shortest waves


def one_run(run: xr.Dataset, name: str = "run", *, fields: bool = False) -> xr.Dataset:
    """`run` as it was written, but for the frames and variables that were selected. It loads no field.

    `tau` is a dimension, rising and without repeats, and the attributes are this run's own.

    Args:
        name: what to call it in messages.
        fields: refuse a result without density, velocity and temperature, such as a comparison.
    """
    run = along_tau(run, name)
    if fields:
        require_fields(run, name)
    joined = joined_dimensions(run, FIELD_NAMES)
    if several := [dim for dim in joined if run.sizes[dim] != 1]:
        raise ValueError(
            f"{name} must be one run, but has the dimension {several[0]}, as when runs are joined. Select "
            f"one with isel({several[0]}=...)"
        )
    given = run.squeeze(joined)
    run = in_order(given, name)
    run.attrs = with_whole_gas(given, name)
    require_own(run.attrs, "engine", name)
    _require_origin(run, name)
    return labelled(_rising(run, name))


def along_tau(run: xr.Dataset, name: str) -> xr.Dataset:
    """`run` with `tau` as its dimension of time, where that had been swapped for `t`."""
    require_result(run, name)
    return run.swap_dims(t="tau") if run["tau"].dims == ("t",) else run


def require_fields(run: xr.Dataset, name: str) -> None:
    if missing := [field for field in FIELD_NAMES if field not in run]:
        what = (
            "is a comparison, which"
            if run.attrs.get("source") == "comparison"
            else "must hold the fields, but"
        )
        raise ValueError(f"{name} {what} has no {', '.join(missing)}")
    if not set(run["density"].dims) & set(AXES):
        raise ValueError(
            f"{name} must keep its axes, named x, y and z, but its density has {run['density'].dims}"
        )


def in_order(run: xr.Dataset, name: str) -> xr.Dataset:
    """One run with its own attributes and `t`, and its dimensions, axes and components in order.

    The frames stay as they are listed. Attributes that are another run's are dropped.
    """
    attrs = own_attributes(run, name)
    require_own(attrs, "box", name)
    if "tau" not in run.dims:
        run = run.expand_dims("tau")
    if not run.sizes["tau"]:
        raise ValueError(f"{name} has no frames")
    order = {axis: _axis_order(run, axis, size, length, name) for axis, size, length in _axes(attrs)}
    for dim in {"component", "normal"} & {*run.dims, *run.coords}:
        if run.sizes.get(dim) != attrs["dim"]:
            raise ValueError(
                f"{name} must keep all {attrs['dim']} entries of {dim}, got {run.sizes.get(dim, 1)}"
            )
        order[dim] = component_order(run[dim].values)
    run = run.isel({dim: index for dim, index in order.items() if (np.diff(index) != 1).any()})
    run = with_time(run, xr.Variable("tau", physical_time(attrs, run["tau"].values)))
    turned = {key: _in_dimension_order(variable) for key, variable in run.data_vars.variables.items()}
    run = run.assign({key: variable for key, variable in turned.items() if variable.dims != run[key].dims})
    run.attrs = attrs
    return run


def _in_dimension_order(variable: xr.Variable) -> xr.Variable:
    return variable.transpose(*_DIMENSIONS, missing_dims="ignore")


def _axes(attrs: dict[str, Any]) -> list[tuple[str, int, float]]:
    return list(
        zip(AXES, np.ravel(attrs["shape"]).tolist(), np.ravel(attrs["lengths"]).tolist(), strict=False)
    )


def _axis_order(run: xr.Dataset, axis: str, size: int, length: float, name: str) -> np.ndarray:
    if run.sizes.get(axis) != size:
        raise ValueError(
            f"{name} must cover its whole box, which has {size} points along {axis}, but it has "
            f"{run.sizes.get(axis, 'lost that dimension')}"
        )
    if axis not in run.coords or size == 1:
        return np.arange(size)
    line = Line.through(axis, run[axis])
    if not line.spans(length, size):
        raise ValueError(
            f"the coordinate {axis} of {name} spans the length {size * line.spacing:.6g}, but its box has "
            f"{length:.6g}. Keep the coordinates in initial mean free paths"
        )
    return line.order


def _require_origin(run: xr.Dataset, name: str) -> None:
    """Box means do not care where the origin is, but a comparison of two runs point by point does."""
    for axis, size, length in _axes(run.attrs):
        if axis in run.coords and abs(first := run[axis].values[0]) > 1e-3 * length / size:
            raise ValueError(
                f"the coordinate {axis} of {name} must start at 0, as a run wrote it, got {first:.6g}"
            )
    if "density_covariance" in run:
        by_separation = run["density_covariance"][-1].values.ravel()
        if by_separation[0] < by_separation.max() * (1 - 1e-6):
            raise ValueError(
                f"{name} was rolled or reversed without its coordinates, which spoils its covariances: "
                "they are listed by separation. Use roll(..., roll_coords=True)"
            )


def _rising(run: xr.Dataset, name: str) -> xr.Dataset:
    """Sorted by `tau`, without the blank frames of an outer join or the frame that two pieces share."""
    tau = run["tau"].values
    kept: list[int] = []
    unlabelled = np.zeros(len(tau), bool)
    if "run_p" in run and "tau" in run["run_p"].dims:
        unlabelled = np.isnan(run["run_p"].values).reshape(len(tau), -1).all(axis=1)
    judged = [key for key in run.data_vars if key in FIELD_NAMES or str(key).endswith("_difference")]
    for index in np.argsort(tau, kind="stable"):
        if unlabelled[index] and all(run[key][index].isnull().all() for key in judged):
            continue
        if not kept or tau[index] > tau[kept[-1]] * (1 + 1e-12):
            kept.append(index)
        elif not all(_same(run[key][index].values, run[key][kept[-1]].values) for key in judged):
            raise ValueError(
                f"{name} has two different frames at tau = {tau[index]:.6g}, as when different runs are "
                "joined along tau. Select one run"
            )
    if not kept:
        raise ValueError(f"{name} has no frames")
    return run if kept == list(range(len(tau))) else run.isel(tau=kept)


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, rtol=0, atol=_SAME_FRAME * np.ptp(one) + 1e-12)
