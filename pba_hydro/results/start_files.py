"""Starts read from users' own files.

Each function imports the readers itself, so that a start from a formula does not wait for xarray.
"""

from pathlib import Path

from pba_hydro.harness.arguments import flag
from pba_hydro.problem import starts
from pba_hydro.problem.box import Box, require_matching
from pba_hydro.problem.fields import FIELD_NAMES, Fields, checked_fields, placed
from pba_hydro.theory.gas import Gas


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
    from pba_hydro.results.start_formats import read_frame

    require_matching(gas, box)
    dataset = read_frame(box, path, frame)
    fields = placed(Fields(*(dataset[name] for name in FIELD_NAMES)), box, flag("stretch", stretch))
    return checked_fields(gas, box, starts.resample(fields, box) if flag("resample", resample) else fields)


def frame_time(box: Box, path: str | Path, frame: int | None = None) -> float | None:
    """The τ of the frame that `from_file` reads, or None if the file does not say."""
    from pba_hydro.results.start_formats import read_frame

    dataset = read_frame(box, path, frame)
    return float(dataset["tau"]) if "tau" in dataset.coords and dataset["tau"].dtype.kind in "iuf" else None
