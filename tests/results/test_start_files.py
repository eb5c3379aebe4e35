import copy
from types import SimpleNamespace

import h5netcdf
import h5py
import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import pba_hydro as pba
from pba_hydro.problem.fields import checked_fields
from pba_hydro.results.start_files import frame_time

GAS, BOX = pba.Gas("vhp", 0.1, 2), pba.Box((200.0, 90.0), (8, 9))
X, Y = np.arange(8) * 25.0, np.arange(9) * 10.0
NAMES = ("density", "velocity", "temperature")


def state(x=X, y=Y):
    a, b = np.meshgrid(2 * np.pi * x / 200, 2 * np.pi * y / 90, indexing="ij")
    fields = {
        "density": (("x", "y"), 1 + 0.1 * np.sin(a + 2 * b)),
        "velocity": (("component", "x", "y"), [0.2 * np.sin(b), 0.1 * np.cos(a - 1)]),
        "temperature": (("x", "y"), 1 + 0.05 * np.cos(a)),
    }
    return xr.Dataset(fields, {"x": x, "y": y})


def arrays(dataset):
    return {name: variable.values for name, variable in dataset.variables.items()}


def assert_is_the_state(fields, atol=1e-12):
    for name in NAMES:
        np.testing.assert_allclose(getattr(fields, name), state()[name], rtol=0, atol=atol)


def netcdf(path, dataset, **options):
    dataset.to_netcdf(path, engine="h5netcdf", **options)


def classic(path, dataset):
    dataset.to_netcdf(path, engine="scipy")


def npz(path, dataset):
    with path.open("wb") as file:
        np.savez(file, **arrays(dataset))


def hdf5(path, dataset):
    with h5py.File(path, "w") as file:
        file.update({name: values.astype(">f8") for name, values in arrays(dataset).items()})


def matlab(path, dataset):
    savemat(path, arrays(dataset), appendmat=False, oned_as="column")


def matlab_73(path, dataset):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: np.atleast_2d(values).T for name, values in arrays(dataset).items()})
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = [netcdf, classic, npz, hdf5, matlab, matlab_73]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "start"


@st.composite
def points(draw, length, size):
    """Any origin and order, with one end or both."""
    origin = draw(st.sampled_from([0, 0.5, -size / 2]) | st.floats(-20, 20))
    count = size + draw(st.booleans())
    return (origin + np.array(draw(st.permutations(range(count))))) * length / size


@given(points(200, 8), points(90, 9), st.permutations(["component", "x", "y"]), st.sampled_from(["f8", "f4"]))
def test_coordinates_say_where_the_values_sit(x, y, order, dtype):
    dataset = state(x, y).assign_coords(x=x.astype(dtype), y=y).transpose(*order)
    atol = 1e-9 if dtype == "f8" else 1e-5
    assert_is_the_state(checked_fields(GAS, BOX, pba.Fields(**dataset)), atol)


@given(st.integers(0, 7), st.floats(0.01, 0.99), st.floats(0.2, 0.99) | st.floats(1.01, 1.1))
def test_uneven_points_and_other_lengths_are_refused(index, shift, factor):
    with pytest.raises(ValueError, match="x must be evenly spaced"):
        pba.Fields(**state(X + 25 * shift * (np.arange(8) == index)))
    with pytest.raises(ValueError, match="another length: its 9 points along y"):
        checked_fields(GAS, BOX, pba.Fields(**state().assign_coords(y=factor * Y)))


@pytest.mark.parametrize("labels", [[0, 1], ["x", "y"], ["u", "v"], [b"Vx", b"Vy"], ["u_1", "u_2"]])
def test_components_that_name_their_direction_are_put_in_order(labels):
    assert_is_the_state(pba.Fields(**state().assign_coords(component=labels).isel(component=[1, 0])))


def test_other_labels_keep_their_order_and_each_array_may_have_its_own_points():
    assert_is_the_state(pba.Fields(**state().assign_coords(component=["streamwise", "normal"])))
    staggered = [state(X + 12.5).velocity[0], state(y=Y + 5).velocity[1].T]
    assert_is_the_state(pba.Fields(state().density.values, staggered, state(X[::-1]).temperature))


