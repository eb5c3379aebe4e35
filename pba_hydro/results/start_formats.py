"""The formats of start files. Each is opened as a dataset of the three fields, with named dimensions."""

import contextlib
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from pba_hydro.harness.arguments import first_place, whole_number
from pba_hydro.harness.output import as_path
from pba_hydro.problem.box import AXES, Box
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.problem.packing import ATTRIBUTES, unpacked
from pba_hydro.problem.sampling import along_its_coordinates
from pba_hydro.results.loading import open_netcdf, written_frames
from pba_hydro.results.start_grids import POSITIONS, grid_of, require_agreement

_COMPONENTS = tuple(f"velocity_{axis}" for axis in AXES)
_VALUES = (*FIELD_NAMES, *_COMPONENTS)
_WANTED = (*_VALUES, *POSITIONS, "component", "tau")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_READ = "NetCDF, HDF5, NumPy's .npz and MATLAB's .mat (versions 5 to 7.3)"
_NOT_READ = {
    b"\x93NUMPY": "a .npy file of one array",
    b"CDF\x05": "a NetCDF file in the CDF-5 format",
    b"\x0e\x03\x13\x01": "an HDF4 file",
    b"\x1f\x8b": "a gzip archive",
    b"# vtk": "a VTK file",
    b"# Created by Octave": "an Octave text file (save it with -v7)",
    b"\x80": "a pickle",
}


def read_frame(box: Box, given: str | Path, frame: int | None) -> xr.Dataset:
    """One frame of a start file, unpacked, with the dimensions that `box` needs."""
    path = as_path("path", given)
    if not path.is_file():
        raise FileNotFoundError(f"the start file {path} does not exist")
    index = None if frame is None else whole_number("frame", frame)
    with _opened(path, len(box.shape)) as dataset:
        if dataset.attrs.get("variables") == "unscaled":
            raise ValueError(f"{path} holds unscaled fields, and a start must be rescaled")
        dataset = along_its_coordinates(dataset)
        if "tau" in dataset.coords and dataset["tau"].ndim == 1:
            dataset = dataset.swap_dims({dataset["tau"].dims[0]: "tau"})
        if "tau" in dataset.dims:
            dataset = dataset.isel(tau=_chosen_frame(path, dataset.sizes["tau"], index))
        fields = {name: _written(str(name), array) for name, array in dataset.data_vars.items()}
    if "velocity" not in fields:
        fields["velocity"] = _joined([fields[name] for name in _COMPONENTS if name in fields])
    dataset = xr.Dataset({name: fields[name] for name in FIELD_NAMES})
    expected = {"component", *AXES[: len(box.shape)]}
    if set(dataset.dims) != expected:
        raise ValueError(
            f"{path} must have the dimensions {sorted(expected)}, got {sorted(map(str, dataset.dims))}"
        )
    return dataset


def _written(name: str, array: xr.DataArray) -> xr.DataArray:
    """Its true values, all of which must be there. xarray has turned NetCDF's masked ones into NaN."""
    values = unpacked(name, array.load())
    if (missing := np.isnan(values)).any():
        raise ValueError(
            f"{name} must be finite and have a value everywhere, but is NaN, masked or never written"
            f"{first_place(missing)} of {array.dims}"
        )
    marks = {key: value for key, value in array.attrs.items() if key == "variables"}
    return xr.DataArray(values, array.coords, array.dims, attrs=marks)


def _chosen_frame(path: Path, count: int, frame: int | None) -> int:
    if frame is None and count == 1:
        return 0
    if frame is None or not -count <= frame < count:
        raise ValueError(
            f"{path} holds {count} frames, so frame must choose one: 0 for the first, -1 for the last; "
            f"got {frame}"
        )
    return frame


