"""How results of each older format become those of the next. Never change a released function."""

import contextlib

import xarray as xr

from pba_hydro.results.labels import joined_dimensions, labelled, own_attributes


def _from_1(run: xr.Dataset) -> xr.Dataset:
    """Format 2 labels each frame. A file that a user saved from joined runs stays without labels."""
    run = run.assign_attrs(format_version=2)
    with contextlib.suppress(ValueError):
        if not joined_dimensions(run, ("density", "density_difference", "mean_density")):
            own_attributes(run)
            return labelled(run)
    return run


RESULT_MIGRATIONS = {1: _from_1}
