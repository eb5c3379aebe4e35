"""Whatever xarray has done to a result, we give the right value or an error that names the cause."""

import errno

import h5py
import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba
from pba_hydro.results.canonical import one_run
from pba_hydro.results.layout import box_of, field_variables, gas_case, gas_of, skeleton
from pba_hydro.results.recording import Recorder

NAMES = ["density", "velocity", "temperature"]
BACKWARDS = slice(None, None, -1)
JOINS = [
    {"data_vars": "all", "coords": "different", "compat": "equals", "join": "exact"},
    {"data_vars": "all", "coords": "minimal", "compat": "override", "join": "override"},
]
ALONG_TAU = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "exact"}
VHP = pba.Gas("vhp", 0.1, 2)


def assert_same(found, expected, names=None):
    for name in names or [name for name in expected.data_vars if not name.startswith("run_")]:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-12, atol=1e-15, err_msg=name)
    np.testing.assert_allclose(found["t"], expected["t"], rtol=1e-12)


HARMLESS = {
    "transposed": lambda run: run.transpose("y", "component", "x", "tau"),
    "reversed": lambda run: run.isel(x=BACKWARDS, y=BACKWARDS, tau=BACKWARDS),
    "rolled": lambda run: run.roll(x=3, y=1, tau=1, roll_coords=True),
    "components swapped": lambda run: run.isel(component=[1, 0]),
    "components named": lambda run: run.assign_coords(component=["u", "v"]).isel(component=[1, 0]),
    "fields alone": lambda run: run[NAMES],
    "without t and x": lambda run: run[NAMES].drop_vars(["t", "x"]),
    "against t": lambda run: run.swap_dims(tau="t"),
    "a join of one": lambda run: run.expand_dims(p=[0.1]),
    "masked nowhere": lambda run: run.where(run["density"] > 0),
    "cut and joined": lambda run: xr.concat([run.isel(tau=[1, 2]), run.isel(tau=[0, 1])], "tau", **ALONG_TAU),
}


@pytest.mark.parametrize("change", HARMLESS)
def test_harmless_handling_changes_nothing(made_up, change):
    run = made_up()
    handled = HARMLESS[change](run)
    assert_same(one_run(handled), run)
    assert_same(pba.diagnose(handled).squeeze().drop_duplicates("tau").sortby("tau"), pba.diagnose(run))
    if "t" not in handled.dims and "t" in handled.coords and change != "masked nowhere":
        assert_same(pba.unscaled(handled), HARMLESS[change](pba.unscaled(run)), NAMES)


@pytest.mark.parametrize("frames", [2, [2], slice(1, None)])
def test_selected_frames_keep_their_values(made_up, frames):
    run = made_up()
    for function in (pba.diagnose, pba.unscaled):
        assert_same(function(run.isel(tau=frames)), function(run).isel(tau=frames))


def test_a_selected_frame_remembers_the_density_that_its_collisions_count_from(made_up, tmp_path):
    run, out = made_up(), tmp_path / "dense.nc"
    frames = [{name: 1.5 * run[name].values[index] for name in NAMES} for index in range(3)]
    layout = skeleton(gas_of(run), box_of(run), run["tau"].values, run.attrs)
    variables = field_variables(box_of(run))
    Recorder(layout, variables, out).write(0, frames[0])
    resumed = Recorder(layout, variables, out, keep=1)
    for index in (1, 2):
        resumed.write(index, frames[index])
    dense = resumed.finish(3)
    dense[NAMES].assign_attrs(format_version=1).to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    for stored in (dense, pba.load(tmp_path / "old.nc")):
        assert pba.diagnose(stored.isel(tau=2))["collisions_per_particle"] == pytest.approx(3 * 4 / 3)


@pytest.mark.parametrize("join", JOINS)
@pytest.mark.parametrize(
    "other",
    [
        {"gas": pba.Gas("vhp", 0.5, 2)},
        {"gas": pba.Gas("maxwell", 0.1, 2)},
        {"box": pba.Box((400.0, 300.0), (8, 5), frozen=True)},
        {"seed": 1},
    ],
)
def test_joined_runs_keep_their_own_parameters(made_up, other, join):
    runs = [made_up(), made_up(**other)]
    joined = xr.concat(runs, "case", **join).assign_coords(case=["a", "b"]).transpose("x", "tau", ...)
    for function in (pba.diagnose, pba.unscaled):
        expected = function(runs[1])
        for found in (function(joined).sel(case="b"), function(joined.sel(case="b"))):
            assert_same(found.transpose("tau", "component", ...), expected)
    selected = one_run(joined.sel(case="b"))
    assert_same(selected, runs[1])
    assert gas_case(gas_of(selected)) == gas_case(gas_of(runs[1]))
    assert selected.attrs["frozen"] == runs[1].attrs["frozen"]


