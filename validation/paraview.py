"""Read an exported result back with VTK's own reader, which is the one that ParaView uses.

Run `pip install vtk`, and then `python -m validation.paraview`. It takes a few seconds.
"""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkVersion
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOHDF import vtkHDFReader

import pba_hydro as pba
from pba_hydro.results.paraview import export_paraview


def check(run: xr.Dataset, out: Path) -> None:
    """Every value must be the result's own at the place and time that VTK gives it."""
    reader = vtkHDFReader()
    reader.SetFileName(str(export_paraview(run, out)))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    np.testing.assert_array_equal(times, run["tau"])
    for time in times:
        reader.UpdateTimeStep(time)
        image = reader.GetOutputDataObject(0)
        assert image.IsA("vtkImageData")
        points = np.array([image.GetPoint(index) for index in range(image.GetNumberOfPoints())])
        places = {
            axis: xr.DataArray(points[:, i], dims="point") for i, axis in enumerate("xyz") if axis in run.dims
        }
        expected = run.sel(tau=time).sel(places, method="nearest", tolerance=1e-9)
        data, dim = image.GetPointData(), run.sizes["component"]
        assert len(points) == run["density"][0].size
        for name in ("density", "temperature"):
            np.testing.assert_array_equal(vtk_to_numpy(data.GetArray(name)), expected[name])
        velocity = vtk_to_numpy(data.GetArray("velocity"))
        np.testing.assert_array_equal(velocity[:, :dim], expected["velocity"].T)
        assert velocity.shape[1] == 3 and not velocity[:, dim:].any()
    print(f"VTK {vtkVersion.GetVTKVersion()} reads the frames of shape {run['density'].shape} exactly")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for dim, shape in ((3, (12, 10, 11)), (2, (12, 11)), (3, (12,))):
            gas, box = pba.Gas("vhp", 0.1, dim), pba.Box((400.0, 300.0, 500.0)[: len(shape)], shape)
            run = pba.simulate(gas, box, pba.initial.noise(gas, box, 0.005, max_mode=1), [0, 0.5, 2])
            check(run, Path(folder) / f"{len(shape)}.vtkhdf")


if __name__ == "__main__":
    main()
