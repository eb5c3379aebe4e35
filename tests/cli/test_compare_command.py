"""`compare`, and `plot` on the files that it writes. One small case serves all, so that it compiles once."""

import csv
import shlex

import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.cli.app import main

CASE = """
gas = {model = "vhp", p = 0.1, dim = 2}
box = {lengths = [200], shape = [16]}
start = {kind = "mode", amplitude = 0.2}
time = {end = 3, every = 1}
particles = {particles = 4e4, realizations = 4}
kinetic = {order = 6}
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return ["compare", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]


def test_particles_take_over_and_each_file_can_be_drawn(command, tmp_path, capsys):
    command, out = [*command, "--set", "time.hand_over=1"], tmp_path / "out"
    assert main(command) == 0
    printed, warned = capsys.readouterr()
    assert "Handed over from the solver at tau = 1" in printed and not warned
    assert "density: too noisy to tell" in printed and "agree" not in printed
    found = pba.load(out / "comparison.nc")
    assert found["tau"].values.tolist() == [1, 2, 3] and (out / "comparison.png").exists()
    assert (found["velocity_departure"] < 3 * found["velocity_departure_error"]).all()
    assert found["velocity_departure_error"].max() < 0.05
    assert main(command) == 1 and "--overwrite" in capsys.readouterr().err

    assert main(["plot", str(out / "particles.nc"), "--out", str(tmp_path), "--format", "svg"]) == 0
    assert "<!-- particles -->" in (tmp_path / "particles.svg").read_text(encoding="utf-8")
    assert main(["plot", str(out / "comparison.nc"), "--out", str(tmp_path), "--format", "pdf"]) == 0
    assert found.attrs["summary"] in capsys.readouterr().out
    assert (tmp_path / "comparison.pdf").read_bytes().startswith(b"%PDF")


def test_the_kinetic_engine_is_compared_and_settings_reach_both_runs(command, tmp_path, capsys):
    command, out = [*command, "--against", "kinetic", "--format", "svg"], tmp_path / "out"
    assert main([*command, "--set", "gas.p=0.05"]) == 0
    printed, warned = capsys.readouterr()
    assert "Kinetic engine: order 6" in printed and "velocity: within 5% throughout" in printed and not warned
    found, kinetic = pba.load(out / "comparison.nc"), pba.load(out / "kinetic.nc")
    assert (found.attrs["p"], found.attrs["second_source"]) == (0.05, "kinetic")
    np.testing.assert_allclose(found["density_first"] + found["density_difference"], kinetic["density"])
    assert "<!-- linear theory -->" in (out / "comparison.svg").read_text(encoding="utf-8")
    assert main([*command, "--resume"]) == 1 and "0.05" in capsys.readouterr().err


def test_the_advice_works_and_no_comparison_is_lost(command, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("pba_hydro.cli.report.draw_comparison", lambda _, path: path.touch())
    out = tmp_path / "out"
    assert main([*command, "--set", "particles.particles=1e4"]) == 0
    lines = capsys.readouterr().out.splitlines()
    more, kinetic = (shlex.split(line)[1:] for line in lines if line.startswith("  pba-hydro"))
    assert main(more) == 0 and pba.load(out / "more_particles/particles.nc").attrs["particles"] == 4e4
    assert main(kinetic) == 0 and "kept as" in capsys.readouterr().out
    assert main(kinetic) == 0 and "kept as" not in capsys.readouterr().out
    assert main([*command, "--against", "kinetic", "--resume", "--tolerance", "0.1"]) == 0
    stored = {path.stem: pba.load(path).attrs for path in out.glob("comparison*.nc")}
    assert {name: (attrs["second_source"], attrs["tolerance"]) for name, attrs in stored.items()} == {
        "comparison_particles": ("particles", 0.05),
        "comparison_kinetic": ("kinetic", 0.05),
        "comparison": ("kinetic", 0.1),
    }
    assert {path.stem for path in out.glob("*.png")} == set(stored)


def test_what_both_engines_warn_of_is_said_once(command, capsys, monkeypatch):
    monkeypatch.setattr("pba_hydro.cli.report.draw_comparison", lambda _, path: path)
    assert main([*command, "--set", "time.tau=[5]"]) == 0
    assert capsys.readouterr().err.count("tau = 5") == 1


def test_each_member_of_a_scan_is_compared(command, tmp_path):
    assert main([*command, "--against", "kinetic", "--scan", "gas.p=0.1,1.5,0.05"]) == 1
    rows = list(csv.DictReader((tmp_path / "out/scan.csv").read_text().splitlines()))
    assert [row["failed"] for row in rows] == ["False", "True", "False"]
    for row in rows[::2]:
        folder = (tmp_path / "out" / row["result"]).parent
        found = pba.compare(pba.load(folder / "hydro.nc"), pba.load(folder / "kinetic.nc"))
        assert (found.attrs["p"], found.attrs["verdict"]) == (float(row["gas.p"]), row["verdict"])
        departure = found["temperature_departure"]  # of a wave that grows from nothing until the end
        assert float(row["temperature_departure"]) == departure[-1] < departure.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "particles.particles=1e13"], "needs about"),
        (["--set", "box.frozen=true"], "frozen"),
        (["--against", "kinetic", "--set", "kinetic.order=99"], "order"),
        (["--tolerance", "0"], "--tolerance must be a positive"),
        (["--against", "hydro"], "kinetic"),
        (["--format", "doc"], "svg"),
    ],
)
def test_what_would_stop_the_comparison_stops_it_before_the_solver_runs(
    command, tmp_path, capsys, options, message
):
    assert main([*command, *options]) != 0
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