@contextlib.contextmanager
def _opened(path: Path, axes: int) -> Iterator[xr.Dataset]:
    """The contents decide the format, whatever the file's name. NetCDF values are read on demand."""
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"PK"):
        yield _named(path, _read_npz(path), axes)
    elif any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        is_matlab = head.startswith(b"MATLAB")
        arrays, fills = _read_hdf5(path, backwards=is_matlab)
        with (
            contextlib.nullcontext(_named(path, arrays, axes, is_matlab))
            if arrays
            else _netcdf(path) as dataset
        ):
            for name in fills.keys() & dataset.data_vars.keys():
                attrs = dataset[name].attrs
                attrs["missing_value"] = np.append(attrs.get("missing_value", []), fills[name])
            yield dataset
    elif head.startswith((b"CDF\x01", b"CDF\x02")):
        with _netcdf(path) as dataset:
            yield dataset
    elif head.startswith(b"MATLAB") and not head.startswith(b"MATLAB 7.3"):
        yield _named(path, _read_matlab(path), axes, is_matlab=True)
    elif len(head) < len(_HDF5) or head.startswith(b"MATLAB"):
        raise ValueError(f"{path} is empty or truncated")
    else:
        other = "a text file" if b"\0" not in head else f"an unknown kind of {path.suffix or 'binary'} file"
        kind = next((kind for start, kind in _NOT_READ.items() if head.startswith(start)), other)
        raise ValueError(f"{path} is {kind}, a format that is not read. The formats of a start are {_READ}")


