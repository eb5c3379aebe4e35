"""Linear theory for the start of a stored run."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pba_hydro.analysis.diagnostics import diagnose
from pba_hydro.navier_stokes.equations import LinearEquations
from pba_hydro.navier_stokes.solve import pose
from pba_hydro.problem.box import AXES
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.layout import box_of, fields_of, gas_of
from pba_hydro.stepping.integrate import MAX_STEPS, each_frame

_RTOL = 1e-6
_EMPTY = 1e-30


def linear_frames(run: xr.Dataset) -> Iterator[xr.Dataset]:
    """What linear theory predicts from the first frame of `run`, one frame at a time, in its layout."""
    ordered = run[list(FIELD_NAMES)].transpose("tau", "component", *AXES, missing_dims="ignore")
    first, tau = ordered.isel(tau=0), run["tau"].values
    # An empty cell of particles reads 0, which no start may hold, though linear equations would not mind.
    start = fields_of(first.assign({name: first[name].clip(_EMPTY) for name in ("density", "temperature")}))
    problem = pose(LinearEquations, gas_of(run), box_of(run), start, tau, _RTOL, MAX_STEPS)
    for index, fields in enumerate(each_frame(problem)):
        data = {name: getattr(fields, name)[None] for name in FIELD_NAMES}
        yield ordered.isel(tau=[index]).copy(data=data).assign_attrs(source="linear")


def linear_diagnostics(run: xr.Dataset) -> xr.Dataset:
    # Unchecked growth in a frozen box can overflow, and NaN then says so.
    with np.errstate(all="ignore"):
        return xr.concat([diagnose(frame) for frame in linear_frames(run)], "tau")
