"""Starts read from users' own files."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from pba_hydro.harness.arguments import flag, whole_number
from pba_hydro.harness.output import as_path
from pba_hydro.problem import starts
from pba_hydro.problem.box import AXES, Box, require_matching
from pba_hydro.problem.fields import FIELD_NAMES, Fields, checked_fields, placed
from pba_hydro.problem.sampling import along_its_coordinates
from pba_hydro.theory.gas import Gas

if TYPE_CHECKING:
    import xarray as xr


def from_file(
    gas: Gas,
    box: Box,
    path: str | Path,
    *,
    frame: int | None = None,
    resample: bool = False,
    stretch: bool = False,
) -> Fields:
    """The arrays `density`, `velocity` and `temperature` of a NetCDF, HDF5, `.npz` or MATLAB file.

    NetCDF dimensions are named `component`, `x`, `y`, `z` and perhaps `tau`, in any order. Coordinates `x`,
    `y` and `z` say where the values sit, in initial mean free paths. See docs/starts.md.

    Args:
        frame: which frame of a file that holds several: 0 for the first, -1 for the last.
        resample: interpolate to `box.shape`. Without it, another shape is an error.
        stretch: spread the start over `box`, although its coordinates span other lengths.
    """
    from pba_hydro.results.start_formats import require_written

    require_matching(gas, box)
    with _opened_frame(box, path, frame) as dataset:
        arrays = {name: dataset[name].load() for name in FIELD_NAMES}
    for name, array in arrays.items():
        require_written(name, array)
    fields = placed(Fields(**arrays), box, flag("stretch", stretch))
    return checked_fields(gas, box, starts.resample(fields, box) if flag("resample", resample) else fields)


def frame_time(box: Box, path: str | Path, frame: int | None = None) -> float | None:
    """The τ of the frame that `from_file` reads, or None if the file does not say."""
    with _opened_frame(box, path, frame) as dataset:
        return (
            float(dataset["tau"]) if "tau" in dataset.coords and dataset["tau"].dtype.kind in "iuf" else None
        )


@contextlib.contextmanager
def _opened_frame(box: Box, given: str | Path, frame: int | None) -> Iterator["xr.Dataset"]:
    from pba_hydro.results.start_formats import opened_start  # here, as xarray is slow to import

    path = as_path("path", given)
    if not path.is_file():
        raise FileNotFoundError(f"the start file {path} does not exist")
    index = None if frame is None else whole_number("frame", frame)
    with opened_start(path, len(box.shape)) as dataset:
        if dataset.attrs.get("variables") == "unscaled":
            raise ValueError(f"{path} holds unscaled fields, and a start must be rescaled")
        dataset = along_its_coordinates(dataset)
        if "tau" in dataset.coords and dataset["tau"].ndim == 1:
            dataset = dataset.swap_dims({dataset["tau"].dims[0]: "tau"})
        if "tau" in dataset.dims:
            dataset = dataset.isel(tau=_chosen_frame(path, dataset.sizes["tau"], index))
        expected = {"component", *AXES[: len(box.shape)]}
        if set(dataset.dims) != expected:
            raise ValueError(
                f"{path} must have the dimensions {sorted(expected)}, got {sorted(map(str, dataset.dims))}"
            )
        yield dataset


def _chosen_frame(path: Path, count: int, frame: int | None) -> int:
    if frame is None and count == 1:
        return 0
    if frame is None or not -count <= frame < count:
        raise ValueError(
            f"{path} holds {count} frames, so frame must choose one: 0 for the first, -1 for the last; "
            f"got {frame}"
        )
    return frame
