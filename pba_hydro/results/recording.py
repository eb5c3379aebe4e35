"""Frames as a run makes them, kept in memory or in a NetCDF file that no fault can corrupt.

Appending to NetCDF-4 rewrites its metadata, so a crash or a full disk can ruin the whole file, and a
reader's lock blocks the writer. Here the file is made at full size, filled with NaN, and renamed into
place. From then on a frame is plain bytes written at a known offset, and the metadata never change.
"""

import contextlib
import errno
import io
import math
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.harness.memory import format_bytes, require_memory
from pba_hydro.harness.output import replacing
from pba_hydro.results.labels import LABELS, START_DENSITY, label_values, start_density
from pba_hydro.results.loading import load

Variables = Mapping[str, tuple[tuple[str, ...], str]]  # name: (dimensions after tau, long name)
_STORED = np.dtype("<f8")
BLOCK_BYTES = 2**22  # of frames that are copied or blanked at once


class Recorder:
    """Collects the frames of the result whose coordinates and attributes are in `skeleton`.

    With a `path` it replaces that file, carrying over its first `keep` frames. Those stay as they are,
    unless a crash has left gaps in them.
    """

    def __init__(
        self, skeleton: xr.Dataset, variables: Variables, path: Path | None = None, keep: int = 0
    ) -> None:
        self._skeleton, self._path, self._kept = skeleton, path, keep
        self._labels = label_values(skeleton.attrs)
        labels = {name: ((), long_name) for name, long_name in (LABELS | START_DENSITY).items()}
        self._variables = {**variables, **labels}
        # The density goes last, since readers take its presence to mean that a frame is whole.
        self._order = sorted(self._variables, key=lambda name: name == "density")
        self._shapes = {
            name: tuple(skeleton.sizes[dim] for dim in dims) for name, (dims, _) in self._variables.items()
        }
        self._frame_bytes = _STORED.itemsize * sum(map(math.prod, self._shapes.values()))
        count = skeleton.sizes["tau"]
        if path is None:
            remedy = "Pass out=FILE to write them to disk, or ask for fewer."
            require_memory(count * self._frame_bytes, f"holding {count} frames", remedy)
            self._arrays = {name: np.empty((count, *shape)) for name, shape in self._shapes.items()}
        else:
            self._create(path, skeleton, keep)

    def write(self, index: int, frame: Mapping[str, Any]) -> None:
        if index == 0:
            first = float(self._skeleton["tau"][0])
            self._labels["run_n0"] = start_density(self._skeleton.attrs, first, frame["density"])
        frame = {**frame, **self._labels}
        if self._path is None:
            for name, array in self._arrays.items():
                array[index] = frame[name]
            return
        frames = {name: np.asarray(frame[name])[None] for name in self._order}
        with self._path.open("rb+") as file:
            if index >= self._kept or self._has_gaps(file, index, frames):
                _write_frames(file, self._offsets, index, frames)

    def _has_gaps(self, file: Any, index: int, frames: Mapping[str, np.ndarray]) -> bool:
        """A crash may leave part of a frame unwritten, if no checkpoint had put it on the disk."""
        for name, offset in self._offsets.items():
            size = _STORED.itemsize * math.prod(self._shapes[name])
            file.seek(offset + index * size)
            if (np.isnan(np.frombuffer(file.read(size), _STORED)) & ~np.isnan(frames[name]).ravel()).any():
                return True
        return False

    def sync(self) -> None:
        """Put the frames on the disk. Call it before saving a checkpoint that counts on them."""
        if self._path is not None:
            with self._path.open("rb+") as file:
                os.fsync(file.fileno())

    def finish(self, count: int) -> xr.Dataset:
        """The result, cut to its first `count` frames, or to those carried over if they are more."""
        count = max(count, self._kept)
        skeleton = self._skeleton.isel(tau=slice(count))
        if self._path is None:
            return skeleton.assign(
                {
                    name: (("tau", *dims), self._arrays[name][:count], {"long_name": long_name})
                    for name, (dims, long_name) in self._variables.items()
                }
            )
        if count < self._skeleton.sizes["tau"]:
            # Without room for the shorter copy the blank frames stay, and `load` leaves them out.
            with contextlib.suppress(OSError):
                self._create(self._path, skeleton, count)
        return load(self._path)

    def _create(self, path: Path, skeleton: xr.Dataset, keep: int) -> None:
        count = skeleton.sizes["tau"]
        with replacing(path) as draft, draft.open("wb+") as file:
            size, free = count * self._frame_bytes, shutil.disk_usage(path.parent).free
            if size > free:
                reason = (
                    f"its {count} frames need {format_bytes(size)}, and the disk has {format_bytes(free)}"
                )
                raise OSError(errno.ENOSPC, f"no space left: {reason}")
            offsets = self._write_metadata(file, skeleton)
            block = max(BLOCK_BYTES // self._frame_bytes, 1)
            with load(path) if keep else contextlib.nullcontext(xr.Dataset()) as old:
                if added := [str(name) for name in old.variables if name not in {*offsets, *skeleton.coords}]:
                    raise ValueError(
                        f"cannot resume {path} without losing {', '.join(added)}, which the run did not "
                        "write. Move what was added to another file"
                    )
                if keep:
                    self._labels["run_n0"] = float(old["run_n0"][0])
                for first in range(0, keep, block):
                    rows = slice(first, min(first + block, keep))
                    kept = {name: old.variables[name][rows] for name in offsets}
                    _write_frames(file, offsets, first, kept)
            for first in range(keep, count, block):
                number = min(block, count - first)
                blank = {name: np.broadcast_to(np.nan, (number, *self._shapes[name])) for name in offsets}
                _write_frames(file, offsets, first, blank)
        self._offsets = offsets

    def _write_metadata(self, file: Any, skeleton: xr.Dataset) -> dict[str, int]:
        """Lay the file out, and return where each variable's values begin."""
        import h5netcdf  # here, as a run without a file need not wait for them
        import h5py

        file.write(skeleton.to_netcdf(engine="h5netcdf"))
        guarded = _DeferredErrors(file)
        with h5netcdf.File(guarded, "a") as netcdf:
            del netcdf.attrs["coordinates"]  # each variable now claims t itself
            for name, (dims, long_name) in self._variables.items():
                variable = netcdf.create_variable(name, ("tau", *dims), _STORED, fill_time="never")
                variable.attrs.update(long_name=long_name, coordinates="t")
                variable[(-1,) * variable.ndim] = np.nan  # makes HDF5 allocate the whole variable
        guarded.raise_if_failed()
        with h5py.File(file, "r") as hdf5:
            return {name: hdf5[name].id.get_offset() for name in self._order}


def _write_frames(file: Any, offsets: Mapping[str, int], first: int, frames: Any) -> None:
    for name, offset in offsets.items():
        values = np.ascontiguousarray(frames[name], _STORED)
        file.seek(offset + first * values[:1].nbytes)
        file.write(values.data)
    file.flush()


class _DeferredErrors(io.RawIOBase):
    """A file that hides write errors from HDF5, which cannot close a file after one and may crash."""

    def __init__(self, file: Any) -> None:
        file.flush()
        self._raw = file.raw
        self._error: OSError | None = None

    def raise_if_failed(self) -> None:
        if self._error is not None:
            raise self._error

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._raw.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._raw.readinto(buffer)

    def write(self, data: Any) -> int:
        try:
            while len(data):
                data = data[self._raw.write(data) :]
        except OSError as error:
            self._error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            self._raw.truncate(size)
        except OSError as error:
            self._error = error
        return size or 0
