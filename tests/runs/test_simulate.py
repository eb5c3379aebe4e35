"""`simulate`, its diagnostics and its faults. All runs share one grid, and so one compilation."""

import errno
import fcntl
import io
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba
from pba_hydro.harness.locks import exclusive
from pba_hydro.results import recording

GAS = pba.Gas("vhp", 0.1, 2)
BOX = pba.Box((400.0, 300.0), (16, 12))
TAU = np.arange(0.0, 21, 2)
NAMES = ["density", "velocity", "temperature"]
X, Y = 2 * np.pi * np.mgrid[:16, :12] / np.array([16, 12])[:, None, None]
# Sixteenths, so that the start has the same bits wherever the stored checkpoint is opened.
WAVE = np.array([0, 6, 11, 15, 16, 15, 11, 6, 0, -6, -11, -15, -16, -15, -11, -6])[:, None] / 16 + 0 * X
START = pba.initial.taylor_green(GAS, BOX, 0.05)


def simulate(out=None, tau=TAU, gas=GAS, fields=START, **options):
    return pba.simulate(gas, BOX, fields, tau, out, **options)


@pytest.fixture(scope="module")
def unbroken():
    return simulate()


def test_the_dataset_holds_what_solve_gives_and_plain_xarray_reads_it(tmp_path, unbroken):
    title = r"50% of $\alpha_ é"
    simulate(tmp_path / "new folder" / "run.nc", title=title)
    with xr.open_dataset(tmp_path / "new folder" / "run.nc") as stored:
        xr.testing.assert_identical(stored, unbroken.assign_attrs(title=title))
    assert unbroken["velocity"].dims == ("tau", "component", "x", "y")
    assert (unbroken.attrs["p"], unbroken.attrs["format_version"]) == (0.1, 3)
    np.testing.assert_allclose(unbroken["t"], np.expm1(TAU / 6) * 6)
    np.testing.assert_allclose(
        unbroken["density"], pba.solve(GAS, BOX, START, TAU).fields.density, atol=1e-12
    )


