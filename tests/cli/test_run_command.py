import csv
import itertools
import re
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from PIL import Image

import pba_hydro as pba
from pba_hydro.cli.app import main
from pba_hydro.harness.locks import exclusive

TITLE = r"$\frac 5% _ $ {"


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    path = tmp_path / "case.toml"
    edit(path, '"Vortices in an annihilating gas"', f"'{TITLE}'")
    edit(path, "[48, 48]", "[16, 12]")
    edit(path, "amplitude = 0.3", "amplitude = 0.02")
    edit(path, "end = 20", "end = 3")
    return path


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_init_run_extend_and_plot(case, capsys):
    folder = case.parent / "results" / "case"
    assert main(["run", "case.toml"]) == 0
    assert re.search(r"Shear energy: starts at 0.0001, reaches .* still rising", capsys.readouterr().out)
    assert main(["run", "case.toml"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    edit(case, "end = 3", "end = 5")
    assert main(["run", "case.toml", "--resume"]) == 0
    assert main(["plot", str(folder / "hydro.nc"), "--movie"]) == 0
    assert pba.load(folder / "hydro.nc").attrs["title"] == TITLE
    with Image.open(folder / "hydro.gif") as movie:
        assert movie.n_frames == 6
    assert main(["export", str(folder / "hydro.nc")]) == 0
    with h5py.File(folder / "hydro.vtkhdf") as exported:
        assert exported["VTKHDF/Steps/Values"][:].tolist() == [0, 1, 2, 3, 4, 5]


def test_settings_change_the_case_and_a_tilde_means_home(case, monkeypatch):
    monkeypatch.setenv("HOME", str(case.parent / "home"))
    monkeypatch.setattr("pba_hydro.cli.run.report", lambda *_: "")
    settings = ["--set", "gas.p=.25", "--set", "time.tau=[0,0.5]", "--set", "gas.model=Maxwell"]
    assert main(["run", "case.toml", "--out=~/out", *settings]) == 0
    run = pba.load("~/out/hydro.nc")
    assert (run.attrs["p"], run.attrs["model"], run["tau"].values.tolist()) == (0.25, "maxwell", [0, 0.5])


def test_a_scan_marks_its_failure_and_resumes_without_repeating_its_runs(case, capsys, monkeypatch):
    scan = [
        "run",
        "case.toml",
        "--out",
        "out",
        "--scan",
        "gas.p=0.1,1.5,0.2",
        "--scan",
        "start.amplitude=0.01",
    ]
    steps = itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(
            "pba_hydro.harness.driver.advance_to",
            lambda *_: (
                Path("out/gas.p=0.2,start.amplitude=0.01").exists() and signal.raise_signal(signal.SIGINT)
            ),
        )
        assert main(scan) == 130
    assert main(scan) == 1 and "--resume" in capsys.readouterr().err
    finished = Path("out/gas.p=0.1,start.amplitude=0.01/hydro.nc")
    monkeypatch.setattr("pba_hydro.harness.driver.advance_to", lambda bar, _: next(steps))
    assert main([*scan[:5], "gas.p=0.1", *scan[6:], "--resume"]) == 0 and next(steps) == 0
    assert main([*scan, "--resume"]) == 1 and "1 of 3 members failed" in capsys.readouterr().err

    rows = list(csv.DictReader(Path("out/scan.csv").read_text().splitlines()))
    assert [(row["gas.p"], row["failed"]) for row in rows] == [
        ("0.1", "False"),
        ("1.5", "True"),
        ("0.2", "False"),
    ]
    assert "p must be a probability" in rows[1]["failure"] and Path("out", rows[0]["result"]) == finished
    for row in rows[::2]:
        run = pba.load(Path("out", row["result"]))
        assert run.attrs["p"] == float(row["gas.p"]) and run["tau"][-1] == 3
        assert float(row["peak_shear_energy"]) == pba.diagnose(run)["shear_energy"].max()


def test_two_runs_cannot_share_a_folder(case, capsys):
    with exclusive(case.parent / "out" / "folder"):
        assert main(["run", "case.toml", "--out", "out"]) == 1
    assert "another run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "does not exist"),
        (["run", "case.toml", "--resum"], "--resum"),
        (["run", "case.toml", "--out", "case.toml"], "must name a folder"),
        (["plot", "case.toml"], "not a NetCDF file"),
        (["init"], "case.toml exists"),
        (["run", "case.toml", "--set", "gas.p"], "must be KEY=VALUE"),
        (["run", "case.toml", "--set", "gas.p=0,25"], "decimal comma"),
        (["run", "case.toml", "--set", "gas.q=1"], "unknown key gas.q"),
        (["run", "case.toml", "--set", "gas.p.x=1"], "p is not a table"),
        (["run", "case.toml", "--scan", "gas.p=0,1,0,2"], "must list different values"),
        (["run", "case.toml", "--scan", "start={kind=mode},{kind=noise}"], "not TOML"),
        (["run", "case.toml", "--scan", "gas.q=1,2"], "unknown key gas.q"),
        (["run", "case.toml", "--scan", "gas.p=0.1,0.2", "--set", "gas.p=0.3"], "given twice"),
    ],
)
def test_a_mistake_gives_one_message(case, capsys, arguments, message):
    assert main(arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_help_names_every_command_and_loads_no_matplotlib():
    command = [sys.executable, "-X", "importtime", "-m", "pba_hydro", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    for name in (
        "init",
        "run",
        "plot",
        "export",
        "compare",
        "coefficients",
        "dispersion",
        "cooling",
        "paper",
    ):
        assert name in shown.stdout
    assert "matplotlib" not in shown.stderr.split()
