"""What an array's attributes say of its values: packing, fill values and valid ranges, as in the CF rules.

xarray unpacks what it reads, and moves the attributes that it has applied to `encoding`. It leaves valid
ranges alone, and h5py applies nothing. Fill values and ranges describe the numbers as they were stored.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pba_hydro.harness.arguments import first_place, real_array

_PACKING, _FILLS = ("scale_factor", "add_offset"), ("_FillValue", "missing_value")
_RANGES = ("valid_range", "valid_min", "valid_max")
ATTRIBUTES = (*_PACKING, *_FILLS, *_RANGES, "_Unsigned")
_ROUNDING = 2e-7  # an attribute and the values that it describes are often one single and one double
_SMALLEST_FILL = 1e20  # NetCDF's default fill is 9.97e36, and many data sets use 1e20
_FAR_BEYOND = 1e4  # times its unit, where no field is


def unpacked(name: str, array: Any) -> np.ndarray:
    """The true values of an array of xarray or h5py. Refuses any that its attributes mark as missing."""
    values = np.asarray(real_array(name, array))
    attrs = {key: array.attrs[key] for key in ATTRIBUTES if key in array.attrs}
    encoding = getattr(array, "encoding", {"dtype": values.dtype})
    said = {**encoding, **attrs}
    kind = np.dtype(encoding.get("dtype", values.dtype))
    if kind.kind == "i" and "true" in str(said.get("_Unsigned")).lower():
        kind = np.dtype(f"u{kind.itemsize}")
        values = values.astype(kind) if "_Unsigned" in attrs else values
    scale, offset = _one(name, said, "scale_factor", 1), _one(name, said, "add_offset", 0)
    stored = values = values.astype(float)
    if not any(key in attrs for key in _PACKING):
        stored = (values - offset) / scale
        stored = np.rint(stored) if kind.kind in "iu" else stored
    elif kind.kind == "f" and "dtype" not in encoding and (scale, offset) != (1, 0):
        raise ValueError(
            f"{name} has a scale_factor or add_offset, but its floats did not come straight from a file, so "
            "they may be packed or not. Unpack them with xarray.decode_cf, or drop those attributes"
        )
    else:
        values = stored * scale + offset
    _refuse_fills(name, stored, kind, said)
    _refuse_invalid(name, stored, values, kind, said)
    return values


def _declared(name: str, said: Mapping[str, Any], key: str) -> np.ndarray:
    given = said.get(key)
    try:
        return np.ravel(() if given is None else given).astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"the attribute {key} of {name} must be a number, got {given!r:.80}") from None


def _one(name: str, said: Mapping[str, Any], key: str, default: float) -> float:
    numbers = _declared(name, said, key)
    if numbers.size > 1:
        raise ValueError(f"the attribute {key} of {name} must be one number, got {numbers.size}")
    return numbers[0] if numbers.size else default


def _wrapped(marks: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Classic NetCDF has signed types alone, also for the attributes of an unsigned array."""
    return marks + 2.0 ** (8 * kind.itemsize) * ((marks < 0) & (kind.kind == "u"))


def _refuse_fills(name: str, stored: np.ndarray, kind: np.dtype, said: Mapping[str, Any]) -> None:
    marks = [mark for key in _FILLS for mark in _declared(name, said, key)]
    if kind.kind in "iu" and kind.itemsize > 1 and "_FillValue" not in said:  # NetCDF's default
        marks.append(np.iinfo(kind).max if kind.kind == "u" else np.iinfo(kind).min + 1)
    filled = np.zeros(stored.shape, bool)
    for mark in _wrapped(np.array(marks, float), kind):
        filled |= np.isclose(stored, mark, rtol=_ROUNDING * (kind.kind == "f"), atol=0)
    _refuse_filled(name, stored, filled)


def _refuse_invalid(
    name: str, stored: np.ndarray, values: np.ndarray, kind: np.dtype, said: Mapping[str, Any]
) -> None:
    for key in _RANGES:
        if not (limits := _declared(name, said, key)).size:
            continue
        # Limits of packed integers should be integers too. Files with floats there mean the unpacked values.
        are_floats = np.asarray(said[key]).dtype.kind == "f"
        judged, limits = (
            (values, limits) if are_floats and kind.kind != "f" else (stored, _wrapped(limits, kind))
        )
        low, high = -np.inf if key == "valid_max" else limits[0], np.inf if key == "valid_min" else limits[-1]
        invalid = ~np.isclose(
            judged, judged.clip(low, high), rtol=_ROUNDING * are_floats, atol=0, equal_nan=True
        )
        if invalid.any():
            raise ValueError(
                f"{name} must have a value everywhere, but {judged[invalid][0]:g}{first_place(invalid)} is "
                f"beyond its {key} of {limits.tolist()}, which marks it as missing. If that attribute is out "
                "of date, drop it"
            )


def require_unfilled(name: str, values: np.ndarray, unit: float = 1.0) -> None:
    """Refuse the huge numbers that mark a missing value even where no attribute declares them."""
    huge = np.abs(values) >= max(_SMALLEST_FILL, _FAR_BEYOND * unit)
    _refuse_filled(name, values, np.isfinite(values) & huge)


def _refuse_filled(name: str, values: np.ndarray, filled: np.ndarray) -> None:
    if filled.any():
        raise ValueError(
            f"{name} must have a value everywhere, but holds the fill value {values[filled][0]:g}, which "
            f"marks a point that was masked or never written{first_place(filled)}"
        )
