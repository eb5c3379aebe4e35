"""Which run a frame came from, once xarray has joined or selected results.

A result's parameters are attributes, and `xarray.concat` keeps those of its first dataset alone. So each
frame also carries labels, which are variables and follow it through any join: the three numbers that set
the cooling state, and a checksum for each group of attributes. Attributes that fail theirs are another run's.
"""

import hashlib
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.problem.box import AXES
from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.solution import Solution
from pba_hydro.theory.cooling import CoolingLaw
from pba_hydro.theory.transport.coefficients import NAMES, WITHOUT_FLOW_FORCE

_COOLING = ("p", "xi_n", "xi_T")
_GROUPS = {
    "gas": ("model", "p", "sonine_order", "second_order", "published", *NAMES),
    "box": ("dim", "lengths", "shape", "frozen"),
    "engine": ("source", "particles", "realizations", "refill", "order"),
}
LABELS = {
    **{f"run_{name}": f"{name} of the run that made this frame" for name in _COOLING},
    **{f"run_{group}": f"checksum of the attributes that describe this frame's {group}" for group in _GROUPS},
}
# It describes the start and no attribute, so it is no label, but it too must follow a selected frame.
START_DENSITY = {"run_n0": "mean density at tau = 0, from which collisions per particle are counted"}
_UNSCALED = -1.0  # in place of the box's checksum
_OWN_DIMENSIONS = ("tau", "component", *AXES)


def checksum(group: str, attrs: Mapping[str, Any]) -> float:
    """Of single-precision values, and itself exact in single precision, in which results are often saved."""
    # The box's covers the cooling state too, which shows whether arithmetic has changed those labels.
    names = _GROUPS[group] + (_COOLING if group == "box" else ())
    # Coefficients that format 2 lacks count only if they are not zero, so that its labels still hold.
    counted = [name for name in names if name not in WITHOUT_FLOW_FORCE or attrs.get(name)]
    values = (np.ravel(attrs.get(name, "")) for name in counted)
    plain = [
        (value if value.dtype.kind in "OSU" else value.astype(np.float32) + 0).tolist() for value in values
    ]
    return float(int.from_bytes(hashlib.sha256(repr(plain).encode()).digest()[:3]))


def label_values(attrs: Mapping[str, Any]) -> dict[str, float]:
    values = {name: float(attrs[name]) for name in _COOLING} | {
        group: checksum(group, attrs) for group in _GROUPS
    }
    if attrs.get("variables") == "unscaled":
        values["box"] = _UNSCALED
    return {f"run_{name}": value for name, value in values.items()}


def labelled(run: xr.Dataset) -> xr.Dataset:
    """`run`, whose attributes must be its own, with the labels that they give."""
    tau = run["tau"]
    return run.assign(
        {
            name: (tau.dims, np.full(tau.shape, value), {"long_name": LABELS[name]})
            for name, value in label_values(run.attrs).items()
        }
    )


def cooling_law(attrs: Mapping[str, Any]) -> CoolingLaw:
    return CoolingLaw(*(attrs[name] for name in _COOLING))


def start_density(attrs: Mapping[str, Any], tau: float, density: Any) -> float:
    """n at τ = 0, from a run's first frame. A late start is taken to come from n = 1, unless it is denser."""
    n = float(np.mean(np.asarray(density, float)) * cooling_law(attrs).density(tau))
    return n if tau == 0 else max(n, 1.0)


def marked_unscaled(run: xr.Dataset) -> xr.Dataset:
    marks = {"run_box": xr.full_like(run["run_box"], _UNSCALED)} if "run_box" in run else {}
    return run.assign(marks).assign_attrs(variables="unscaled")


def require_result(run: Any, name: str) -> None:
    if isinstance(run, Solution | Fields):
        raise ValueError(
            f"{name} must be a result of simulate, got a {type(run).__name__}. For the diagnostics of what "
            "solve gives, use observables(gas, box, solution.fields, solution.tau)"
        )
    if not isinstance(run, xr.Dataset) or "format_version" not in run.attrs:
        raise ValueError(
            f"{name} must be a result of simulate, simulate_particles or load, with its attributes"
        )
    if run.attrs.get("variables") == "unscaled" or ("run_box" in run and (run["run_box"] == _UNSCALED).any()):
        raise ValueError(f"{name} must hold rescaled fields, but it has been through unscaled()")
    if "tau" not in run.variables:
        raise ValueError(f"{name} must keep its coordinate tau, which a mean over time or drop=True removes")


def own_attributes(run: xr.Dataset, name: str = "run") -> dict[str, Any]:
    """The attributes that hold for the frames of one run. p, xi_n and xi_T are always among them."""
    require_result(run, name)
    attrs = dict(run.attrs)
    found = {label: _distinct(run[label].values) for label in LABELS if label in run}
    if len(found) < len(LABELS) or not all(map(len, found.values())):
        _require_clock(run, attrs, name)
        return attrs
    for parameter in _COOLING:
        if len(values := found[f"run_{parameter}"]) > 1:
            raise ValueError(
                f"{name} joins runs with different {parameter}, from {values[0]:.6g} to {values[-1]:.6g}. "
                "Select one of them first; runs of different gases cannot be joined along tau"
            )
    if not vouches(run, "gas", attrs):
        cooling = {parameter: float(found[f"run_{parameter}"][0]) for parameter in _COOLING}
        attrs = _without("gas", attrs) | cooling
    if not vouches(run, "engine", attrs):
        attrs = _without("engine", attrs)
    box = _own_box(run, attrs)
    if box is None or any(run[label].isnull().any() for label in LABELS):
        _require_clock(run, attrs, name)
    return _without("box", attrs) if box is None else attrs | box


