"""`simulate_particles` against kinetic theory and the solver, its errors, warnings and refusals."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba
from dsmc.models import MODELS
from pba_hydro.analysis.particle_validity import rough_viscosity

PARTICLES = 64_000


def uniform(gas, box):
    return pba.Fields(np.ones(box.shape), np.zeros((gas.dim, *box.shape)), np.ones(box.shape))


@pytest.mark.parametrize("number", [0, 1])
def test_hard_disks_follow_molecular_dynamics(data, number):
    case = json.loads((data / "disks.json").read_text())[number]
    gas, box = pba.Gas("hard_spheres", case["p"], 2), pba.Box([case["length"]], [16])
    start, tau = pba.initial.mode(gas, box, 0.3), pba.cooling(gas).tau(case["t"][:5])
    run = pba.simulate_particles(gas, box, start, tau, particles=PARTICLES, maxwellian=True)
    run = pba.unscaled(run).sel(component=1)
    density = run["density"].mean("x")
    wave = 2 * np.fft.rfft(run["density"] * run["velocity"] / density, norm="forward")[:, 1].real
    np.testing.assert_allclose(density, case["density"][:5], rtol=0.01)
    np.testing.assert_allclose(wave / np.sinc(1 / 16), case["wave"][:5], atol=0.01)


def test_hard_disks_start_in_their_cooling_state_and_stay_there():
    """From a Maxwellian the density would be 4% lower. The kurtosis is the C program's, 0.109 ± 0.005."""
    gas, box = pba.Gas("hard_spheres", 1.0, 2), pba.Box([10.0], [1])
    run = pba.simulate_particles(gas, box, uniform(gas, box), [0, 1.2], particles=PARTICLES, sample=500_000)
    for name in ("density", "temperature"):
        assert abs(run[name][-1] - 1) < 4 * run[f"{name}_error"][-1] < 0.025
    square = (run["sample_velocity"][0] ** 2).sum("component")
    assert (square**2).mean() / (2 * square.mean() ** 2) - 1 == pytest.approx(0.109, abs=0.015)


def recorded_run(**case):
    with warnings.catch_warnings(record=True, action="always") as caught:
        run = pba.simulate_particles(**case | {"box": pba.Box([case["box"]], [4])})
    labels = [name for name in run if name.startswith("run_")]
    return run.drop_vars(labels), [str(warning.message).split(" ", 4)[-1] for warning in caught]