def test_ends_that_differ_and_unscaled_fields_are_refused(made_up):
    dataset = state(np.linspace(0, 200, 9))
    dataset["density"][-1] += 0.01
    with pytest.raises(ValueError, match=r"both ends .* but density differs"):
        checked_fields(GAS, BOX, pba.Fields(**dataset))
    with pytest.raises(ValueError, match="through unscaled"):
        checked_fields(GAS, BOX, pba.Fields(**pba.unscaled(made_up())[list(NAMES)].isel(tau=1)))


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_is_read_with_its_coordinates_and_frames(write, path):
    write(path, state(np.linspace(-100, 100, 9), (Y + 5)[::-1]))
    assert_is_the_state(pba.initial.from_file(GAS, BOX, path))
    assert frame_time(BOX, path) is None
    options = {"data_vars": "all", "coords": "minimal", "compat": "equals", "join": "exact"}
    write(path, xr.concat([2 * state(), state()], xr.DataArray([2.0, 7.0], dims="tau"), **options))
    assert_is_the_state(pba.initial.from_file(GAS, BOX, path, frame=-1))
    assert frame_time(BOX, path, -1) == 7


@pytest.mark.parametrize("write", WRITERS)
def test_one_axis_and_components_as_separate_variables(write, path):
    line = state().isel(y=1, drop=True)
    write(path, line.assign(velocity_x=line.velocity[0], velocity_y=line.velocity[1]).drop_vars("velocity"))
    found = pba.initial.from_file(GAS, pba.Box(200, 8), path)
    for name in NAMES:
        np.testing.assert_array_equal(getattr(found, name), line[name])


def test_matlabs_meshgrid_with_the_components_last(path):
    dataset = state(X + 12.5).transpose("y", "x", "component")
    full = dict(zip("XY", np.meshgrid(dataset.x, dataset.y), strict=True))
    full["component"] = np.array(["v", "u"], object)  # a cell array
    dataset = dataset.isel(component=[1, 0])
    savemat(path, {name: dataset[name].values for name in NAMES} | full, appendmat=False)
    assert_is_the_state(pba.initial.from_file(GAS, BOX, path))


@pytest.mark.parametrize("write", [npz, hdf5, matlab, matlab_73])
@pytest.mark.parametrize("indexing", ["xy", "ij"])
@pytest.mark.parametrize("beside", [("X", "Y"), ("xx", "yy"), ("Y",), "sparse", "sparse too"])
def test_meshgrid_arrays_show_the_order_on_a_square_grid(write, indexing, beside, path):
    x, y = np.meshgrid(X, X, indexing=indexing, sparse="sparse" in beside)
    flow = np.sin(2 * np.pi * y / 200) + 0 * x
    saved = {"density": 1 + 0 * flow, "velocity": np.array([flow, 0 * flow]), "temperature": 1 + 0 * flow}
    if beside == "sparse":
        saved |= {"x": x, "y": y}
    elif beside == "sparse too":
        saved |= {"x": X, "y": X, "X": x, "Y": y}
    else:
        saved |= {"x": X, "y": X} | dict(zip(beside[::-1], (y, x), strict=False))
    write(path, SimpleNamespace(variables={name: xr.DataArray(array) for name, array in saved.items()}))
    found = pba.initial.from_file(GAS, pba.Box((200, 200), (8, 8)), path)
    np.testing.assert_array_equal(found.velocity[0], np.tile(np.sin(2 * np.pi * X / 200), (8, 1)))


def test_positions_that_contradict_each_other_are_refused(path):
    x, y = np.meshgrid(X, Y, indexing="ij")
    for write in (npz, netcdf):
        write(path, state().assign(X=(("x", "y"), y), Y=(("x", "y"), y + 0 * x)))
        with pytest.raises(ValueError, match="order"):
            pba.initial.from_file(GAS, BOX, path)


def test_a_row_and_a_column_that_do_not_fit_the_fields_show_nothing(path):
    savemat(path, arrays(state()) | {"x": X[None], "y": Y[:, None]}, appendmat=False)
    assert_is_the_state(pba.initial.from_file(GAS, BOX, path))