def test_a_join_survives_saving_in_single_precision_and_a_second_join(made_up, tmp_path):
    gases = [VHP, pba.Gas("vhp", 0.3, 2)]
    rows = [xr.concat([made_up(gas, seed=seed) for seed in (0, 1)], "seed", **JOINS[0]) for gas in gases]
    joined = xr.concat(rows, xr.DataArray([0.1, 0.3], dims="p"), **JOINS[0])
    joined.astype("float32").to_netcdf(tmp_path / "all.nc", engine="h5netcdf")
    found = pba.diagnose(pba.load(tmp_path / "all.nc"))["knudsen"].sel(p=0.3).isel(seed=1)
    np.testing.assert_allclose(found, pba.diagnose(made_up(gases[1], seed=1))["knudsen"], rtol=1e-5)


def test_runs_with_other_times_or_lengths_come_back_from_an_outer_join(made_up):
    outer = JOINS[0] | {"join": "outer"}
    late, wide = made_up(pba.Gas("vhp", 0.5, 2), tau=(0.0, 2.0)), made_up(box=pba.Box((444.0, 300.0), (8, 5)))
    padded = xr.concat([made_up(), late], "case", **outer).isel(case=1)
    assert_same(one_run(padded), late)
    assert_same(pba.diagnose(padded).sel(tau=[0, 2]), pba.diagnose(late))
    padded = xr.concat([made_up(), wide], "case", **outer).isel(case=1)
    assert_same(pba.diagnose(padded.dropna("x")), pba.diagnose(wide))
    with pytest.raises(ValueError, match="do not describe its box"):
        pba.diagnose(padded)


def test_a_gas_or_an_engine_that_a_join_has_lost_is_not_guessed(made_up):
    for other, lost in (
        (made_up(VHP.with_coefficients(xi_T=0.5)), "gas"),
        (made_up(source="kinetic"), "engine"),
    ):
        selected = xr.concat([made_up(), other], "case", **JOINS[0]).isel(case=1)
        assert_same(pba.unscaled(selected), pba.unscaled(other))
        assert_same(pba.diagnose(selected), pba.diagnose(other))
        with pytest.raises(ValueError, match=f"do not describe its {lost}"):
            one_run(selected)
        assert_same(one_run(selected.assign_attrs(other.attrs)), other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda run: run.isel(x=slice(4)), "whole box, which has 8 points along x"),
        (lambda run: run.isel(y=0), "whole box"),
        (lambda run: run.isel(x=[0, 0, 1, 2, 3, 4, 5, 6]), "x must be evenly spaced"),
        (lambda run: run.assign_coords(x=run["x"] / 400), "spans the length 1,"),
        (lambda run: run.isel(component=0), "all 2 entries of component"),
        (lambda run: run.isel(component=[0, 0]), "each component must have its own label"),
        (lambda run: run.isel(tau=slice(0)), "no frames"),
        (lambda run: run.isel(tau=1, drop=True), "keep its coordinate tau"),
        (lambda run: run.drop_vars("velocity"), "has no velocity"),
        (lambda run: run.stack(point=("x", "y")), "keep its axes"),
        (lambda run: run.drop_attrs(), "with its attributes"),
        (lambda run: run["density"], "must be a result"),
        (pba.unscaled, "has been through unscaled"),
        (
            lambda run: xr.concat([run, pba.unscaled(run)], "case", **JOINS[0]).isel(case=1),
            "through unscaled",
        ),
    ],
)
def test_harmful_handling_is_named(made_up, change, message):
    for function in (pba.diagnose, lambda run: one_run(run, fields=True)):
        with pytest.raises(ValueError, match=message):
            function(change(made_up()))


