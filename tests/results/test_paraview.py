"""The layout that VTK's reader takes. validation/paraview.py checks it with that reader."""

import h5py
import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.results.layout import case_of, skeleton
from pba_hydro.results.paraview import export_paraview


def test_a_result_becomes_a_time_series_of_images_with_a_vector(made_up, tmp_path):
    run = made_up(pba.Gas("vhp", 0.1, 3), pba.Box((40.0, 100.0, 180.0), (4, 5, 6)))
    out = export_paraview(run.transpose("z", "tau", ...).isel(component=[2, 0, 1]), tmp_path / "run.vtkhdf")
    with h5py.File(out) as file:
        root = file["VTKHDF"]
        assert root.attrs["WholeExtent"].tolist() == [0, 3, 0, 4, 0, 5]
        assert root.attrs["Spacing"].tolist() == [10, 20, 30]
        assert root["Steps/Values"][:].tolist() == [0, 1, 3]
        assert set(root["PointData"]) == {"density", "velocity", "temperature"}
        np.testing.assert_array_equal(root["PointData/velocity"][2, 5, 1, 3], run["velocity"][2, :, 3, 1, 5])
    with pytest.raises(FileExistsError):
        export_paraview(run, out)
    with pytest.raises(ValueError, match=r"must end in \.vtkhdf"):
        export_paraview(run, tmp_path / "run.vti")


def test_disks_get_a_third_component(made_up, tmp_path):
    with h5py.File(export_paraview(made_up(), tmp_path / "run.vtkhdf")) as file:
        velocity = file["VTKHDF/PointData/velocity"][:]
    assert velocity.shape == (3, 5, 8, 3) and not velocity[..., 2].any() and velocity[..., 1].any()


def test_one_frame_and_one_point_have_no_axis(tmp_path):
    gas, box = pba.Gas("vhp", 0.1, 2), pba.Box((40.0, 100.0), (1, 5))
    start = pba.initial.mode(gas, box, number=(0, 1))
    layout = skeleton(gas, box, np.zeros(1), case_of(gas, box, start) | {"source": "hydro"})
    run = layout.assign(velocity=(("tau", "component", "x", "y"), start.velocity[None]))
    with h5py.File(export_paraview(run, tmp_path / "run.vtkhdf")) as file:
        assert "Steps" not in file["VTKHDF"]
        velocity = file["VTKHDF/PointData/velocity"][:]
    np.testing.assert_array_equal(velocity, np.pad(start.velocity[:, 0].T, ((0, 0), (0, 1))))