def packed_state(**attrs):
    """In integers, with the velocity's components packed each in its own way, and x packed too."""
    given = (
        state().assign(velocity_x=state().velocity[0], velocity_y=state().velocity[1]).drop_vars("velocity")
    )
    packed = {}
    for scale, (name, array) in enumerate(given.data_vars.items(), 4):
        packing = {"scale_factor": scale * 1e-5, "add_offset": 0.5}
        packed[name] = array.dims, np.rint((array.values - 0.5) / (scale * 1e-5)).astype("i2"), packing
    dataset = xr.Dataset(packed, {"x": ("x", np.arange(8, dtype="i2"), {"scale_factor": 25.0}), "y": Y})
    dataset["velocity_y"].attrs.update(attrs)
    return dataset


def hdf5_with_attributes(path, dataset):
    with h5py.File(path, "w") as file:
        for name, variable in dataset.variables.items():
            file[name] = variable.values
            file[name].attrs.update(variable.attrs)


def as_fields(source, make=pba.Fields):
    return make(source["density"], [source["velocity_x"], source["velocity_y"]], source["temperature"])


@pytest.fixture(params=["netcdf", "classic", "hdf5", "h5py", "raw", "decoded", "units"])
def read(request, path):
    """Every way in which an array with attributes becomes a start."""

    def read(dataset):
        if request.param in ("raw", "decoded"):
            return as_fields(xr.decode_cf(dataset) if request.param == "decoded" else dataset)
        if request.param == "units":
            return as_fields(dataset.drop_vars(["x", "y"]), pba.Units(2, 1, 0.01).fields)
        {"netcdf": netcdf, "classic": classic}.get(request.param, hdf5_with_attributes)(path, dataset)
        if request.param == "h5py":
            with h5py.File(path) as file:
                return as_fields(file)
        return pba.initial.from_file(GAS, BOX, path)

    return lambda dataset: checked_fields(GAS, BOX, read(dataset))


@pytest.mark.parametrize("valid", [np.array([-9000, 0], "i2"), [-0.2, 0.2]])
def test_packed_values_are_unpacked(read, valid):
    assert_is_the_state(read(packed_state(valid_range=valid)), atol=4e-5)


@pytest.mark.parametrize(
    "attrs",
    [
        {"_FillValue": np.int16(999)},
        {"missing_value": np.int16(999)},
        {"valid_max": np.int16(0)},
        {"valid_range": np.array([-9000, 0], "i2")},
        {"valid_range": [-0.2, 0.2]},
    ],
)
def test_values_that_the_attributes_mark_are_refused(read, attrs):
    dataset = packed_state(**attrs)
    dataset["velocity_y"].values[2, 3] = 999
    with pytest.raises(ValueError, match=r"velocity.* at index \(2, 3\)"):
        read(dataset)


def test_unsigned_bytes_and_floats_that_may_be_unpacked_already():
    bytes_ = xr.DataArray(np.array([100, -56], "i1"), attrs={"_Unsigned": "true", "scale_factor": 0.01})
    assert pba.Fields(bytes_, 0, 1).density.tolist() == [1, 2]
    with pytest.raises(ValueError, match="may be packed or not"):
        pba.Fields(xr.DataArray([1.0, 2.0], attrs={"scale_factor": 0.01}), 0, 1)


def test_the_fill_value_of_hdf5_itself_counts_beside_dimension_scales(path):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(state().sizes)
        for name, array in state().data_vars.items():
            file.create_variable(name, array.dims, data=array.values, fillvalue=-1e3)
        del file["velocity"].attrs["_FillValue"]
        file["velocity"][1, 0, 0] = -1e3
    with pytest.raises(ValueError, match=r"velocity .* fill value -1000"):
        pba.initial.from_file(GAS, BOX, path)


def test_hdf5_scales_and_full_arrays_of_coordinates_name_the_axes(path):
    dataset = state(X + 12.5).transpose("component", "y", "x")
    hdf5(path, dataset)
    with h5py.File(path, "a") as file:
        for place, axis in ((1, "x"), (2, "y")):
            file[axis].make_scale()
            for name in NAMES:
                file[name].dims[file[name].ndim - place].attach_scale(file[axis])
    assert_is_the_state(pba.initial.from_file(GAS, BOX, path))
    full = {axis: (("j", "i"), x) for axis, x in zip("xy", np.meshgrid(dataset.x, dataset.y), strict=True)}
    assert_is_the_state(pba.Fields(**dataset.drop_vars(["x", "y"]).rename(x="i", y="j").assign_coords(full)))


