"""Starts for a run. Each returns `Fields`."""

from pba_hydro.problem.starts import eigenmode, mode, noise, resample, taylor_green, thermal
from pba_hydro.results.start_files import from_file

__all__ = ["eigenmode", "from_file", "mode", "noise", "resample", "taylor_green", "thermal"]
