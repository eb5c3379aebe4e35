"""Exported results, read back by VTK's own reader, which is the one that ParaView uses."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import pba_hydro as pba
from pba_hydro.results.paraview import export_paraview
from validation.checks import Row, check

_SERIES, _STILL = [0, 0.5, 2], [0]
_CASES = (
    (3, (12, 10, 11), _SERIES),
    (2, (12, 11), _SERIES),
    (3, (12,), _SERIES),
    (2, (1, 11), _SERIES),
    (2, (12, 11), _STILL),
    (3, (12, 1, 11), _STILL),
)


@check
def read_back() -> Iterator[Row]:
    """The ParaView export against VTK's reader

    Every value must be the result's own, exactly, at the place and time that VTK gives it. It needs
    `pip install vtk`.

    VTK | d | grid | frames | what differs
    """
    from vtkmodules.vtkCommonCore import vtkVersion  # here, so that the other checks run without VTK

    with tempfile.TemporaryDirectory() as folder:
        for number, (dim, shape, tau) in enumerate(_CASES):
            gas, box = pba.Gas("vhp", 0.1, dim), pba.Box((400.0, 300.0, 500.0)[: len(shape)], shape)
            run = pba.simulate(
                gas, box, pba.Fields(np.ones(shape), np.zeros((dim, *shape)), np.ones(shape)), tau
            )
            random = np.random.default_rng(number)
            for name in ("density", "velocity", "temperature"):  # so that no two values are alike
                run[name] += random.random(run[name].shape)
            path = export_paraview(run, Path(folder) / f"{number}.vtkhdf")
            wrong = sorted({name for name, agrees in _comparisons(run, path) if not agrees})
            yield (vtkVersion.GetVTKVersion(), dim, shape, len(tau), ", ".join(wrong) or "nothing"), not wrong


def _comparisons(run: xr.Dataset, path: Path) -> Iterator[tuple[str, bool]]:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    times = times or run["tau"].values[:1]  # a single frame has no time
    yield "times", np.array_equal(times, run["tau"])
    for time in times:
        reader.UpdateTimeStep(time)
        image = reader.GetOutputDataObject(0)
        points = np.array([image.GetPoint(index) for index in range(image.GetNumberOfPoints())])
        yield "grid", image.IsA("vtkImageData") and len(points) == run["density"][0].size
        places = {
            axis: xr.DataArray(points[:, i], dims="point") for i, axis in enumerate("xyz") if axis in run.dims
        }
        expected = run.sel(tau=time).sel(places, method="nearest", tolerance=1e-9)
        data, dim = image.GetPointData(), run.sizes["component"]
        for name in ("density", "temperature"):
            yield name, np.array_equal(vtk_to_numpy(data.GetArray(name)), expected[name])
        velocity = np.pad(expected["velocity"].T, ((0, 0), (0, 3 - dim)))
        yield "velocity", np.array_equal(vtk_to_numpy(data.GetArray("velocity")), velocity)