def test_labelled_fields_are_ordinary_pytrees_and_meet_traced_lengths():
    fields = pba.Fields(**state(np.linspace(-100, 100, 9)))
    assert jax.tree.structure(fields) == jax.tree.structure(pba.Fields(1, 0, 1))
    assert_is_the_state(checked_fields(GAS, BOX, copy.deepcopy(fields)))
    placing = jax.jit(lambda length: checked_fields(GAS, pba.Box((length, 90.0), BOX.shape), fields))
    assert_is_the_state(placing(200.0))
    with pytest.raises(Exception, match="another length along x"):
        jax.block_until_ready(placing(300.0))


@pytest.mark.parametrize("x", [X, X + 12.5, np.linspace(0, 200, 9), np.linspace(0, 200, 21)])
def test_a_start_is_stretched_only_when_asked(x, path):
    npz(path, state(x).assign_coords(x=x / 200))
    with pytest.raises(ValueError, match="stretch=True"):
        pba.initial.from_file(GAS, BOX, path, resample=True)
    assert_is_the_state(pba.initial.from_file(GAS, BOX, path, resample=True, stretch=True))


def test_a_results_frame_keeps_every_bit_and_its_time(made_up, path):
    run = made_up(box=BOX, out=path)
    for name in NAMES:
        np.testing.assert_array_equal(
            getattr(pba.initial.from_file(GAS, BOX, path, frame=1), name), run[name][1]
        )
    netcdf(path, run.isel(tau=2))
    assert frame_time(BOX, path) == 3


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("value", [np.nan, 9.969209968386869e36])
def test_a_missing_value_is_refused_by_field_and_place(write, value, path):
    dataset = state(X + 12.5)
    dataset["velocity"][1, 2, 3] = value
    write(path, dataset)
    with pytest.raises(ValueError, match=r"velocity must .* at index \(1, 2, 3\)"):
        pba.initial.from_file(GAS, BOX, path)


def test_fills_of_other_kinds_are_refused(path):
    with pytest.raises(ValueError, match=r"velocity must have a value everywhere, but is masked"):
        pba.Fields(state().density, [np.ma.masked_less(part, 0) for part in state().velocity.values], 1)
    netcdf(path, state())
    with h5netcdf.File(path, "a") as file:
        del file["velocity"].attrs["_FillValue"]
        file["velocity"].attrs["missing_value"] = file["velocity"][0, 1, 2] = -9999.0
    with pytest.raises(ValueError, match=r"velocity must .* masked .* \(0, 1, 2\)"):
        pba.initial.from_file(GAS, BOX, path)
    packed = (1e4 * state()).astype("i2")
    packed["velocity"][1, 0, 0], packed["velocity"].attrs["scale_factor"] = -32767, 1e-4
    netcdf(path, packed)
    with pytest.raises(ValueError, match=r"velocity must .* never written at index \(1, 0, 0\)"):
        pba.initial.from_file(GAS, BOX, path)
    for storage in ({"chunks": (1, 8, 9)}, {"fillvalue": -1e3}):
        hdf5(path, state())
        with h5py.File(path, "a") as file:
            del file["velocity"]
            file.create_dataset("velocity", (2, 8, 9), float, **storage)[0] = 0.1
        with pytest.raises(ValueError, match=r"velocity .* at index \(1, 0, 0\)"):
            pba.initial.from_file(GAS, BOX, path)


@pytest.mark.parametrize(
    ("contents", "kind"),
    [(b"x,density\n0,1\n", "text"), (b"\x93NUMPY\1\0 ", r"\.npy"), (b"\0" * 99, "unknown")],
)
def test_a_format_that_is_not_read_is_named(contents, kind, path):
    path.write_bytes(contents)
    with pytest.raises(ValueError, match=f"{kind}.* a format that is not read"):
        pba.initial.from_file(GAS, BOX, path)


@pytest.mark.parametrize("write", WRITERS)
def test_a_file_cut_short_is_called_so(write, path):
    write(path, state())
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ValueError, match="truncated"):
        pba.initial.from_file(GAS, BOX, path)
