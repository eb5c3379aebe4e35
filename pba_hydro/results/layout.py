"""The dataset layout that the results of all engines share. See docs/results.md."""

import contextlib
import warnings
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro import __version__
from pba_hydro.harness.arguments import as_floats
from pba_hydro.harness.checkpoints import fingerprint
from pba_hydro.harness.formats import FORMAT_VERSION
from pba_hydro.problem.box import AXES, Box
from pba_hydro.problem.fields import FIELD_NAMES, Fields
from pba_hydro.results.labels import own_attributes, require_own, vouches
from pba_hydro.theory.cooling import cooling
from pba_hydro.theory.gas import Gas
from pba_hydro.theory.models import MODELS
from pba_hydro.theory.transport.coefficients import NAMES, WITHOUT_FLOW_FORCE, Coefficients

_LONG_NAMES = {
    "density": "rescaled density, n / n_H",
    "velocity": "rescaled velocity, u / sqrt(T_H)",
    "temperature": "rescaled temperature, T / T_H",
}


def gas_case(gas: Gas) -> dict[str, Any]:
    return {
        "model": gas.model,
        "p": float(gas.p),
        "dim": gas.dim,
        "sonine_order": gas.sonine_order or 0,
        "second_order": int(gas.second_order),
        "published": int(gas.published),
        "overridden": " ".join(gas.overridden),
        **{name: float(getattr(gas.coefficients, name)) for name in NAMES},
    }


def case_of(gas: Gas, box: Box, fields: Fields) -> dict[str, Any]:
    """The physical problem as plain values: a result's attributes, and what a resumed run must match."""
    return {
        **gas_case(gas),
        "lengths": np.asarray(box.lengths).tolist(),
        "shape": list(box.shape),
        "frozen": int(box.frozen),
        "initial_fields": fingerprint(*(getattr(fields, name) for name in FIELD_NAMES)),
    }


def skeleton(gas: Gas, box: Box, tau: np.ndarray, attrs: dict[str, Any], **indices: np.ndarray) -> xr.Dataset:
    """A result with no data yet. `indices` are the coordinates of dimensions beyond those of the fields."""
    coords = {
        "tau": ("tau", tau, {"long_name": "rescaled time"}),
        "t": ("tau", np.asarray(cooling(gas).time(tau)), {"long_name": "physical time"}),
        "component": ("component", np.arange(gas.dim), {}),
    }
    for axis, length, size in zip(AXES, np.asarray(box.lengths), box.shape, strict=False):
        coords[axis] = (axis, np.arange(size) * length / size, {"units": "initial mean free paths"})
    coords |= {name: (name, values, {}) for name, values in indices.items()}
    versions = {"pba_hydro_version": __version__, "format_version": FORMAT_VERSION}
    return xr.Dataset(coords=coords, attrs=attrs | versions)


def field_variables(box: Box, suffix: str = "") -> dict[str, tuple[tuple[str, ...], str]]:
    """The dimensions after `tau`, and the long name, of each field. `suffix` is "" or "_error"."""
    axes = AXES[: len(box.shape)]
    return {
        name + suffix: (
            ("component", *axes) if name == "velocity" else axes,
            ("standard error of the " if suffix else "") + _LONG_NAMES[name],
        )
        for name in FIELD_NAMES
    }


def first_release(run: xr.Dataset) -> str:
    """The version that computed the start of `run`, which a later one may have resumed."""
    return str(run.attrs.get("started_by", run.attrs.get("pba_hydro_version")))


def gas_of(run: xr.Dataset) -> Gas:
    """The gas of a result, with the coefficients that the run used, whatever this release would compute."""
    attrs = with_whole_gas(run, "run")
    # Maxwell's closed forms are a free stand-in, where another model might be recomputed and warn again.
    gas = Gas("maxwell", attrs["p"], attrs["dim"])
    gas = gas.with_coefficients(**dict.fromkeys(str(attrs.get("overridden", "")).split(), 0.0))
    stored = {
        "model": str(attrs["model"]),
        "sonine_order": int(attrs["sonine_order"]) or None,
        "second_order": bool(attrs["second_order"]),
        "published": bool(attrs["published"]),
        "coefficients": Coefficients(**{name: as_floats(name, attrs[name]) for name in NAMES}),
    }
    for field, value in stored.items():
        object.__setattr__(gas, field, value)
    return gas


def with_whole_gas(run: xr.Dataset, name: str) -> dict[str, Any]:
    """`own_attributes`, with the gas computed again if they were lost in a join over p or over models."""
    attrs = own_attributes(run, name)
    if "model" not in attrs and "dim" in attrs and "run_gas" in run:
        options = {key: run.attrs.get(key, 0) for key in ("sonine_order", "second_order", "published")}
        for model in sorted(MODELS, key=lambda model: model != run.attrs.get("model")):
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError, KeyError):
                overridden = {key: run.attrs[key] for key in str(run.attrs.get("overridden", "")).split()}
                case = gas_case(
                    Gas(model, attrs["p"], attrs["dim"], **options).with_coefficients(**overridden)
                )
                for candidate in (case, case | WITHOUT_FLOW_FORCE):
                    if vouches(run, "gas", candidate):
                        return attrs | candidate
    require_own(attrs, "gas", name)
    return WITHOUT_FLOW_FORCE | attrs  # xarray alone opens an older file without migrating it


def box_of(run: xr.Dataset) -> Box:
    attrs = own_attributes(run)
    require_own(attrs, "box", "run")
    box = Box(attrs["lengths"], attrs["shape"], bool(attrs["frozen"]))
    if tuple(run.sizes.get(axis) for axis in AXES[: len(box.shape)]) != box.shape:
        raise ValueError(f"run must cover its whole box of shape {box.shape}, got {dict(run.sizes)}")
    return box


def fields_of(frames: xr.Dataset) -> Fields:
    return Fields(*(frames[name] for name in FIELD_NAMES))
