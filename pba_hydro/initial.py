"""Starts for a run. Each returns `Fields`."""

from pba_hydro.runs.start_files import from_file
from pba_hydro.spectral.initial import eigenmode, mode, noise, resample, taylor_green

__all__ = ["eigenmode", "from_file", "mode", "noise", "resample", "taylor_green"]
