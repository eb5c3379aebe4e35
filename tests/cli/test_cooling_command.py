import csv
import json

import pytest

import dsmc
from pba_hydro.cli.app import main

COMMAND = [
    "cooling",
    "--model",
    "VHP",
    "--p",
    "0.4",
    "--dim",
    "2",
    "--particles",
    "1e5",
    "--final-density",
    "0.1",
]


def test_text_json_and_csv_agree_with_the_library_and_the_theory(capsys):
    found = dsmc.homogeneous("vhp", 0.4, 2, 10**5, final_density=0.1).exponents()
    assert main(COMMAND) == 0
    text = capsys.readouterr().out
    assert f"gamma_n = {found.gamma_n:.6f} +- {found.gamma_n_error:.6f} (theory 0.800000)" in text
    assert all(name in text for name in ("attempts", "collisions", "bound_violations"))

    assert main([*COMMAND, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["gamma_n"] == found.gamma_n
    for row in document["rows"][1:]:
        assert row["density_theory"] == pytest.approx((1 + 2 / 3 * row["time"]) ** -0.8)
        for name in ("density", "temperature", "kurtosis"):
            assert abs(row[name] - row[f"{name}_theory"]) < 5 * row[f"{name}_error"] < 0.03

    assert main([*COMMAND, "--csv"]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [float(row["density"]) for row in rows] == [row["density"] for row in document["rows"]]
    assert float(rows[0]["gamma_n"]) == found.gamma_n


def test_an_elastic_gas_is_printed_without_exponents(capsys):
    assert main([*COMMAND[:3], "--p", "0", "--particles", "1e4"]) == 0
    assert "No exponents: at p = 0" in capsys.readouterr().out


def test_files_are_replaced_only_when_asked(tmp_path, capsys):
    plot, checkpoint = ["--plot", str(tmp_path / "a.png")], ["--checkpoint", str(tmp_path / "a.npz")]
    assert main([*COMMAND, *plot, *checkpoint]) == 0
    first = capsys.readouterr().out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    for option in (plot, checkpoint):
        assert main([*COMMAND, *option]) == 1
        assert "--overwrite" in capsys.readouterr().err
    assert main([*COMMAND, *checkpoint, "--resume"]) == 0
    assert capsys.readouterr().out == first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--p", "2"], "p must be a probability"),
        (["--csv", "--json"], "contradict"),
        (["--particles", "1e13"], "of memory"),
        (["--plot", "figure"], "must end in .png"),
        (["--resume"], "needs --checkpoint"),
    ],
)
def test_a_mistake_gets_one_message(options, message, capsys):
    assert main(["cooling", *options]) == 1
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out
