"""`pba-hydro export`."""

from pathlib import Path

from pba_hydro.results.loading import load
from pba_hydro.results.paraview import SUFFIX, export_paraview


def export(run: Path, /, *, out: Path | None = None, overwrite: bool = False) -> None:
    """Write a stored run as a time series for ParaView.

    Args:
        run: A result file, such as hydro.nc.
        out: The file to write, ending in .vtkhdf. By default it stands beside the result.
        overwrite: Replace it if it exists.
    """

    with load(run) as result:
        print(f"Wrote {export_paraview(result, out or run.with_suffix(SUFFIX), overwrite=overwrite)}")
