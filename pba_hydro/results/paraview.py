"""A result as one VTKHDF file, which ParaView opens as a time series of image data with vectors."""

import math
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from pba_hydro.harness.output import Output, replacing
from pba_hydro.problem.box import AXES
from pba_hydro.results.canonical import one_run
from pba_hydro.results.layout import box_of

SUFFIX = ".vtkhdf"
_VERSION = (2, 0)  # the first with time steps
_TENSOR_DIMENSIONS = ("component", "normal")


def export_paraview(run: xr.Dataset, out: str | Path, *, overwrite: bool = False) -> Path:
    """Write every variable of `run` that lives on the grid, one frame at a time, and return the path.

    ParaView's time is `tau`. Vectors get three components and tensors nine, with zeros for a gas of disks.
    """
    run, output = one_run(run), Output(out, overwrite=overwrite)
    if output.path is None or output.path.suffix != SUFFIX:
        raise ValueError(f"out must end in {SUFFIX}, by which ParaView knows the format, got {str(out)!r}")
    box, frames = box_of(run), run.sizes["tau"]
    axes, missing = AXES[: len(box.shape)], len(AXES) - len(box.shape)
    names = [
        str(name)
        for name, variable in run.data_vars.items()
        if set(variable.dims) - set(_TENSOR_DIMENSIONS) == {"tau", *axes} and "covariance" not in str(name)
    ]
    if not names:
        raise ValueError("run holds no variable on the grid")
    shape, spacing = (*box.shape, *[1] * missing), np.asarray(box.lengths) / box.shape
    with output.claimed(), replacing(output.path) as draft, h5py.File(draft, "w", locking=False) as file:
        root = file.create_group("VTKHDF")
        root.attrs.update(
            Version=_VERSION,
            Type=np.bytes_("ImageData"),
            WholeExtent=[end for size in shape for end in (0, size - 1)],
            Origin=np.zeros(3),
            Spacing=[*spacing, *[spacing[0]] * missing],
            Direction=np.eye(3).ravel(),
        )
        if frames > 1:  # the reader takes a single frame for a still, whose arrays have no axis of time
            steps = root.create_group("Steps")
            steps.attrs["NSteps"] = frames
            steps["Values"] = run["tau"].values.astype(float)
        points = root.create_group("PointData")
        for name in names:
            for index in range(frames):
                values = _point_values(run.variables[name][index], axes, shape)
                if frames > 1 or math.prod(shape) == 1:  # an array needs some axis beside its components
                    points.require_dataset(name, (frames, *values.shape), float)[index] = values
                else:
                    points[name] = values.astype(float)
    return output.path


def _point_values(frame: xr.Variable, axes: tuple[str, ...], shape: tuple[int, ...]) -> np.ndarray:
    """In VTK's order: z, y, x, and then the components."""
    values = frame.transpose(*axes[::-1], ...).values
    tensor = values.shape[len(axes) :]
    values = np.pad(values, [(0, 0)] * len(axes) + [(0, 3 - size) for size in tensor])
    stored = [size for size in shape[::-1] if size > 1]  # the reader expects no axis of one point
    return values.reshape([*stored, math.prod(values.shape[len(axes) :])] if tensor else stored)