def _own_box(run: xr.Dataset, attrs: dict[str, Any]) -> dict[str, Any] | None:
    """The attributes' box, or after a join over boxes that of the coordinates, if the checksum agrees."""
    lines = [run[axis].values for axis in AXES if axis in run.variables and run[axis].dtype.kind == "f"]
    spanned = [float(np.ptp(x)) * x.size / (x.size - 1) for x in lines if x.size > 1]
    for lengths, frozen in itertools.product((attrs.get("lengths", spanned), spanned), (0, 1)):
        if vouches(run, "box", attrs | (box := {"lengths": lengths, "frozen": frozen})):
            return box
    return None


def vouches(run: xr.Dataset, group: str, attrs: Mapping[str, Any]) -> bool:
    """Whether that group of `attrs` describes every frame of `run`."""
    return np.rint(_distinct(run[f"run_{group}"].values)).tolist() == [checksum(group, attrs)]


def require_own(attrs: Mapping[str, Any], group: str, name: str) -> None:
    """Refuse a run for which `own_attributes` had to leave that group out."""
    if _GROUPS[group][0] not in attrs:
        raise ValueError(
            f"the attributes of {name} do not describe its {group}. It seems to come from runs that xarray "
            "joined, which keeps the attributes of the first alone. Use the run as it was before the "
            "join, or give it that run's attributes with assign_attrs"
        )


def physical_time(attrs: Mapping[str, Any], tau: Any) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.asarray(cooling_law(attrs).time(tau))


def with_time(run: xr.Dataset, t: xr.Variable) -> xr.Dataset:
    """`run` with that physical time, where a join has left it another run's, or none."""
    stored = run.variables.get("t")
    if (
        stored is not None
        and stored.dims == t.dims
        and np.allclose(stored.values, t.values, rtol=1e-12, atol=0)
    ):
        return run
    return run.assign_coords(t=(t.dims, t.values, {"long_name": "physical time"}))


def joined_dimensions(run: xr.Dataset, variables: Sequence[str]) -> list[Hashable]:
    """Those dimensions of the labels, of `t` and of `variables` that a single run does not have."""
    dims = (dim for name in (*variables, *LABELS, "t") if name in run.variables for dim in run[name].dims)
    return [dim for dim in dict.fromkeys(dims) if dim not in _OWN_DIMENSIONS]


def for_each_run(
    function: Callable[[xr.Dataset], xr.Dataset], run: xr.Dataset, dims: Sequence[Hashable]
) -> xr.Dataset:
    """`function` of each of the runs that were joined along `dims`, joined in the same way."""
    if not dims:
        return function(run)
    dim, *others = dims
    if run.sizes[dim] > 1 and not all(label in run for label in LABELS):
        raise ValueError(
            f"run joins several runs along {dim}, but lacks the variables run_* that tell their parameters "
            "apart. Open files with pba.load and join whole results, or treat each run before the join"
        )
    along = {
        name: coord for name, coord in run.coords.items() if coord.dims == (dim,) and name not in ("tau", "t")
    }
    bare = run.drop_vars(along)
    parts = [for_each_run(function, bare.isel({dim: index}), others) for index in range(run.sizes[dim])]
    options: Any = {"data_vars": "all", "coords": "different", "compat": "equals", "join": "exact"}
    joined = xr.concat(parts, dim, combine_attrs="drop_conflicts", **options)
    return joined.assign_coords(
        run[list(along)].drop_vars(set(run.coords) - set(along), errors="ignore").coords
    )


def _distinct(values: np.ndarray) -> np.ndarray:
    """Without the NaN that a join pads with, and counting values that differ by rounding as one."""
    values = np.unique(values[~np.isnan(values)])
    return values[np.unique(values.astype(np.float32), return_index=True)[1]]


def _without(group: str, attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attrs.items() if name not in _GROUPS[group]}


def _require_clock(run: xr.Dataset, attrs: Mapping[str, Any], name: str) -> None:
    """Where labels are missing or spoilt, the coordinates can still show that the gas is another."""
    tau = run["tau"].variable
    if missing := [parameter for parameter in _COOLING if parameter not in attrs]:
        fault = f"has lost its attribute {missing[0]}"
    elif "t" not in run.variables and "run_p" in run:
        fault = "has lost its coordinate t"
    elif "t" in run.variables and _differ(run["t"].variable, tau.copy(data=physical_time(attrs, tau.values))):
        fault = f"has a physical time t that does not fit its gas, with p = {attrs['p']:.6g}"
    elif "p" in run.coords and run["p"].dtype.kind == "f" and _differ(run["p"].variable, attrs["p"]):
        fault = f"has a coordinate p that is not the {attrs['p']:.6g} of its attributes"
    else:
        return
    raise ValueError(
        f"{name} {fault}. It seems to come from different runs that xarray joined or averaged, which keeps "
        "the attributes of the first alone. Open files with pba.load and join whole results, or treat each "
        "run before the join"
    )


def _differ(found: xr.Variable, expected: Any) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((abs(found - expected) > 1e-5 * abs(expected)).any())
