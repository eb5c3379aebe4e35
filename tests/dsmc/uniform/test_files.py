import itertools
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import dsmc
from dsmc.uniform.rounds import Round
from pba_hydro.harness.locks import exclusive

CASE = {"model": "vhp", "p": 0.3, "particles": 5000, "realizations": 3, "final_density": 0.05, "refill": True}
STORED = {"model": "vhp", "p": 0.5, "particles": 240, "realizations": 2, "final_density": 0.2, "seed": 1}

KILLED_WHILE_SAVING = f"""
import itertools, os, signal, sys, dsmc
saves, sync = itertools.count(), os.fsync
def die(file):
    if next(saves) == 33:
        os.ftruncate(file, 100)
        os.kill(os.getpid(), signal.SIGKILL)
    sync(file)
os.fsync = die
dsmc.homogeneous(**{CASE}, out=sys.argv[1], checkpoint_interval=0)
"""


@pytest.fixture(scope="module")
def unbroken():
    return dsmc.homogeneous(**CASE)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "a folder" / "state.npz"


def assert_same(run, other):
    np.testing.assert_equal(vars(run), vars(other))


def before_each_step(patch, action):
    advance, steps = Round.advance, itertools.count()

    def watched(self, plans):
        action(next(steps))
        advance(self, plans)

    patch.setattr(Round, "advance", watched)


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
@pytest.mark.parametrize("when", [0, 11, 26, 30])
def test_a_signal_saves_the_run(unbroken, out, monkeypatch, number, raised, when):
    # A shell starts background jobs with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(raised):
            before_each_step(patch, lambda step: step == when and signal.raise_signal(number))
            dsmc.homogeneous(**CASE, out=out)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert out.exists()
    assert_same(dsmc.homogeneous(**CASE, out=out, resume=True), unbroken)


def test_a_run_killed_while_saving_resumes_bit_for_bit(unbroken, out, monkeypatch):
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_SAVING, out]).returncode == -signal.SIGKILL
    taken = []
    before_each_step(monkeypatch, taken.append)
    assert_same(dsmc.homogeneous(**CASE, out=out, resume=True), unbroken)
    resumed = len(taken)
    dsmc.homogeneous(**CASE)
    assert resumed < len(taken) - resumed - 20


@pytest.mark.parametrize(
    "shorter",
    [{}, {"final_density": 0.9}, {"final_density": 0.051}, {"final_density": 0.2, "realizations": 2}],
)
def test_a_finished_run_extends(unbroken, out, shorter):
    dsmc.homogeneous(**CASE | shorter, out=out, resume=True)
    assert_same(dsmc.homogeneous(**CASE, out=out, resume=True), unbroken)


def test_an_elastic_run_from_given_velocities_extends(out):
    velocities = np.random.default_rng(0).random((5000, 2))
    case = {"model": "vhp", "p": 0, "realizations": 2, "velocities": velocities}
    dsmc.homogeneous(**case, final_time=0.45, out=out)
    assert_same(
        dsmc.homogeneous(**case, final_time=1, out=out, resume=True), dsmc.homogeneous(**case, final_time=1)
    )
    with pytest.raises(ValueError, match="velocities was"):
        dsmc.homogeneous(**case | {"velocities": 2 * velocities}, final_time=1, out=out, resume=True)


@pytest.mark.parametrize(
    "change", [{"p": 0.4}, {"seed": 1}, {"refill": False}, {"step_size": 0.5}, {"final_density": 0.5}]
)
def test_a_changed_case_is_refused(out, change):
    dsmc.homogeneous(**CASE, out=out)
    with pytest.raises(ValueError, match=f"{next(iter(change))} was .* and is now"):
        dsmc.homogeneous(**CASE | change, out=out, resume=True)


def test_nothing_is_overwritten_or_shared_unasked(unbroken, out):
    unbroken.save(out)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        unbroken.save(out)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        dsmc.homogeneous(**CASE, out=out)
    with exclusive(out), pytest.raises(FileExistsError, match="another run"):
        dsmc.homogeneous(**CASE, out=out, overwrite=True)
    assert_same(dsmc.HomogeneousRun.load(out), unbroken)
    dsmc.homogeneous(**CASE, out=out, overwrite=True)
    with pytest.raises(ValueError, match="checkpoint"):
        dsmc.HomogeneousRun.load(out)


def test_truncated_newer_and_pickled_files_get_a_message(unbroken, out):
    dsmc.homogeneous(**CASE, out=out)
    out.write_bytes(out.read_bytes()[:-200])
    with pytest.raises(ValueError, match="truncated"):
        dsmc.homogeneous(**CASE, out=out, resume=True)
    with pytest.raises(ValueError, match="truncated"):
        dsmc.HomogeneousRun.load(out)
    np.savez(out, format_version=99)
    with pytest.raises(ValueError, match="Upgrade"):
        dsmc.HomogeneousRun.load(out)
    np.savez(out, format_version=1, **vars(unbroken) | {"model": np.array([{}])})
    with pytest.raises(ValueError, match="not written by"):
        dsmc.HomogeneousRun.load(out)


def test_version_1_files_open(data, tmp_path):
    """The checkpoint is of the run that gave the result, interrupted after its fourth sample."""
    stored = dsmc.HomogeneousRun.load(data / "format_1" / "homogeneous_result.npz")
    assert (stored.model, stored.particles, stored.density.shape) == ("vhp", 240, (2, 7))
    assert abs(stored.exponents().gamma_n - 0.8) < 4 * stored.exponents().gamma_n_error < 0.15
    copy = shutil.copy(data / "format_1" / "homogeneous_checkpoint.npz", tmp_path)
    resumed = dsmc.homogeneous(**STORED, dtype="float64", out=copy, resume=True)
    np.testing.assert_array_equal(resumed.temperature[:, :4], stored.temperature[:, :4])
    assert (resumed.status == "finished").all()
