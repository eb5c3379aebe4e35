"""Starts read from users' own files."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from dsmc.harness.arguments import whole_number
from dsmc.harness.output import as_path
from pba_hydro.problem import starts
from pba_hydro.problem.box import AXES, Box, require_matching
from pba_hydro.problem.fields import FIELD_NAMES, Fields, checked_fields
from pba_hydro.theory.gas import Gas


def from_file(
    gas: Gas, box: Box, path: str | Path, *, frame: int | None = None, resample: bool = False
) -> Fields:
    """The arrays `density`, `velocity` and `temperature` of an `.npz` or NetCDF file.

    NetCDF dimensions are named `component`, `x`, `y`, `z` and perhaps `tau`, in any order.

    Args:
        frame: which frame of a file that holds several: 0 for the first, -1 for the last.
        resample: interpolate to `box.shape`. Without it, another shape is an error.
    """
    require_matching(gas, box)
    path = as_path("path", path)
    if not path.is_file():
        raise FileNotFoundError(f"the start file {path} does not exist")
    index = None if frame is None else whole_number("frame", frame)
    read = _read_npz if path.suffix.lower() == ".npz" else _read_netcdf
    fields = Fields(*read(path, len(box.shape), index))
    return checked_fields(gas, box, starts.resample(fields, box) if resample else fields)


def _read_npz(path: Path, axes: int, frame: int | None) -> list[Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in FIELD_NAMES if name in archive}
    except (zipfile.BadZipFile, EOFError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is truncated, or is not an .npz file of plain numeric arrays") from error
    _require_fields(path, arrays)
    if arrays["density"].ndim == axes + 1 and arrays["velocity"].ndim == axes + 2:
        index = _chosen_frame(path, len(arrays["density"]), frame)
        return [arrays[name][index] for name in FIELD_NAMES]
    return [arrays[name] for name in FIELD_NAMES]


def _read_netcdf(path: Path, axes: int, frame: int | None) -> list[Any]:
    from pba_hydro.results.loading import open_netcdf, written_frames  # here, as xarray is slow to import

    with open_netcdf(path) as opened:
        _require_fields(path, opened)
        dataset = written_frames(opened)[list(FIELD_NAMES)]
        if dataset.attrs.get("variables") == "unscaled":
            raise ValueError(f"{path} holds unscaled fields, and a start must be rescaled")
        if "tau" in dataset.dims:
            dataset = dataset.isel(tau=_chosen_frame(path, dataset.sizes["tau"], frame))
        expected = {"component", *AXES[:axes]}
        if set(dataset.dims) != expected:
            raise ValueError(
                f"{path} must have the dimensions {sorted(expected)}, got {sorted(map(str, dataset.dims))}"
            )
        return [dataset[name].load() for name in FIELD_NAMES]


def _require_fields(path: Path, contents: Any) -> None:
    if missing := [name for name in FIELD_NAMES if name not in contents]:
        raise ValueError(f"{path} must hold {', '.join(FIELD_NAMES)}; it lacks {', '.join(missing)}")


def _chosen_frame(path: Path, count: int, frame: int | None) -> int:
    if frame is None and count == 1:
        return 0
    if frame is None or not -count <= frame < count:
        raise ValueError(
            f"{path} holds {count} frames, so frame must choose one: 0 for the first, -1 for the last; "
            f"got {frame}"
        )
    return frame
