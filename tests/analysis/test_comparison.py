"""`compare` on made-up runs whose differences are known, and the command on a real one."""

import numpy as np
import pytest
from PIL import Image

import pba_hydro as pba
from pba_hydro.cli.app import main
from pba_hydro.results.layout import case_of, skeleton

POINTS, NOISE = 32, 0.002
TAU = np.linspace(0, 10, 11)
WAVE = np.cos(2 * np.pi * np.arange(POINTS) / POINTS)


def shear_run(amplitude, temperature=1.0):
    gas, box = pba.Gas("maxwell", 0.05, 2), pba.Box([200 * np.pi], [POINTS])
    run = skeleton(gas, box, TAU, case_of(gas, box, pba.initial.mode(gas, box)) | {"source": "hydro"})
    ones = np.ones((len(TAU), POINTS))
    velocity = np.stack([0 * ones, np.reshape(amplitude, (-1, 1)) * WAVE * ones], axis=1)
    return run.assign(
        density=(("tau", "x"), ones),
        velocity=(("tau", "component", "x"), velocity),
        temperature=(("tau", "x"), temperature * ones),
    )


def measured(amplitude, noise=NOISE, seed=0):
    """Cell averages of the wave by quadrature, with independent noise."""
    fine = np.cos(2 * np.pi * (np.arange(POINTS)[:, None] + np.linspace(-0.495, 0.495, 100)[None]) / POINTS)
    amplitude = np.reshape(amplitude, (-1, 1))
    run = shear_run(amplitude * (fine.mean(axis=1)[0]), 1 + amplitude**2 * fine.var(axis=1)[None] / 2)
    random = np.random.default_rng(seed)
    for name in ("density", "velocity", "temperature"):
        run[f"{name}_error"] = 0 * run[name] + noise
        run[name] = run[name] + noise * random.normal(size=run[name].shape)
    return run.assign_attrs(source="particles")


def test_the_solver_is_averaged_over_the_particles_cells():
    result = pba.compare(shear_run(1.0), measured(1.0, noise=0))
    for name in ("density", "velocity", "temperature"):
        assert abs(result[f"{name}_difference"]).max() < 1e-6


@pytest.mark.parametrize("amplitude", [0.0, 0.02])
def test_noise_alone_is_no_departure(amplitude):
    hydro = shear_run(amplitude)
    results = [pba.compare(hydro, measured(amplitude, seed=seed)) for seed in range(12)]
    assert all(np.isnan(result.attrs["parting_knudsen"]) for result in results)
    scores = np.array([result["velocity_zscore"] for result in results])
    assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * scores.size))


def test_the_parting_is_found_at_its_knudsen_number():
    result = pba.compare(shear_run(0.4), measured(0.4 * (1 + 0.008 * TAU)))
    error = NOISE * np.sqrt(2 / POINTS) / 0.4
    assert (abs(result["departure"] - 0.008 * TAU)[1:] < 4 * error).all()
    np.testing.assert_allclose(result["departure_error"][3:], error, rtol=0.1)
    assert result.attrs["parting_tau"] == pytest.approx(6.25, abs=4 * error / 0.008)
    assert result.attrs["parting_knudsen"] == pytest.approx(0.01 * np.exp(0.2 * result.attrs["parting_tau"]))
    assert (result["velocity_difference"][-1, 1, 0] > 0).item()


def test_runs_of_different_cases_are_refused():
    hydro, particles = shear_run(0.1), measured(0.1)
    for first, second, message in (
        (particles, hydro, "simulate first"),
        (hydro.assign_attrs(p=0.1), particles, "same p"),
        (hydro.isel(tau=slice(3)), particles, "same tau"),
        (hydro.isel(tau=0), particles.isel(tau=0), "keep their tau"),
        (hydro, particles.isel(x=slice(8)), "whole box"),
    ):
        with pytest.raises(ValueError, match=message):
            pba.compare(first, second)
    with pytest.warns(UserWarning, match="same fields"):
        pba.compare(hydro.assign_attrs(initial_fields="other"), particles)


CASE = """
gas = {model = "vhp", p = 0.1, dim = 3}
box = {lengths = [125.66], shape = [64]}
start = {kind = "mode", amplitude = 0.4}
time = {end = 2, every = 1}
particles = {particles = 6.4e4, realizations = 8}
"""


def test_the_command_compares_and_overwrites_nothing(tmp_path, capsys):
    case, out = tmp_path / "case.toml", tmp_path / "out"
    command = ["compare", str(case), "--out", str(out)]
    case.write_text(CASE.replace("6.4e4", "1e13"))
    assert main(command) == 1 and "needs about" in capsys.readouterr().err and not out.exists()
    case.write_text(CASE)
    assert main(command) == 0
    assert "agree within 5% up to tau = 2" in capsys.readouterr().out
    assert pba.load(out / "comparison.nc")["density_zscore"].shape == (3, 64)
    with Image.open(out / "comparison.png") as figure:
        assert len(figure.getcolors(10**6)) > 100
    assert main(command) == 1 and "--overwrite" in capsys.readouterr().err
    assert main([*command, "--resume"]) == 0
