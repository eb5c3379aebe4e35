"""How results of each older format become those of the next. Never change a released function."""

import contextlib

import xarray as xr

from pba_hydro.results.labels import START_DENSITY, joined_dimensions, labelled, own_attributes, start_density


def _from_1(run: xr.Dataset) -> xr.Dataset:
    """Format 2 labels each frame. A file that a user saved from joined runs stays without labels."""
    run = run.assign_attrs(format_version=2)
    with contextlib.suppress(ValueError):
        if not joined_dimensions(run, ("density", "density_difference", "mean_density")):
            own_attributes(run)
            run = labelled(run)
            if "density" in run and "tau" in run.dims:
                first = run.isel(tau=int(run["tau"].values.argmin()))
                n0 = start_density(run.attrs, float(first["tau"]), first["density"].values)
                run["run_n0"] = xr.full_like(run["run_p"], n0).assign_attrs(long_name=START_DENSITY["run_n0"])
    return run


def _from_2(run: xr.Dataset) -> xr.Dataset:
    """Format 3 has two more coefficients. The equations of earlier runs lacked their terms."""
    return run.assign_attrs({"chi_perp": 0.0, "chi_parallel": 0.0} | run.attrs, format_version=3)


RESULT_MIGRATIONS = {1: _from_1, 2: _from_2}
