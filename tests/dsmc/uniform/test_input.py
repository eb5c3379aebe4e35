import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import dsmc
import pba_hydro as pba

SMALL = {"model": "vhp", "p": 0.5, "dim": 2, "realizations": 3, "final_density": 0.3, "dtype": "float64"}
WHOLE = np.random.default_rng(0).integers(-9, 10, (200, 2))


def histories(run):
    return np.stack([run.time, run.density, run.temperature, run.kurtosis])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "soft"}, "model must be one of"),
        ({"p": 1.5}, "p must be a probability"),
        ({"p": float("nan")}, "p must be a probability"),
        ({"p": "0.5"}, "p must be a probability"),
        ({"p": None}, "p must be a probability"),
        ({"model": pba.Gas("vhp", 0.5, 3), "p": None}, "a gas brings its own p and dim"),
        ({"p": 0}, "give final_time"),
        ({"p": 1e-12}, "too long a run"),
        ({"final_time": 1}, "final_time is for p = 0"),
        ({"dim": 1}, "dim must be 2 or 3"),
        ({"particles": 1}, "particles must be a whole number of at least 2"),
        ({"particles": 100.5}, "particles must be a whole number"),
        ({"realizations": 0}, "realizations must be"),
        ({"final_density": 0}, "final_density must be"),
        ({"final_density": 1}, "final_density must be"),
        ({"seed": -1}, "seed must be"),
        ({"refill": "no"}, "refill must be True or False"),
        ({"step_size": 2}, "step_size must be"),
        ({"dtype": "int32"}, "dtype must be"),
        ({"batch_size": 0}, "batch_size must be"),
        ({"checkpoint_interval": -1}, "checkpoint_interval must be"),
        ({"resume": True}, "resume=True needs out"),
        ({"velocities": WHOLE.T}, r"velocities must be real numbers of shape \(particles, 2\)"),
        ({"velocities": [[1, 2], [3]]}, "unequal length"),
        ({"velocities": WHOLE * 1j}, "velocities must be real"),
        ({"velocities": [[0, 1], [np.nan, 0]]}, "velocities must be finite"),
        ({"velocities": [[0, 1]]}, "at least 2 particles"),
        ({"velocities": WHOLE, "particles": 50}, r"shape \(50, 2\)"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        dsmc.homogeneous(**SMALL | change)


@pytest.mark.parametrize(
    "change", [{"particles": 1e13}, {"realizations": 1e12}, {"p": 0, "final_time": 1e13}]
)
def test_a_run_that_cannot_fit_is_refused_with_its_size(change):
    with pytest.raises(MemoryError, match=r"needs about \S+ TB"):
        dsmc.homogeneous(**SMALL | change)


@pytest.mark.parametrize(
    "velocities", [WHOLE, WHOLE.tolist(), WHOLE.astype(np.float32), xr.DataArray(WHOLE), [WHOLE] * 3]
)
def test_velocities_may_be_any_kind_of_array(velocities):
    floats = WHOLE.astype(float)
    expected = dsmc.homogeneous(**SMALL, velocities=floats)
    run = dsmc.homogeneous(**SMALL | {"model": " VHP", "dim": 2.0}, particles=2e2, velocities=velocities)
    np.testing.assert_array_equal(histories(run), histories(expected))
    np.testing.assert_array_equal(floats, WHOLE)
    np.testing.assert_allclose(run.temperature[:, 0], WHOLE.var(axis=0).mean())


def test_a_gas_stands_for_its_model_p_and_dim():
    sizes = {"particles": 200, "realizations": 3, "final_density": 0.3, "dtype": "float64"}
    run = dsmc.homogeneous(pba.Gas("vhp", 0.5, 2), **sizes)
    np.testing.assert_equal(vars(run), vars(dsmc.homogeneous("vhp", 0.5, **sizes)))
    assert "model='vhp', p=0.5, dim=2" in repr(run) and f"{run.density[:, -1].mean():.4g}" in repr(run)


def test_kept_velocities_are_those_of_the_last_sample_and_reach_files_and_datasets(tmp_path):
    dsmc.homogeneous(**SMALL, velocities=WHOLE, keep_velocities=True).save(tmp_path / "run.npz")
    dsmc.HomogeneousRun.load(tmp_path / "run.npz").to_dataset().to_netcdf(tmp_path / "run.nc")
    last = xr.load_dataset(tmp_path / "run.nc").isel(sample=-1)
    assert (last.attrs["p"], last.attrs["refill"], set(last["status"].values)) == (0.5, 0, {"finished"})
    np.testing.assert_array_equal(last["velocities"][..., 0].count("particle"), last["survivors"])
    np.testing.assert_allclose((last["velocities"] ** 2).mean(["particle", "component"]), last["temperature"])


def test_a_drift_changes_nothing_and_a_scale_only_the_units():
    plain, moved = (dsmc.homogeneous(**SMALL, velocities=v) for v in (WHOLE, 2.0**-40 * (WHOLE + 1e6)))
    np.testing.assert_array_equal(moved.density, plain.density)
    np.testing.assert_allclose(moved.time, 2.0**40 * plain.time)
    np.testing.assert_allclose(moved.temperature, 2.0**-80 * plain.temperature)


def test_a_member_of_equal_velocities_is_flagged_and_the_rest_finish():
    with pytest.warns(RuntimeWarning, match="1 of 3 realizations had only equal velocities"):
        run = dsmc.homogeneous(**SMALL, velocities=[WHOLE, np.full((200, 2), 0.1), WHOLE])
    assert run.status.tolist() == ["finished", "frozen", "finished"]
    assert np.isfinite(histories(run)).all()
    assert (run.survivors[1] == 200).all() and not run.temperature[1].any()
    healthy = dsmc.homogeneous(**SMALL, velocities=WHOLE)
    np.testing.assert_array_equal(histories(run)[:, ::2], histories(healthy)[:, ::2])


@pytest.mark.parametrize("particles", [2, 3, 4, 51])
def test_the_last_survivors_end_the_run(particles):
    with pytest.warns(RuntimeWarning, match="fell below two particles"):
        run = dsmc.homogeneous(**SMALL | {"final_density": 1e-3}, particles=particles)
    assert (run.status == "extinct").all()
    assert (run.survivors[:, -1] == particles % 2).all()
    assert np.isfinite(histories(run)).all()
    with pytest.raises(ValueError, match="Use more particles"):
        run.exponents()


def test_an_elastic_gas_has_no_exponents():
    with pytest.raises(ValueError, match="nothing decays"):
        dsmc.homogeneous(**SMALL | {"p": 0}, particles=100, final_time=0.2).exponents()


@given(
    velocities=arrays(float, st.tuples(st.integers(2, 60), st.just(2)), elements=st.floats(-2, 2, width=32)),
    p=st.sampled_from([0, 0.3, 1]),
)
def test_any_start_gives_finite_histories_and_loses_particles_only_in_pairs(velocities, p):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d of 3 realizations", RuntimeWarning)
        run = dsmc.homogeneous(**SMALL | {"p": p}, velocities=velocities, final_time=None if p else 0.3)
    assert np.isfinite(histories(run)).all()
    assert (np.diff(run.time) >= 0).all()
    lost = len(velocities) - run.survivors[:, -1]
    assert (lost % 2 == 0).all() and (lost <= 2 * run.collisions).all()
    if p == 1:
        np.testing.assert_array_equal(lost, 2 * run.collisions)
    if p == 0:
        assert not lost.any()
        np.testing.assert_allclose(run.temperature, velocities.var(axis=0).mean(), rtol=1e-9, atol=1e-25)
