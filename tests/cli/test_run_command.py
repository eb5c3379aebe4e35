import subprocess
import sys

import pytest
from PIL import Image

import pba_hydro as pba
from dsmc.harness.locks import exclusive
from pba_hydro.cli.app import main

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
    assert "Shear energy: starts at 0.0001" in capsys.readouterr().out
    assert main(["run", "case.toml"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    edit(case, "end = 3", "end = 5")
    assert main(["run", "case.toml", "--resume"]) == 0
    assert main(["plot", str(folder / "hydro.nc"), "--movie"]) == 0
    assert pba.load(folder / "hydro.nc").attrs["title"] == TITLE
    with Image.open(folder / "hydro.gif") as movie, Image.open(folder / "hydro.png") as figure:
        assert movie.n_frames == 6 and len(figure.getcolors(10**6)) > 100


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
    ],
)
def test_a_mistake_gives_one_message(case, capsys, arguments, message):
    assert main(arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "pba_hydro", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    for name in ("init", "run", "plot", "compare", "coefficients", "dispersion", "cooling", "paper"):
        assert name in shown.stdout
    assert not {"jax", "xarray", "matplotlib"} & set(shown.stderr.split())