def test_diagnostics_of_known_waves():
    velocity = [0.1 + 0.02 * np.cos(2 * X), 0.04 * np.sin(X)]
    start = pba.Fields(2 + 0.002 * np.cos(Y), velocity, 1.5 + 0 * X)
    with pytest.warns(UserWarning, match="single time"):
        run = simulate(tau=[3.0], fields=start)
    measured = pba.diagnose(run).isel(tau=0)
    k = 2 * np.pi * np.array([2 / 400, 1 / 400, 1 / 300])
    expected = {
        "mean_density": 2,
        "mean_velocity": [0.1, 0],
        "mean_temperature": 1.5,
        "shear_energy": 0.04**2 / 4,
        "compressive_energy": 0.02**2 / 4,
        "density_contrast": 0.001 / 2**0.5,
        "knudsen": np.average(k**2, weights=np.square([0.02, 0.04, 0.002])) ** 0.5 * np.exp(0.4) / 2,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(measured[name], value, atol=1e-12)
    assert float(measured["compressive_spectrum"].idxmax()) == pytest.approx(k[0])
    physical = pba.unscaled(run)
    for name, rate in zip(NAMES, (2 / 15, 1 / 30, 1 / 15), strict=True):
        np.testing.assert_allclose(physical[name], run[name] * np.exp(-3 * rate))


@pytest.mark.parametrize(
    ("category", "message", "options"),
    [
        (pba.KnudsenWarning, "larger box", {"tau": np.arange(0, 40)}),
        (
            pba.ResolutionWarning,
            "no longer resolves.*finer grid",
            {"fields": pba.initial.taylor_green(GAS, BOX, 0.8), "tau": [0, 8]},
        ),
        (
            pba.ResolutionWarning,
            "the start",
            {"fields": pba.Fields(1 + (X > 3), [0 * X] * 2, 1 + 0 * X), "tau": [0]},
        ),
    ],
)
def test_each_warning_comes_once_with_its_remedy(category, message, options):
    with pytest.warns(category, match=message) as caught:
        simulate(**options)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_a_shock_warns_of_its_worst_local_knudsen_number_also_between_frames_and_after_resuming(tmp_path):
    gas, box = pba.Gas("vhp", 0.0, 2), pba.Box((100.0, 300.0), BOX.shape)
    start = pba.initial.mode(gas, box, 1.0, wave="longitudinal")

    def quoted(tau, out=None):
        with warnings.catch_warnings(record=True, action="always") as caught:
            run = pba.simulate(gas, box, start, tau, out, resume=bool(out))
        (message,) = (str(warning.message) for warning in caught if warning.category is pba.KnudsenWarning)
        return float(message.split("local Knudsen number of ")[1].split(",")[0]), pba.diagnose(run)

    worst, measured = quoted(np.linspace(0, 40, 201))
    local = measured["local_knudsen"].values
    assert measured["knudsen"].max() < 0.5 and max(local[0], local[-1]) < 0.8 * local.max()
    assert worst == pytest.approx(local.max(), rel=0.01)
    assert quoted([0, 39], tmp_path / "run.nc")[0] == quoted([0, 39, 40], tmp_path / "run.nc")[0] == worst


def test_a_start_that_is_steep_warns_at_once():
    box = pba.Box((20.0, 300.0), BOX.shape)
    with pytest.warns(pba.KnudsenWarning, match="at tau = 0 .* local Knudsen number of 0.157"):
        pba.simulate(GAS, box, pba.initial.mode(GAS, box, 0.5), [0])


def test_a_breakdown_keeps_its_frames_and_can_be_resumed(tmp_path, unbroken):
    out = tmp_path / "run.nc"
    with pytest.raises(pba.BreakdownError, match=r"at tau = \d.*max_steps") as caught:
        simulate(out, max_steps=12)
    kept = caught.value.frames.sizes["tau"]
    assert 1 < kept < len(TAU)
    with xr.open_dataset(out) as stored:
        xr.testing.assert_equal(stored, unbroken.isel(tau=slice(kept)))
    xr.testing.assert_identical(simulate(out, resume=True), unbroken)


def test_resuming_starts_afresh_and_extends_a_run_that_a_reader_holds_open(tmp_path, unbroken):
    out = tmp_path / "run.nc"
    simulate(out, TAU[:4], resume=True)
    with xr.open_dataset(out) as reader:
        extended = simulate(out, resume=True)
        assert np.isfinite(reader["density"][3]).all()
    xr.testing.assert_identical(extended, unbroken)


def test_a_result_without_its_checkpoint_loses_no_frame(tmp_path, unbroken):
    out, checkpoint = tmp_path / "run.nc", tmp_path / "run.nc.checkpoint"
    finished = simulate(out, TAU[:6])
    checkpoint.unlink()
    before = out.read_bytes()
    xr.testing.assert_identical(simulate(out, TAU[:6], resume=True, max_steps=1), finished)
    assert out.read_bytes() == before and not checkpoint.exists()
    assert simulate(out, TAU[:6], resume=True, max_steps=1, title="new").attrs["title"] == "new"
    with pytest.raises(pba.BreakdownError):
        simulate(out, resume=True, max_steps=1)
    xr.testing.assert_identical(pba.load(out), finished)
    checkpoint.unlink()
    xr.testing.assert_identical(simulate(out, resume=True), unbroken)


def test_resuming_mends_a_torn_frame_and_replaces_nothing_else(tmp_path, unbroken):
    out = tmp_path / "run.nc"
    simulate(out, TAU[:4])
    (tmp_path / "run.nc.checkpoint").unlink()
    with h5netcdf.File(out, "a") as file:
        file["velocity"][1, 0, 0, 0], file["velocity"][2, 0, 0, 0], file.attrs["note"] = 0.5, np.nan, "mine"
    expected = unbroken.copy(deep=True).assign_attrs(note="mine")
    expected["velocity"][1, 0, 0, 0] = 0.5
    xr.testing.assert_identical(simulate(out, resume=True), expected)
    with h5netcdf.File(out, "a") as file:
        file.create_variable("Mach", ("tau",), data=TAU)
    assert "Mach" in simulate(out, resume=True)
    with pytest.raises(ValueError, match="without losing Mach"):
        simulate(out, [*TAU, 30], resume=True)
    assert "Mach" in pba.load(out)


def test_frames_are_carried_over_and_blanked_in_blocks(tmp_path, monkeypatch, unbroken):
    out = tmp_path / "run.nc"
    monkeypatch.setattr(recording, "BLOCK_BYTES", 20_000)  # three frames
    simulate(out, TAU[:4])
    xr.testing.assert_identical(simulate(out, resume=True), unbroken)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("pba_hydro.harness.driver.advance_to", lambda *_: 1 / 0)
        simulate(out, np.r_[TAU, 1000:1007], resume=True, max_steps=1)
    with xr.open_dataset(out) as stored:
        xr.testing.assert_equal(stored.isel(tau=slice(len(TAU))), unbroken)
        assert stored.isel(tau=slice(len(TAU), None)).isnull().to_dataarray().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gas": pba.Gas("vhp", 0.2, 2)}, "p was 0.1 and is now 0.2"),
        ({"rtol": 1e-5}, "rtol was 1e-06"),
        ({"fields": pba.initial.taylor_green(GAS, BOX, 0.04)}, "initial_fields was"),
        ({"tau": [0, 1, 4]}, r"tau\[1\] was 2 and is now 1"),
    ],
)
def test_a_changed_case_is_refused_by_name(tmp_path, change, message):
    simulate(tmp_path / "run.nc", TAU[:3])
    with pytest.raises(ValueError, match=message):
        simulate(tmp_path / "run.nc", resume=True, **change)
    assert pba.load(tmp_path / "run.nc").sizes["tau"] == 3