def test_a_later_start_is_the_run_of_a_smaller_box_warnings_included(small_case):
    shrunk = float(pba.cooling(small_case["gas"]).density(40.0))
    early, warned = recorded_run(**small_case | {"box": 300.0, "tau": [0, 1, 2]})
    late, warned_late = recorded_run(**small_case | {"box": 300 / shrunk, "tau": [40, 41, 42]})
    assert warned_late == warned and len(warned) == 2
    for name in early:
        np.testing.assert_allclose(late[name], early[name], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("eta", [0.0, 50.0])
def test_no_transport_coefficient_enters_a_run_or_its_warnings(small_case, eta):
    case = small_case | {"box": 300.0, "tau": [0, 1, 2]}
    run, warned = recorded_run(**case)
    other, other_warned = recorded_run(
        **case | {"gas": case["gas"].with_coefficients(eta=eta, kappa=0, a2=3)}
    )
    xr.testing.assert_equal(other, run)
    assert other_warned == warned


@pytest.mark.parametrize(("model", "tolerance"), [("maxwell", 1e-12), ("vhp", 1e-12), ("hard_spheres", 0.15)])
def test_the_viscosity_behind_the_warnings_is_that_of_the_theory(model, tolerance):
    for p, dim in ((0.0, 2), (0.3, 3), (1.0, 2), (1.0, 3)):
        eta = float(pba.Gas(model, p, dim).coefficients.eta)
        assert rough_viscosity(MODELS[model], p, dim) == pytest.approx(eta / 2, rel=tolerance)


def assert_agrees_with_the_solver(*problem, **sizes):
    result = pba.compare(pba.simulate(*problem), pba.simulate_particles(*problem, **sizes))
    assert (result["departure"] + 2 * result["departure_error"] < 0.05).all()
    assert np.isnan(result.attrs["parting_tau"])
    count = (result.sizes["component"] + 2) * result["density_zscore"].size
    assert abs(result["coverage"].mean() - 0.683) < 4 * np.sqrt(0.683 * 0.317 / count)


def test_a_nonlinear_slab_agrees_with_the_solver_from_a_later_start(data):
    slab = np.load(data / "slab3d.npz")
    gas, box = pba.Gas("vhp", float(slab["p"]), 3), pba.Box(slab["lengths"], [64])
    start = pba.Fields(slab["density"][1], slab["velocity"][1], slab["temperature"][1])
    assert_agrees_with_the_solver(gas, box, start, [10, 12, 16], particles=PARTICLES)


def test_vortices_agree_with_the_solver():
    gas, box = pba.Gas("vhp", 0.1, 2), pba.Box([50, 40], [20, 18])
    start = pba.initial.taylor_green(gas, box, 0.4)
    with pytest.warns(pba.KnudsenWarning):  # the last frame is just past the cautious limit
        assert_agrees_with_the_solver(gas, box, start, [0, 2, 4], particles=150_000, realizations=4)


def test_one_standard_error_covers_68_percent_after_a_refill(small_case):
    gas, box = small_case["gas"], small_case["box"]
    case = small_case | {"fields": uniform(gas, box), "tau": [0, 3]}
    runs = xr.concat([pba.simulate_particles(**case | {"seed": seed}) for seed in range(60)], "seed")
    for name, exact in (("density", 1), ("velocity", 0), ("temperature", 1)):
        shares = (abs(runs[name] - exact) <= runs[f"{name}_error"]).values.reshape(60, -1).mean(axis=1)
        assert abs(shares.mean() - 0.683) < 4 * shares.std(ddof=1) / np.sqrt(60) < 0.1


def test_a_seed_repeats_and_realizations_differ(small_case, small_run):
    xr.testing.assert_identical(pba.simulate_particles(**small_case), small_run)
    other = pba.simulate_particles(**small_case | {"seed": 7 + 2**32})
    assert (other["velocity"] != small_run["velocity"]).all() and (small_run["velocity_error"] > 0).all()


def test_the_layout_is_the_solvers_and_the_tallies_add_up(small_run):
    assert small_run["velocity"].dims == small_run["velocity_error"].dims == ("tau", "component", "x")
    assert small_run["x"].values.tolist() == [0, 0.5, 1, 1.5]
    last = small_run.isel(tau=-1)
    assert last["attempts"] > last["collisions"] > 1000 > last["exceeded"] >= 0
    assert (small_run["survivors"] > 1000).all() and not small_run["failed"].any()


def test_each_option_changes_the_run(small_case, small_run):
    def last(name, **option):
        return pba.simulate_particles(**small_case | {"tau": [0, 1, 2, 3]}, **option)[name][-1]

    assert last("survivors", refill=False) < 1000
    assert last("steps", time_step=0.01) > 3 * small_run["steps"][3]
    assert last("cell_width", cell_size=0.01) < 0.8 * small_run["cell_width"][3]


def test_a_gas_that_dies_out_gives_no_nan(small_case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = pba.simulate_particles(**small_case | {"tau": [0, 20, 60]}, refill=False)
    assert any("an empty cell reads 0" in str(warning.message) for warning in caught)
    assert run["survivors"][-1] == 0 and all(np.isfinite(values).all() for values in run.values())


@pytest.mark.parametrize(("p", "message"), [(0.0, "to the viscosity"), (1.0, "correlations may have raised")])
def test_too_few_particles_for_the_box_give_a_warning(small_case, p, message):
    gas, box = pba.Gas("vhp", p, 2), pba.Box([200.0], [4])
    fields = uniform(gas, box) if p else small_case["fields"]
    with pytest.warns(pba.ResolutionWarning, match=message) as caught:
        pba.simulate_particles(**small_case | {"gas": gas, "box": box, "fields": fields, "tau": [0, 1, 2]})
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"particles": 1e13}, MemoryError, r"1e\+13 particles needs about .* TB"),
        ({"realizations": 10**12}, MemoryError, "needs about"),
        ({"particles": 0}, ValueError, "particles must be"),
        ({"particles": 10.5}, ValueError, "particles must be"),
        ({"realizations": 0}, ValueError, "realizations must be"),
        ({"seed": -1}, ValueError, "seed must be"),
        ({"time_step": 0}, ValueError, "time_step must be"),
        ({"cell_size": np.nan}, ValueError, "cell_size must be"),
        ({"sample": 2001}, ValueError, "sample must be a whole number from 0 to 2000"),
        ({"maxwellian": "yes"}, ValueError, "maxwellian must be"),
        ({"refill": "no"}, ValueError, "refill must be"),
        ({"tau": [0, 2, 1]}, ValueError, "tau must be sorted"),
        ({"tau": [0, 1e4]}, ValueError, "tau must end before"),
        ({"box": pba.Box([2.0], [4], frozen=True)}, ValueError, "must not be frozen"),
        ({"box": pba.Box([2.0], [5])}, ValueError, "density must have the shape"),
    ],
)
def test_bad_input_is_refused_by_name(small_case, change, error, message):
    with pytest.raises(error, match=message):
        pba.simulate_particles(**small_case | change)
