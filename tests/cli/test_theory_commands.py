import csv
import io
import json
import shlex

import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.cli.app import main
from pba_hydro.cli.tables import print_table


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        return capsys.readouterr()

    return run


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_three_styles_give_the_same_coefficients(command):
    line = "coefficients --model VHP --p 0.1 --dim 3"
    (from_csv,) = rows_of(command(f"{line} --csv").out)
    (from_json,) = json.loads(command(f"{line} --json").out)["rows"]
    assert float(from_csv["eta"]) == from_json["eta"] == pytest.approx(1.178451178, abs=1e-9)
    assert (from_csv["model"], from_csv["dim"]) == ("vhp", "3")
    assert "chi_TT" not in from_json
    assert ["eta", "1.178451"] in [row.split() for row in command(line).out.splitlines()]
    assert "chi_TT" in command(f"{line} --second-order").out


def test_unconverged_rows_are_marked_in_the_data(command, tmp_path):
    printed = command(
        "coefficients --model 'Hard Spheres' --p 0 0.5 0.9 --dim 3 --sonine-order 8 --csv --plot c.png"
    )
    rows = rows_of(printed.out)
    assert [row["converged"] for row in rows] == ["True", "True", "False"]
    assert rows[0]["mu"] == "0.0"
    assert printed.err.count("has not converged at p = 0.9") == 1
    assert (tmp_path / "c.png").stat().st_size > 10_000

    printed = command("dispersion --model hard_spheres --p 0.9 --dim 3 --sonine-order 8 --k 0.1 --csv")
    assert rows_of(printed.out)[0]["converged"] == "False"
    assert "has not converged" in printed.err


def test_dispersion_gives_rates_thresholds_and_a_plot(command, tmp_path):
    line = "dispersion --dim 3 --published --k 0.2 --json --plot figures/d.png"
    document = json.loads(command(line).out)
    (row,) = document["rows"]
    expected = np.linalg.eigvals(pba.dispersion_matrix(pba.Gas("vhp", 0.1, 3, published=True), 0.2))
    assert (row["re_s1"], row["im_s2"]) == pytest.approx((expected.real.max(), expected.imag.max()))
    assert document["k_perp"] == pytest.approx(0.24244, abs=1e-5)
    assert document["propagation_gaps"] == [pytest.approx([0.0970, 0.0972], abs=5e-5)]
    assert (tmp_path / "figures/d.png").exists()
    assert "exists already" in command(line, status=1).err
    command(f"{line} --overwrite")


def test_dispersion_of_the_boltzmann_equation(command):
    line = "dispersion --kinetic --model hard_spheres --p 1 --k 0.5 1.2"
    document = json.loads(command(f"{line} --json").out)
    within, beyond = document["rows"]
    assert (within["re_s1"], document["k_perp"]) == pytest.approx((0.0514, 0.9602), abs=1e-4)
    assert beyond["re_s1"] is None and beyond["shear"] < 0
    assert "Shear reaches k = 1.5" in " ".join(command(line).out.split())


def test_sensitivities_match_differences_of_the_rates(command, quick_compilation):
    rows = json.loads(command("dispersion --sensitivities --dim 3 --k 0.2 --json").out)["rows"]
    assert [row["parameter"] for row in rows] == [
        "p",
        "xi_n",
        "xi_T",
        "eta",
        "kappa",
        "mu",
        "zeta_T",
        "zeta_n",
    ]
    gas, h = pba.Gas("vhp", 0.1, 3), 1e-6

    def rates(name, change):
        if name == "p":
            moved = pba.Gas("vhp", 0.1 + change, 3)
        else:
            moved = gas.with_coefficients(**{name: float(getattr(gas.coefficients, name)) + change})
        shear, longitudinal = map(np.asarray, pba.growth_rates(moved, [0.2]))
        return np.hstack([shear, longitudinal[0].real, longitudinal[0].imag])

    for row in rows:
        slopes = (rates(row["parameter"], h) - rates(row["parameter"], -h)) / (2 * h)
        assert [value for name, value in row.items() if name.startswith("d_")] == pytest.approx(
            slopes, abs=1e-8
        )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("coefficients --p 0.1 1.2", "p must be a probability"),
        ("coefficients --model soft", "model must be one of"),
        ("coefficients --csv --json", "contradict"),
        ("coefficients --plot picture", "must end in .png"),
        ("dispersion --dim 4", "dim must be 2 or 3"),
        ("dispersion --k nan", "--k must be finite"),
        ("dispersion --k 0.1 --k-max 1", "cannot go with"),
        ("dispersion --k-max 0", "--k-max must be positive"),
        ("dispersion --points 1", "--points must be from 2"),
        ("paper --resume --overwrite", "contradict"),
    ],
)
def test_bad_options_get_one_message(command, line, message):
    printed = command(line, status=1)
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


def test_json_holds_no_nan(capsys):
    print_table("json", {}, {"x": np.array([1, np.nan])}, {"limit": np.inf})
    document = json.loads(capsys.readouterr().out)
    assert (document["limit"], document["rows"]) == (None, [{"x": 1}, {"x": None}])


def test_default_hard_spheres_are_converged_and_silent(command):
    printed = command("coefficients --model hard_spheres --p 1 --second-order --json")
    document = json.loads(printed.out)
    (row,) = document["rows"]
    assert (row["kappa"], row["converged"]) == (pytest.approx(0.8353735, abs=1e-6), True)
    assert (document["sonine_order"], printed.err) == (None, "")
