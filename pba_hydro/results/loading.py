"""Reading result files."""

import functools
from pathlib import Path

import numpy as np
import xarray as xr

from pba_hydro.harness.formats import migrated
from pba_hydro.harness.locks import NO_LOCKS
from pba_hydro.harness.output import as_path
from pba_hydro.problem.box import AXES
from pba_hydro.results.migrations import RESULT_MIGRATIONS

_EAGER_BYTES = 32e6  # a smaller result is read at once, so that its file is not held open


def load(path: str | Path) -> xr.Dataset:
    """A stored result of any engine, or of `compare`. A large one is read from its file on demand.

    Of a run that is under way, or was killed, it gives the frames written so far.
    """
    path = as_path("path", path)
    opened = open_netcdf(path)
    try:
        if not isinstance(opened.attrs.get("format_version"), int | np.integer):
            raise ValueError(f"{path} is not a pba-hydro result: it has no format_version")
        run = written_frames(migrated(path, opened.attrs["format_version"], opened, RESULT_MIGRATIONS))
    except Exception:
        opened.close()
        raise
    if run.nbytes < _EAGER_BYTES:
        run.load()
        opened.close()
    elif run is not opened:
        run.set_close(opened.close)
    return run


def open_netcdf(path: Path) -> xr.Dataset:
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist, or is not a file")
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    try:
        return xr.open_dataset(path, engine="scipy", cache=False, lock=False) if classic else _open_hdf5(path)
    except BlockingIOError as error:
        message = f"another program has {path} open for writing. Close it there; the frames are intact"
        raise BlockingIOError(error.errno, message) from error
    except (OSError, ValueError, KeyError, IndexError, TypeError) as error:
        raise ValueError(f"{path} is truncated, or is not a NetCDF file ({error})") from error


def _open_hdf5(path: Path) -> xr.Dataset:
    # With its default lock, xarray would reuse an open handle on a file that a run has since replaced.
    opening = functools.partial(xr.open_dataset, path, engine="h5netcdf", cache=False, lock=False)
    try:
        return opening()
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
    return opening(driver_kwds={"locking": False})


def written_frames(dataset: xr.Dataset) -> xr.Dataset:
    """`dataset` without the frames that its run has yet to write. Other datasets pass unchanged."""
    if "format_version" not in dataset.attrs or "density" not in dataset or "tau" not in dataset.dims:
        return dataset
    if set(dataset["density"].dims) - set(AXES) != {"tau"}:
        return dataset  # joined, or otherwise not as a run writes it
    # The last value of the density is the last that a frame writes.
    density = dataset["density"]
    written = density.isel({name: -1 for name in density.dims if name != "tau"}).notnull().values
    count = int(np.flatnonzero(written)[-1]) + 1 if written.any() else 0
    return dataset if count == len(written) else dataset.isel(tau=slice(count))
