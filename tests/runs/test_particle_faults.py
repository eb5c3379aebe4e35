"""Checkpoints, signals, failing members and result files of `simulate_particles`."""

import itertools
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba
from pba_hydro.harness.locks import exclusive
from pba_hydro.runs import particles


@pytest.fixture
def out(tmp_path):
    return tmp_path / "particles.nc"


def checkpoint_of(out):
    return out.with_name("particles.nc.checkpoint")


def test_a_file_holds_the_same_as_memory_and_plain_xarray_reads_it(small_case, small_run, out):
    xr.testing.assert_equal(pba.simulate_particles(**small_case, out=out, resume=True), small_run)
    with xr.open_dataset(out) as plain:
        xr.testing.assert_equal(plain, small_run)
        assert plain.attrs["format_version"] == 3 and plain.attrs["seed"] == 7


def test_a_finished_run_extends_bit_for_bit(small_case, small_run, out):
    pba.simulate_particles(**small_case | {"tau": [0, 1, 2, 3]}, out=out)
    for _ in range(2):
        xr.testing.assert_equal(pba.simulate_particles(**small_case, out=out, resume=True), small_run)


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_between_frames_saves_a_checkpoint(small_case, small_run, out, monkeypatch, number, raised):
    pauses = itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr("dsmc.spatial.realizations.PARTICLE_STEPS_PER_CALL", 3000)
        patch.setattr(
            "pba_hydro.harness.driver.advance_to",
            lambda *_: next(pauses) == 20 and signal.raise_signal(number),
        )
        with pytest.raises(raised):
            pba.simulate_particles(**small_case, out=out)
    assert 1 < pba.load(out).sizes["tau"] < 7
    monkeypatch.setattr(particles.Realizations, "start", None)  # it must not begin again
    xr.testing.assert_equal(pba.simulate_particles(**small_case, out=out, resume=True), small_run)


def test_a_killed_run_resumes_bit_for_bit(small_case, small_run, small_script, out, monkeypatch):
    script = f"""{small_script}
import itertools, signal
from pba_hydro.harness import driver
pauses = itertools.count()
driver.advance_to = lambda *_: next(pauses) == 4 and signal.raise_signal(signal.SIGKILL)
pba.simulate_particles(**small_case, out={str(out)!r}, checkpoint_interval=0)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert pba.load(out).sizes["tau"] == 5  # one more than the checkpoint knows of
    monkeypatch.setattr(particles.Realizations, "start", None)
    xr.testing.assert_equal(pba.simulate_particles(**small_case, out=out, resume=True), small_run)


def test_results_are_replaced_only_on_request(small_case, out):
    first = pba.simulate_particles(**small_case, out=out)
    for change, named in (
        ({"seed": 8}, "seed was 7 and is now 8"),
        ({"gas": pba.Gas("vhp", 0.5, 2)}, "p was 0.25"),
        ({"particles": 2000}, "particles was 1000"),
        ({"time_step": 0.05}, "time_step was"),
        ({"tau": [0, 1.5, 9]}, r"tau\[1\] was 1"),
    ):
        with pytest.raises(ValueError, match=named):
            pba.simulate_particles(**small_case | change, out=out, resume=True)
    with pytest.raises(FileExistsError, match="exists already"):
        pba.simulate_particles(**small_case, out=out)
    with exclusive(out), pytest.raises(FileExistsError, match="another run"):
        pba.simulate_particles(**small_case, out=out, overwrite=True)
    xr.testing.assert_identical(pba.load(out), first)
    assert pba.simulate_particles(**small_case | {"seed": 8}, out=out, overwrite=True).attrs["seed"] == 8


def spoil(out, members):
    with np.load(checkpoint_of(out)) as archive:
        arrays = dict(archive)
    for member in members:
        arrays[f"{member}/particles/velocity"][:] = np.nan
    with checkpoint_of(out).open("wb") as file:
        np.savez(file, **arrays)


def test_a_failing_member_is_flagged_and_the_rest_finish(small_case, small_run, out):
    case = small_case | {"realizations": 3, "keep_realizations": True}
    pba.simulate_particles(**case | {"tau": [0, 1]}, out=out)
    spoil(out, [2])
    with pytest.warns(UserWarning, match=r"realizations \[2\] have broken down"):
        run = pba.simulate_particles(**case, out=out, resume=True)
    assert run["failed"].values.tolist() == [0, 0, 1, 1, 1, 1, 1]
    assert run["density_realizations"].isnull().all("x").sum("tau").values.tolist() == [0, 0, 5]
    names = [name for name in small_run if name not in ("failed", "run_engine")]
    # What is left is the run of two: a realization does not depend on how many others there are.
    xr.testing.assert_equal(*(each[names].isel(tau=slice(2, None)) for each in (run, small_run)))


def test_a_run_whose_members_all_fail_keeps_its_frames(small_case, out):
    pba.simulate_particles(**small_case | {"tau": [0, 1]}, out=out)
    spoil(out, [0, 1])
    with pytest.raises(pba.BreakdownError, match="every realization broke down before tau = 2"):
        pba.simulate_particles(**small_case, out=out, resume=True)
    assert pba.load(out).sizes["tau"] == 2


def test_files_of_format_1_open_and_resume(small_case, data, out, monkeypatch):
    for path in (out, checkpoint_of(out)):
        shutil.copy(data / "format_1" / path.name, path)
    old = pba.load(out)
    others = [pba.simulate_particles(**small_case | {"seed": seed}) for seed in range(100, 130)]
    monkeypatch.setattr(particles.Realizations, "start", None)
    run = pba.simulate_particles(**small_case, out=out, resume=True)
    # The frames are copied, but t is computed again, and its last bit depends on the version of JAX.
    xr.testing.assert_equal(run.isel(tau=[0, 1]).drop_vars("t"), old.drop_vars("t"))
    np.testing.assert_allclose(run["t"][:2], old["t"], rtol=1e-14)
    # It goes on as one more run of its case, though another release need not draw the same numbers.
    for name in ("density", "temperature"):
        means = [float(other[name][-1].mean()) for other in others]
        assert abs(float(run[name][-1].mean()) - np.mean(means)) < 4 * np.std(means, ddof=1) < 0.3