def test_different_runs_are_not_taken_for_one(made_up):
    runs = [made_up(), made_up(pba.Gas("vhp", 0.5, 2))]
    for function in (pba.diagnose, pba.unscaled, one_run):
        with pytest.raises(ValueError, match="joins runs with different p"):
            function(xr.concat(runs, "tau", **ALONG_TAU))
        with pytest.raises(ValueError, match="joined or averaged"):
            function(xr.concat(runs, "case", **JOINS[1]).mean("case", keep_attrs=True))
    with pytest.raises(ValueError, match="has the dimension case"):
        one_run(xr.concat(runs, "case", **JOINS[0]))
    with pytest.raises(ValueError, match="two different frames at tau = 0"):
        one_run(xr.concat([made_up(), made_up(seed=1)], "tau", **ALONG_TAU))
    with pytest.raises(ValueError, match="x of run must start at 0"):
        one_run(runs[0].assign_coords(x=runs[0]["x"] - 200))


def test_joins_without_labels_are_refused_also_after_saving(made_up, tmp_path):
    runs = [made_up(gas)[NAMES].assign_attrs(format_version=1) for gas in (VHP, pba.Gas("vhp", 0.5, 2))]
    joined = xr.concat(runs, "case", **JOINS[0])
    for spoilt, message in (
        (joined, "lacks the variables run_"),
        (joined.isel(case=1), "t that does not fit"),
    ):
        spoilt.to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
        for function in (pba.diagnose, pba.unscaled):
            for run in (spoilt, pba.load(tmp_path / "old.nc")):
                with pytest.raises(ValueError, match=message):
                    function(run)


def test_files_of_format_1_gain_their_labels(data):
    runs = [pba.load(data / "format_1" / name) for name in ("particles.nc", "hard_sphere_particles.nc")]
    selected = (
        xr.concat(runs, "case", **JOINS[0] | {"join": "outer"}).isel(case=1).dropna("tau", subset=NAMES)
    )
    assert_same(pba.unscaled(selected), pba.unscaled(runs[1]))
    with pytest.raises(ValueError, match="spoils its covariances"):
        one_run(runs[0].roll(x=1))


def test_the_stored_gas_comes_back_whole_even_with_a_negative_conductivity(made_up):
    gas = pba.Gas("vhp", 0.3, 2, published=True).with_coefficients(eta=1.5)
    assert gas_case(gas_of(made_up(gas))) == gas_case(gas)
    stored = gas_of(made_up(model="hard_spheres", kappa=-2.0))
    assert (stored.model, stored.coefficients.kappa) == ("hard_spheres", -2.0)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, 524])
def test_a_file_loads_where_hdf5_cannot_lock(data, monkeypatch, code):
    opened = h5py.File.__init__

    def without_locks(self, name, *arguments, locking=None, **options):
        if isinstance(name, str) and locking is not False:
            raise OSError(code, "Unable to synchronously open file (unable to lock file)")
        opened(self, name, *arguments, **options)

    expected = pba.load(data / "format_1" / "particles.nc")
    monkeypatch.setattr(h5py.File, "__init__", without_locks)
    assert pba.load(data / "format_1" / "particles.nc").identical(expected)


def test_a_density_is_unscaled_whatever_is_named_k(made_up):
    run = made_up()
    expected = pba.unscaled(run)["density"]
    joined = xr.concat([run, run], xr.DataArray([0.03, 0.06], dims="k"), **JOINS[0])
    for given in (run.assign_coords(k=0.03), joined, run.assign(density=run.density.drop_attrs(), k=[0.03])):
        found = pba.unscaled(given)["density"].isel(k=0, missing_dims="ignore")
        np.testing.assert_allclose(found, expected)
    means = run.assign_coords(k=0.03).mean(["x", "y"], keep_attrs=True)
    np.testing.assert_allclose(pba.unscaled(means)["density"], expected.mean(["x", "y"]))
    with pytest.raises(ValueError, match="joined along k"):
        pba.diagnose(joined)


def test_a_structure_factor_says_what_it_is(data):
    factors = pba.structure_factors(pba.load(data / "format_2" / "particles.nc").isel(tau=[0, 1]))
    released = factors.copy(deep=True)
    for variable in released.data_vars.values():
        del variable.attrs["quantity"]
    renamed = factors.assign(density=factors["density"].assign_attrs(long_name="S"))
    for given in (factors, released.isel(k=0, drop=True), renamed.mean("k", keep_attrs=True)):
        xr.testing.assert_equal(pba.unscaled(given), given)
    with pytest.warns(UserWarning, match="what density is measured in"):
        pba.unscaled(factors.assign(density=factors["density"].drop_attrs()))