def test_results_are_replaced_only_on_request_and_never_shared(tmp_path):
    out = tmp_path / "run.nc"
    simulate(out, TAU[:3])
    with pytest.raises(FileExistsError, match="exists already"):
        simulate(out)
    with exclusive(out), pytest.raises(FileExistsError, match="another run"):
        simulate(out, overwrite=True)
    assert simulate(out, TAU[:2], overwrite=True).sizes["tau"] == 2


def test_another_program_that_locks_the_file_is_named_and_nothing_is_lost(tmp_path, unbroken):
    out = tmp_path / "run.nc"
    simulate(out, TAU[:4])
    with out.open("rb+") as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # as HDF5 does for a writer
        with pytest.raises(OSError, match="another program"):
            simulate(out, resume=True)
    xr.testing.assert_identical(simulate(out, resume=True), unbroken)


def test_a_full_disk_loses_no_frame(tmp_path, monkeypatch, unbroken):
    out = tmp_path / "run.nc"
    simulate(out, TAU[:4])

    room = out.stat().st_size

    class FillingFile(io.BufferedRandom):
        def write(self, data):
            if self.tell() + memoryview(data).nbytes > room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data)

    def on_a_full_disk(path, mode="r", *arguments, original=Path.open, **keywords):
        file = original(path, mode, *arguments, **keywords)
        return FillingFile(file.detach()) if isinstance(file, io.BufferedRandom) else file

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", on_a_full_disk)
        with pytest.raises(OSError, match=r"No space left.*intact"):
            simulate(out, resume=True)
    xr.testing.assert_equal(pba.load(out), unbroken.isel(tau=slice(4)))
    xr.testing.assert_identical(simulate(out, resume=True), unbroken)


@pytest.mark.parametrize(
    ("how", "interval"), [(signal.SIGKILL, 0), (signal.SIGTERM, 1e6), (signal.SIGINT, 1e6)]
)
def test_a_stopped_run_resumes_bit_for_bit(tmp_path, how, interval):
    out, tau = tmp_path / "run.nc", np.linspace(0, 20, 4000)
    expected = simulate(tau=tau)
    script = f"""
import numpy as np, pba_hydro as pba
gas, box = pba.Gas("vhp", 0.1, 2), pba.Box((400.0, 300.0), (16, 12))
start = pba.initial.taylor_green(gas, box, 0.05)
pba.simulate(gas, box, start, np.linspace(0, 20, 4000), "run.nc", checkpoint_interval={interval})
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        awaited = out if interval else tmp_path / "run.nc.checkpoint"  # SIGKILL leaves no time to write one
        while process.poll() is None and not (awaited.exists() and pba.load(out).sizes["tau"] > 3):
            time.sleep(0.02)
        process.send_signal(how)
    assert process.returncode != 0
    with np.load(tmp_path / "run.nc.checkpoint") as checkpoint:
        assert 0 < checkpoint["tau"] < 20
    xr.testing.assert_identical(simulate(out, tau, resume=True), expected)


def test_newer_and_truncated_files_get_a_message(tmp_path, unbroken):
    out = tmp_path / "run.nc"
    unbroken.assign_attrs(format_version=99).to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="format_version 99, newer"):
        pba.load(tmp_path / "newer.nc")
    simulate(out, TAU[:3])
    os.truncate(tmp_path / "run.nc.checkpoint", 900)
    with pytest.raises(ValueError, match="checkpoint is truncated"):
        simulate(out, resume=True)
    os.truncate(out, out.stat().st_size - 100)
    with pytest.raises(ValueError, match="is truncated"):
        pba.load(out)


def test_a_result_and_checkpoint_of_format_1_open_and_resume(tmp_path, data):
    for name in ("hydro.nc", "hydro.nc.checkpoint"):
        shutil.copy(data / "format_1" / name, tmp_path)
    start = pba.Fields(1 + 0 * X, [0 * X, WAVE / 16], 1 + 0 * X)
    with warnings.catch_warnings(action="ignore", category=pba.ResolutionWarning):
        fresh = simulate(tau=TAU[:5], fields=start)
        xr.testing.assert_allclose(
            pba.load(tmp_path / "hydro.nc")[NAMES], fresh[NAMES].isel(tau=slice(3)), atol=1e-7
        )
        resumed = simulate(tmp_path / "hydro.nc", TAU[:5], fields=start, resume=True)
    xr.testing.assert_allclose(resumed[NAMES], fresh[NAMES], atol=1e-7)


def test_the_progress_bar_shows_on_request_and_stays_out_of_pipes(capsys):
    simulate(tau=TAU[:2])
    assert capsys.readouterr().err == ""
    simulate(tau=TAU[:2], progress=True)
    assert "100%" in capsys.readouterr().err
