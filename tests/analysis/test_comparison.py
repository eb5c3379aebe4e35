"""`compare` on made-up runs, whose differences are known."""

import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba
from pba_hydro.results.layout import case_of, skeleton

POINTS, NOISE = 32, 0.002
TAU = np.linspace(0, 10, 11)
X = 2 * np.pi * np.arange(POINTS) / POINTS
NAMES = ("density", "velocity", "temperature")
GAS, BOX = pba.Gas("maxwell", 0.05, 2), pba.Box([200 * np.pi], [POINTS])
MODE_NOISE = NOISE / np.sqrt(POINTS)  # the error of the size of one wave


def cosine(amplitude, mode=1):
    """With one amplitude for all frames, or one for each."""
    return lambda x: np.multiply.outer(amplitude + 0 * TAU, np.cos(mode * x))


NONE = cosine(0.0)


def smooth(density=NONE, shear=NONE, temperature=NONE, source="hydro", x=X):
    fields = 1 + density(x), np.stack([0 * shear(x), shear(x)], axis=1), 1 + temperature(x)
    if x is not X:
        return fields
    attrs = case_of(GAS, BOX, pba.Fields(*(field[0] for field in fields))) | {"source": source}
    dims = ("tau", "x"), ("tau", "component", "x"), ("tau", "x")
    variables = {name: (dims[index], fields[index]) for index, name in enumerate(NAMES)}
    return skeleton(GAS, BOX, TAU, attrs).assign(variables | {"steps": ("tau", np.arange(len(TAU)))})


