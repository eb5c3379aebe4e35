"""How results of each older format become those of the next. Never change a released function."""

import xarray as xr


def _from_1(run: xr.Dataset) -> xr.Dataset:
    return run.assign_attrs(format_version=2)


RESULT_MIGRATIONS = {1: _from_1}