def _read_npz(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if not all(name.endswith(".npy") for name in archive.zip.namelist()):
                raise NotImplementedError
            return {name: archive[name] for name in _WANTED if name in archive}
    except NotImplementedError:
        message = (
            f"{path} is a zip archive of other files, a format that is not read. The formats are {_READ}"
        )
        raise ValueError(message) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is truncated, or is not an .npz file of plain numeric arrays") from error


def _read_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        contents = loadmat(path, variable_names=_WANTED, appendmat=False)
    except Exception as error:  # the reader has no error of its own for a damaged file
        raise ValueError(f"{path} is a truncated or damaged MATLAB file ({error})") from error
    return {name: contents[name] for name in _WANTED if name in contents}


def _read_hdf5(path: Path, backwards: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays, and the fill values that HDF5 itself keeps. MATLAB stores its axes `backwards`.

    A file with dimension scales gives no arrays, since it is read as NetCDF.
    """
    try:
        # Through a Python file, which needs no lock.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            found = {name: file[name] for name in _WANTED if isinstance(file.get(name), h5py.Dataset)}
            _require_fields(path, found)
            values = {name: found[name] for name in _VALUES if name in found}
            for name, stored in values.items():
                _require_stored(path, name, stored)
            fills = {
                name: stored.fillvalue
                for name, stored in values.items()
                if stored.dtype.kind in "iuf" and stored.fillvalue not in (0, 1)
            }
            if all(len(dim) for stored in values.values() for dim in stored.dims):
                return {}, fills
            return {name: _described(name, stored, backwards) for name, stored in found.items()}, fills
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is a truncated or damaged HDF5 file ({error})") from error


def _described(name: str, stored: Any, backwards: bool) -> Any:
    """A field with its attributes and the labels or scales of its axes. Anything else as plain values."""
    if name not in _VALUES:
        values = unpacked(name, stored) if stored.dtype.kind in "iuf" else np.asarray(stored[()])
        return values.T if backwards else values
    labels = [dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in stored.dims]
    if name == "velocity" and labels.count("") == 1 < len(labels):
        labels[labels.index("")] = "component"
    values = np.transpose(stored[()]) if backwards else stored[()]
    attrs = {key: stored.attrs[key] for key in ATTRIBUTES if key in stored.attrs}
    array = xr.DataArray(values, dims=labels if all(labels) else None, attrs=attrs)
    array.encoding["dtype"] = stored.dtype
    return array


def _require_stored(path: Path, name: str, stored: Any) -> None:
    """HDF5 gives zeros for storage that it never allocated, and zero is a plausible velocity."""
    if stored.is_virtual or stored.external or not stored.size:
        return
    if stored.chunks is None:
        corner = None if stored.id.get_storage_size() else (0,) * stored.ndim
    else:
        written = set()
        stored.id.chunk_iter(lambda chunk: written.add(chunk.chunk_offset))
        corners = (tuple(part.start for part in chunk) for chunk in stored.iter_chunks())
        corner = next((corner for corner in corners if corner not in written), None)
    # NetCDF marks such values by its own fill, and they matter only in the frame that is read.
    if corner is not None and np.isfinite(stored.fillvalue) and abs(stored.fillvalue) <= 1:
        raise ValueError(
            f"{name} in {path} must have a value everywhere, but was never written at index {corner}"
        )


@contextlib.contextmanager
def _netcdf(path: Path) -> Iterator[xr.Dataset]:
    with open_netcdf(path) as opened:
        _require_fields(path, opened.variables)
        dataset = written_frames(opened)
        require_agreement(path, dataset)
        # A position that was saved as a plain variable is a coordinate all the same.
        dataset = dataset.set_coords([axis for axis in AXES if axis in dataset.data_vars])
        yield dataset[_field_names(dataset.variables)]


def _field_names(names: Mapping[Any, Any]) -> list[str]:
    """With the velocity's components in its place, if they come one by one."""
    return [name for name in (FIELD_NAMES if "velocity" in names else _VALUES) if name in names]


def _require_fields(path: Path, names: Mapping[Any, Any]) -> None:
    held = {*names, *["velocity"] * all(name in names for name in _COMPONENTS[:2])}
    if missing := [name for name in FIELD_NAMES if name not in held]:
        raise ValueError(f"{path} must hold {', '.join(FIELD_NAMES)}; it lacks {', '.join(missing)}")


def _joined(components: list[xr.DataArray]) -> xr.DataArray:
    if len({frozenset(part.sizes.items()) for part in components}) > 1:
        raise ValueError(f"{', '.join(_COMPONENTS[: len(components)])} must have the same dimensions")
    return xr.concat(components, "component", coords="minimal", compat="override", join="exact")


def _named(path: Path, given: dict[str, Any], axes: int, is_matlab: bool = False) -> xr.Dataset:
    """Arrays in the order (tau, component, x, y, z), unless the positions beside them show another."""
    arrays = {
        name: array if isinstance(array, xr.DataArray) else xr.DataArray(array)
        for name, array in given.items()
        if hasattr(array, "dtype")
    }
    _require_fields(path, arrays)
    positions = {name: arrays[name].values for name in POSITIONS if name in arrays}
    grid, coords = grid_of(path, positions, axes, arrays["density"].shape[-axes:], is_matlab)

    def named(name: str, vector: bool = False) -> xr.DataArray:
        array = arrays[name]
        if not str(array.dims[0] if array.ndim else "dim_").startswith("dim_"):
            return array  # HDF5's own labels
        if axes == 1 and array.ndim == vector + 2 and array.shape[-1] == 1:
            array = array[..., 0]  # MATLAB has no arrays of one axis
        dims = ["tau", *["component"] * vector, *grid]
        if array.ndim not in (len(dims) - 1, len(dims)):
            raise ValueError(
                f"{name} in {path} must have the axes {dims[1:]}, perhaps after tau; got shape {array.shape}"
            )
        dims = dims[-array.ndim :]
        if vector and array.shape[-axes:] != density.shape[-axes:] == array.shape[-axes - 1 : -1]:
            dims = [*(dim for dim in dims if dim != "component"), "component"]
        return array.rename(dict(zip(array.dims, dims, strict=True)))

    density = named("density")
    fields = {name: named(name, vector=name == "velocity") for name in _field_names(arrays)}
    sizes = {dim: size for array in reversed(fields.values()) for dim, size in array.sizes.items()}
    for name, array in fields.items():
        if any(size != sizes[dim] for dim, size in array.sizes.items()):
            raise ValueError(
                f"the fields in {path} must share a grid, but density has the shape {density.shape} "
                f"and {name} has {array.shape}"
            )
    for axis, points in coords.items():
        if len(points) != sizes.get(axis):
            raise ValueError(
                f"{axis} in {path} has {len(points)} points, but the fields have {sizes.get(axis)} along it. "
                "If they are in meshgrid's order, save its full arrays X and Y too"
            )
    for name in {"tau", "component"} & set(arrays):
        if arrays[name].size == sizes.get(name, 1):
            coords[name] = arrays[name].values.reshape([-1] * (name in sizes))
    return xr.Dataset(fields, coords)