def counted(noise=NOISE, seed=0, realizations=None, **waves):
    """Cell averages by quadrature, with white noise. Its variance is known, or else estimated."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    n, u, heat = smooth(**waves, x=X[:, None] + nodes * np.pi / POINTS)
    mass, momentum = n @ weights / 2, (n[:, None] * u) @ weights / 2
    energy, u = (n * ((u**2).sum(axis=1) + 2 * heat)) @ weights / 2, momentum / mass[:, None]
    run, random = smooth(**waves, source="particles"), np.random.default_rng(seed)
    for name, exact in zip(NAMES, (mass, u, (energy / mass - (u**2).sum(axis=1)) / 2), strict=True):
        count = realizations or 1
        draws = noise * np.sqrt(count) * random.normal(size=(count, *exact.shape))
        run[name] = run[name].copy(data=exact + draws.mean(axis=0))
        run[f"{name}_error"] = 0 * run[name] + noise
        if realizations:
            variance = np.fft.fft(draws, norm="forward").var(axis=0, ddof=1) / count
            run[f"{name}_covariance"] = run[name].copy(data=np.fft.ifft(variance, norm="forward").real)
    return run.assign_attrs(realizations=realizations or 8)


def compare(first, second, **options):
    """Made-up runs need not have one start."""
    return pba.compare(first, second.assign_attrs(initial_fields=first.attrs["initial_fields"]), **options)


ALL_FIELDS = {"density": cosine(0.2, 2), "shear": cosine(0.4), "temperature": cosine(0.3, 2)}


@pytest.mark.parametrize("order", [1, -1])
def test_a_smooth_run_is_averaged_over_the_particles_cells(order):
    found = compare(*[smooth(**ALL_FIELDS), counted(0, **ALL_FIELDS)][::order])
    for name in NAMES:
        assert abs(found[f"{name}_difference"]).max() < 1e-9
    assert found.attrs["verdict"] == "agree"


def test_each_field_is_measured_against_its_own_largest_size_so_far():
    swing = 0.01 * np.cos(np.pi * TAU / 4) * (1 + TAU / 10)  # through zero at tau = 2, 6 and 10
    first = smooth(cosine(swing, 2), cosine(0.4), cosine(0.1))
    second = smooth(cosine(swing + 1e-4 * TAU, 2), cosine(0.404), lambda x: 0.2 + cosine(0.1)(x), "kinetic")
    found = compare(first, second)
    np.testing.assert_allclose(found["density_departure"], 1e-4 * TAU / np.maximum.accumulate(abs(swing)))
    np.testing.assert_allclose(found["velocity_departure"], 0.01)
    assert not found["temperature_departure"].any()  # a box mean is no wave
    assert "20% in temperature" in found.attrs["summary"]
    assert not found["density_departure_error"].any() and "coverage" not in found
    assert found["density_difference"][-1, 0] == pytest.approx(1e-3)
    swapped = compare(second, first)
    np.testing.assert_allclose(swapped["velocity_departure"], 0.004 / 0.404)
    assert swapped["density_difference"][-1, 0] == pytest.approx(-1e-3)


def test_a_weak_field_that_parts_is_named_though_the_flow_hides_it_in_the_total():
    first = smooth(cosine(0.004, 2), cosine(0.4), cosine(0.004, 2))
    second = smooth(cosine(0.004 * (1 - 0.02 * TAU), 2), cosine(0.4), cosine(0.004 * (1 + 0.008 * TAU), 2))
    found = compare(first, second)
    assert found["departure"].max() < 0.01 and np.isnan(found.attrs["parting_tau"])
    assert (found.attrs["verdict"], found.attrs["parting_field"]) == ("part", "density")
    assert found.attrs["density_parting_tau"] == pytest.approx(2.5)
    assert found.attrs["temperature_parting_tau"] == pytest.approx(6.25)
    assert np.isnan(found.attrs["velocity_parting_tau"])
    assert found.attrs["density_parting_knudsen"] == pytest.approx(0.01 * np.exp(0.5), rel=1e-3)
    assert "density parts first" in found.attrs["summary"] and "agree" not in found.attrs["summary"]
    assert compare(first, second, tolerance=0.3).attrs["verdict"] == "agree"


def test_the_summary_leads_with_each_fields_largest_waves_and_not_with_their_first_stirrings():
    hump, decay = 1e-3 * np.exp(-((TAU - 8) ** 2) / 5), 0.4 * np.exp(-TAU / 20)
    excess = np.where(TAU < 2, 9.0, 0.23)
    first = smooth(cosine(hump, 2), cosine(decay), cosine(hump, 2))
    second = smooth(cosine(hump * (1 + excess), 2), cosine(decay - 0.004 * TAU), cosine(1.02 * hump, 2))
    assert compare(first, second).attrs["summary"].splitlines()[0] == (
        "Where its waves are largest, the density is off by 23% at tau = 8, the temperature by 2% at tau = 8 "
        "and the velocity by 0% at tau = 0. Later, the velocity is off by 10% at tau = 10."
    )


def test_the_summary_gives_no_figure_for_waves_that_are_lost_in_noise():
    waves = ALL_FIELDS | {"density": cosine(0.0005, 2)}
    lead = (
        compare(smooth(**waves), counted(**waves | {"shear": cosine(0.48)})).attrs["summary"].splitlines()[0]
    )
    assert "the velocity is off by 20% +- " in lead and "too noisy to tell for the density" in lead


def test_a_field_lost_in_noise_is_not_said_to_agree():
    waves = ALL_FIELDS | {"density": cosine(0.002, 2)}
    found = compare(smooth(**waves), counted(**waves))
    assert found.attrs["verdict"] == "too noisy to tell"
    assert "density: too noisy to tell" in found.attrs["summary"] and "agree" not in found.attrs["summary"]
    assert (found["agreement"].sel(field=["velocity", "temperature"]) == 1).all()
    assert compare(smooth(**waves), counted(1e-5, **waves)).attrs["verdict"] == "agree"


@pytest.mark.parametrize("extra", [cosine(0.02, 1), cosine(0.02, 9), lambda x: cosine(0.02)(5 * x**2)])
@pytest.mark.parametrize("noise", [0, NOISE])
def test_waves_that_only_the_second_run_has_count(extra, noise):
    waves = ALL_FIELDS | {"density": lambda x: ALL_FIELDS["density"](x) + extra(x)}
    exact, base = counted(0, **waves)["density"], counted(0, **ALL_FIELDS)["density"]
    expected = (exact - base).std("x") / base.std("x")
    found = compare(smooth(**ALL_FIELDS), counted(noise, **waves))
    assert (abs(found["density_departure"] - expected) <= 4 * found["density_departure_error"] + 1e-9).all()
    assert found["density_departure_error"].max() < 0.005


def test_a_field_without_waves_departs_only_if_the_second_run_has_some():
    late = cosine(0.01 * (TAU > 5))
    found = compare(smooth(shear=cosine(0.1)), smooth(late, cosine(0.1), cosine(1e-15)))
    np.testing.assert_array_equal(found["density_departure"], TAU > 5)
    assert not found["temperature_departure"].any() and found.attrs["parting_field"] == "density"
    assert found.attrs["density_parting_tau"] == 6  # nothing is interpolated from a frame without waves
    noisy = compare(smooth(), counted(density=late))
    np.testing.assert_array_equal(noisy["density_departure"], TAU > 5)
    np.testing.assert_array_equal(noisy["density_departure_error"], TAU <= 5)
    assert compare(smooth(), counted()).attrs["verdict"] == "too noisy to tell"
    assert compare(smooth(), smooth()).attrs["verdict"] == "agree"


@pytest.mark.parametrize("sources", ["smooth, particles", "particles, smooth", "particles, particles"])
def test_noise_biases_no_departure_and_sets_its_error(sources):
    """A difference of 8%, which the noise would raise by about half if it were left in."""
    departures, errors = [], []
    for seed in range(8):
        first, second = (
            smooth(cosine(size, 2))
            if source == "smooth"
            else counted(seed=2 * seed + side, realizations=4, density=cosine(size, 2))
            for side, (source, size) in enumerate(zip(sources.split(", "), (0.03, 0.0324), strict=True))
        )
        found = compare(first, second)
        departures.append(
            found["density_departure"] * np.maximum.accumulate(found["wave_size"][:, 0, 0].values)
        )
        errors.append(found["density_departure_error"])
        np.testing.assert_allclose(found["knudsen"], 0.02 * np.exp(0.2 * TAU), rtol=0.05)
    size = 0.03 * np.sinc(2 / POINTS) / np.sqrt(2)
    squares = (np.ravel(departures) / size) ** 2
    error = squares.std() / np.sqrt(squares.size)
    assert abs(squares.mean() - 0.08**2) < 3 * error and error < 0.08 * 0.08**2
    assert 0.8 < np.mean(errors) / np.sqrt(squares).std() < 2


@pytest.mark.parametrize(("amplitude", "realizations"), [(0.0, None), (0.02, None), (0.002, 2)])
def test_noise_alone_is_no_departure(amplitude, realizations):
    waves = {"shear": cosine(amplitude), "density": cosine(amplitude, 2)}
    solver, seeds = smooth(**waves), range(4 if realizations else 12)
    results = [compare(solver, counted(NOISE, seed, realizations, **waves)) for seed in seeds]
    assert {found.attrs["verdict"] for found in results} == {"too noisy to tell"}
    assert realizations or all(np.isnan(found.attrs["parting_knudsen"]) for found in results)
    scores = np.array([found["velocity_zscore"] for found in results])
    assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * scores.size))


@pytest.mark.parametrize("order", [1, -1])
def test_the_parting_of_all_fields_together_is_found_at_its_knudsen_number(order):
    found = compare(*[smooth(shear=cosine(0.4)), counted(shear=cosine(0.4 * (1 + 0.008 * TAU)))][::order])
    error = MODE_NOISE * np.sqrt(2) / 0.4
    assert (abs(found["departure"] - 0.008 * TAU)[1:] < 4 * error).all()
    np.testing.assert_allclose(found["departure_error"][3:], error, rtol=0.1)
    assert found.attrs["parting_tau"] == pytest.approx(6.25, abs=4 * error / 0.008)
    assert found.attrs["parting_knudsen"] == pytest.approx(0.01 * np.exp(0.2 * found.attrs["parting_tau"]))
    assert order * found["velocity_difference"][-1, 1, 0] > 0


def test_two_particle_runs_allow_for_the_temperature_of_few_particles():
    few, many = (
        counted(0).assign(
            temperature=lambda run, m=m: run["temperature"] * (1 - 1 / m),
            survivors=("tau", m * POINTS + 0 * TAU),
        )
        for m in (20, 200)
    )
    for first, second in ((few, many), (many, few), (smooth(), few), (few, smooth())):
        assert abs(compare(first, second)["temperature_difference"]).max() < 1e-12


FADING = {"density": cosine(0.2 * np.exp(-TAU / 5), 2), "shear": cosine(0.4 * np.exp(-TAU / 9))}


def taking_over(run, solver, frame):
    """`run` from tau = 4 on, as if it had been started from that `frame` of `solver`."""
    start = pba.Fields(*(solver[name][frame] for name in NAMES))
    later = run.isel(tau=slice(4, None))
    later["steps"] = later["steps"] - 4
    return later.assign_attrs(initial_fields=case_of(GAS, BOX, start)["initial_fields"])


def test_a_hand_over_is_compared_on_the_shared_times_without_a_warning():
    solver, drift = smooth(**FADING), 0.002 * np.maximum(TAU - 4, 0)
    kinetic = smooth(cosine(0.2 * np.exp(-TAU / 5) + drift, 2), FADING["shear"], source="kinetic")
    found = pba.compare(solver, taking_over(kinetic, solver, 4).drop_sel(tau=7))
    assert found["tau"].values.tolist() == [4, 5, 6, 8, 9, 10]
    np.testing.assert_allclose(found["density_departure"], 0.01 * (found["tau"] - 4), atol=1e-12)
    particles = taking_over(counted(**FADING), solver, 4)
    for first, second in (
        (particles, solver),
        (solver.sel(tau=slice(4, None)), particles),
        (solver, particles.sel(tau=slice(6, None))),
        (solver, particles.assign_attrs(initial_fields="a frame of another run of the solver")),
    ):
        assert pba.compare(first, second).attrs["parting_field"] == ""


def test_a_start_that_another_release_rounded_otherwise_is_the_same_start():
    older = {"initial_fields": "other", "pba_hydro_version": "1.0.0"}
    assert pba.compare(smooth(**FADING).assign_attrs(older), counted(**FADING)).attrs["parting_field"] == ""
    with pytest.warns(UserWarning, match="same fields"):
        pba.compare(smooth(**FADING | {"shear": cosine(0.3)}).assign_attrs(older), counted(**FADING))


def test_different_starts_warn():
    solver, other = smooth(**FADING), FADING | {"shear": cosine(0.3)}
    heated = counted(**FADING, temperature=lambda x: NONE(x) + 0.01)
    for second in (
        counted(**FADING).assign_attrs(initial_fields="other"),
        taking_over(counted(1.0, **FADING), solver, 5),  # the wrong frame, however great the noise
        taking_over(smooth(**other), smooth(**other), 4),
        taking_over(counted(**other), smooth(**other), 4),
        taking_over(heated, heated, 4),
    ):
        with pytest.warns(UserWarning, match="same fields"):
            pba.compare(solver, second)


def test_runs_of_different_cases_are_refused():
    solver, particles = smooth(**FADING), counted(**FADING)
    for first, second, message in (
        (solver.assign_attrs(model="vhp"), particles, "same model"),
        (solver.isel(tau=slice(3)), particles, "same tau"),
        (solver.isel(tau=slice(3)), particles.isel(tau=slice(5, None)), "share some tau"),
        (solver.assign_attrs(xi_n=2.1).drop_vars("t"), particles, "same t at"),
        (solver, particles.isel(x=slice(8)), "whole box"),
        (solver.assign(density=solver["density"].where(solver["x"] > 0)), particles, "finite fields"),
    ):
        with pytest.raises(ValueError, match=message):
            pba.compare(first, second)


def test_a_comparison_survives_its_file(tmp_path):
    found = compare(smooth(**ALL_FIELDS), counted(**ALL_FIELDS))
    found.to_netcdf(tmp_path / "found.nc", engine="h5netcdf")
    loaded = pba.load(tmp_path / "found.nc")
    xr.testing.assert_equal(loaded, found)
    assert loaded.attrs["summary"] == found.attrs["summary"] and loaded.attrs["parting_field"] == ""


def test_cells_with_hardly_a_particle_are_too_noisy_to_tell():
    gas, box = pba.Gas("vhp", 0.1, 2), pba.Box([200.0], [16])
    case = gas, box, pba.initial.mode(gas, box, 0.1), [0, 1, 2]
    with pytest.warns(pba.ResolutionWarning):
        particles = pba.simulate_particles(*case, particles=4, realizations=2)
    assert pba.compare(pba.simulate(*case), particles).attrs["verdict"] == "too noisy to tell"
