"""`run --scan` and the summaries, on the case of test_compare_command.py."""

import csv
from pathlib import Path

import pytest

import pba_hydro as pba
from pba_hydro.cli.app import main
from tests.cli.test_compare_command import CASE


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)


def scanned(*options, out="out"):
    assert main(["run", "case.toml", "--out", out, *options]) == 0
    return list(csv.DictReader(Path(out, "scan.csv").read_text().splitlines()))


def test_commas_in_tables_and_quotes_end_no_value_and_text_is_no_formula(capsys):
    rows = scanned("--scan", "gas.coefficients={eta=1.1,mu=0},{eta=1.3,mu=0}", "--scan", 'title="a, b]",=1+1')
    assert [row["title"] for row in rows] == ["a, b]", "'=1+1"] * 2
    assert float(rows[0]["peak_shear_energy"]) > float(rows[2]["peak_shear_energy"])
    (warning,) = (line for line in capsys.readouterr().err.splitlines() if "warning" in line)
    assert "identical for all values of title" in warning


@pytest.mark.parametrize("release", ["this", "1.1"])
def test_members_are_found_again_however_they_are_spelt(release):
    table = ["--scan", "gas.coefficients={eta=1,mu=0}"] * (release == "this")
    first = scanned("--scan", "box.lengths=[200],[300]", "--scan", "gas.model=VHP", *table)
    if release == "1.1":
        assert first[0]["result"] == "box.lengths=200,gas.model=VHP/hydro.nc"
        for record in Path("out").glob("*/member.json"):
            record.unlink()
    table = ["--scan", "gas.coefficients={ mu = 0.0, eta = 1.0 }"] * (release == "this")
    again = scanned(*table, "--scan", 'gas.model="vhp"', "--scan", "box.lengths=3e2,200.", "--resume")
    assert [row["result"] for row in again] == [row["result"] for row in first[::-1]]
    assert len(list(Path("out").glob("*/hydro.nc"))) == 2


def test_a_table_is_kept_unless_the_next_holds_its_rows():
    scanned("--scan", "gas.p=0.1")
    both = scanned("--scan", "gas.p=0.05,0.1", "--resume")
    assert not Path("out/scan_earlier.csv").exists()
    scanned("--scan", "start.amplitude=0.1", "--resume")
    assert list(csv.DictReader(Path("out/scan_earlier.csv").read_text().splitlines())) == both


@pytest.mark.parametrize(
    ("options", "key"),
    [
        (["--scan", "kinetic.order=4,6"], "kinetic.order"),
        (["--set", "particles={seed=1}"], "particles"),
        (["--set", "time.hand_over=1"], "time.hand_over"),
        (["--engine", "kinetic", "--set", "solver.rtol=1e-3"], "solver.rtol"),
        (["--engine", "kinetic", "--scan", "gas.coefficients.eta=1,2"], "gas.coefficients.eta"),
    ],
)
def test_a_key_that_the_engine_ignores_is_named_once(options, key, capsys, monkeypatch):
    monkeypatch.setattr("pba_hydro.cli.run.report", lambda *_: "")
    assert main(["run", "case.toml", *options]) == 0
    (warning,) = (line for line in capsys.readouterr().err.splitlines() if "warning" in line)
    assert f"{key} is ignored by" in warning


def test_particles_are_tabulated_without_their_noise():
    waves = "--scan", "start.wave=shear,density"
    exact, noisy = scanned(*waves), scanned(*waves, "--engine", "particles", out="noisy")
    for smooth, row in zip(exact, noisy, strict=True):
        for name in ("peak_contrast", "peak_shear_energy"):
            assert abs(float(row[name]) - float(smooth[name])) < 3 * float(row[f"{name}_error"])
    # A shear wave makes less contrast than the noise of 10⁴ particles a cell, and a density wave no shear.
    assert (noisy[0]["peak_contrast"], noisy[0]["peak_contrast_tau"]) == ("0.0", "nan")
    assert float(noisy[0]["peak_contrast_error"]) < 0.01 and noisy[1]["peak_shear_energy"] == "0.0"
    assert "shear_energy" in exact[0]["still_rising"] and "shear_energy" not in exact[1]["still_rising"]


def test_the_noise_of_sparse_particles_does_not_pass_for_waves():
    (row,) = scanned("--engine", "particles", "--scan", "box.shape=32768")
    assert abs(float(row["peak_shear_energy"]) - 0.01) < 2 * float(row["peak_shear_energy_error"])


def test_particles_with_an_empty_cell_are_summarised_and_drawn(capsys):
    (row,) = scanned("--engine", "particles", "--scan", "gas.p=0.1")
    run = pba.load(Path("out", row["result"]))
    for name in ("density", "velocity", "temperature"):
        run[name][{"x": 3}] = 0
    run.to_netcdf("empty.nc", engine="h5netcdf")
    assert main(["plot", "empty.nc"]) == 0 and Path("empty.png").exists()
    assert "Density contrast, less the noise: starts at 0.25" in capsys.readouterr().out
