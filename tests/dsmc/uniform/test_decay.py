"""Against the closed forms of Phys. Rev. E 72, 021105, and an event-by-event simulation of hard spheres."""

import dataclasses
import math

import numpy as np
import pytest

import dsmc

PARTICLES = 130_000


def assert_mean(samples, expected, largest_error):
    """Within 4.5 standard errors, which must themselves be small enough for that to mean something."""
    error = samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), 4.5 * error + 1e-6)
    np.testing.assert_array_less(error, largest_error)


def groups(run, size):
    arrays = {name: value for name, value in vars(run).items() if isinstance(value, np.ndarray)}
    for start in range(0, len(run.time), size):
        yield dataclasses.replace(run, **{name: x[start : start + size] for name, x in arrays.items()})


def shell(count, dim):
    velocities = np.random.default_rng(3).normal(size=(count, dim))
    return velocities * math.sqrt(dim) / np.linalg.norm(velocities, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("model", "dim", "p"),
    [("vhp", 2, 0.1), ("vhp", 2, 0.5), ("vhp", 2, 1), ("vhp", 3, 0.7), ("maxwell", 3, 0.4)],
)
def test_the_history_and_the_exponents_follow_the_closed_form(model, dim, p):
    run = dsmc.homogeneous(model, p, dim, PARTICLES, realizations=24, final_density=0.03)
    xi_n, xi_T = ((dim + 2) / 2, 0) if model == "maxwell" else (2 * dim / (dim + 4), 2 / (dim + 4))
    gamma_n, clock = xi_n / (xi_n + xi_T / 2), 1 + p * (2 * xi_n + xi_T) * run.time
    assert_mean(run.density * clock**gamma_n, 1, 0.005)
    assert_mean(run.temperature * clock ** (2 - 2 * gamma_n), 1, 0.005)
    # In a Maxwellian sample of N, a2 has the variance 8/(d (d + 2) N).
    noise = np.sqrt(8 / (dim * (dim + 2) * run.survivors.sum(axis=0)))
    np.testing.assert_array_less(np.abs(run.kurtosis.mean(axis=0)), 4 * noise)
    found = run.exponents()
    assert abs(found.gamma_n - gamma_n) < 4 * found.gamma_n_error < 1.6e-3
    assert abs(found.gamma_v - (1 - gamma_n)) < 4 * found.gamma_v_error < 1.6e-3
    assert_mean(p * run.collisions - (PARTICLES - run.survivors[:, -1]) / 2, 0, 80)
    assert (run.attempts > run.collisions).all()
    assert run.bound_violations.sum() < 3e-4 * run.collisions.sum()


def test_samples_fall_ten_to_a_decade_and_reach_the_end():
    run = dsmc.homogeneous("vhp", 0.3, 2, PARTICLES, realizations=2, final_density=0.02)
    assert run.time.shape == run.density.shape == run.temperature.shape == run.kurtosis.shape == (2, 17)
    np.testing.assert_allclose(run.density, [[*10 ** (-np.arange(16) / 10), 0.02]] * 2, rtol=0.05)
    assert (run.density[:, -1] <= 0.02).all()
    assert (run.status == "finished").all()


@pytest.mark.parametrize(("dim", "p", "gamma_n", "a2"), [(2, 0.5, 0.8801, 0.05), (3, 0.5, 0.9183, 0.0275)])
def test_hard_spheres_match_the_event_by_event_simulation(dim, p, gamma_n, a2):
    run = dsmc.homogeneous("hard_spheres", p, dim, PARTICLES, 8, final_density=1e-5, refill=True)
    found = run.exponents()
    assert abs(found.gamma_n - gamma_n) < 4 * math.hypot(found.gamma_n_error, 1e-4) < 1.5e-3
    late = run.kurtosis[:, 30:].mean(axis=1)
    assert abs(late.mean() - a2) < 4 * math.hypot(late.std(ddof=1) / math.sqrt(8), 6e-4) < 0.008


def test_a_slow_transient_is_extrapolated():
    found = dsmc.homogeneous("hard_spheres", 1, 3, PARTICLES, 48, final_density=0.02).exponents()
    assert abs(found.gamma_n - 0.909) < 3 * math.hypot(found.gamma_n_error, 1e-3)
    assert found.gamma_n_error < 0.004 and found.extrapolation < -0.003


def test_the_errors_cover_two_thirds_of_repeated_runs():
    run = dsmc.homogeneous("vhp", 0.5, 2, 3000, realizations=800, final_density=0.1)
    for size in (1, 4):
        found = [group.exponents() for group in groups(run, size)]
        covered = np.mean([abs(each.gamma_n - 0.8) < each.gamma_n_error for each in found])
        assert abs(covered - 0.683) < 3 * math.sqrt(0.683 * 0.317 / len(found))


def test_refilling_follows_many_decades():
    run = dsmc.homogeneous("vhp", 0.5, 2, 20_000, 12, final_density=1e-8, refill=True)
    assert run.survivors.min() > 7000
    assert_mean(run.density * (1 + 5 / 6 * run.time) ** 0.8, 1, 0.015)
    found = run.exponents()
    assert abs(found.gamma_n - 0.8) < 4 * found.gamma_n_error < 2e-3
    assert run.exponents(below=1e-6).gamma_n_error > found.gamma_n_error


def test_refilling_warns_when_duplicates_never_scatter():
    with pytest.warns(RuntimeWarning, match="copies of fewer than about 300 independent"):
        run = dsmc.homogeneous("vhp", 1, 2, 20_000, 4, final_density=1e-6, refill=True)
    found = run.exponents()
    assert abs(found.gamma_n - 0.8) < 4 * found.gamma_n_error < 0.01


def test_the_kurtosis_of_maxwell_particles_relaxes_at_its_exact_rate():
    run = dsmc.homogeneous("maxwell", 0, 3, realizations=16, velocities=2 * shell(PARTICLES, 3), final_time=1)
    np.testing.assert_allclose(run.time, [np.arange(11) / 10] * 16, atol=1e-5)
    np.testing.assert_allclose(run.temperature, 4, rtol=1e-4)
    assert (run.density == 1).all()
    # The rate is 2 (d − 1)/d · √T.
    assert_mean(run.kurtosis - run.kurtosis[:, :1] * np.exp(-8 / 3 * run.time), 0, 0.001)


def test_the_exponents_forget_a_start_that_is_not_maxwellian():
    run = dsmc.homogeneous("vhp", 0.3, 2, velocities=shell(PARTICLES, 2), final_density=1e-4, refill=True)
    assert run.kurtosis[0, 0] == pytest.approx(-0.5, abs=1e-3)
    found = run.exponents()
    assert abs(found.gamma_n - 0.8) < 4 * found.gamma_n_error < 3e-3


def test_a_smaller_step_takes_more_steps_to_the_same_result():
    coarse, fine = (dsmc.homogeneous("vhp", 0.5, 2, PARTICLES, 16, 0.1, step_size=size) for size in (1, 0.5))
    assert fine.steps.mean() > 1.7 * coarse.steps.mean()
    assert fine.bound_violations.sum() < coarse.bound_violations.sum() / 10
    assert_mean(fine.density * (1 + 5 / 6 * fine.time) ** 0.8, 1, 0.004)


@pytest.mark.parametrize("particles", [2, 3, 21, 200])
def test_the_collision_rate_is_right_for_few_particles(particles):
    run = dsmc.homogeneous("vhp", 0, 2, particles, 16, final_time=30, dtype="float64")
    np.testing.assert_allclose(run.temperature, 1, rtol=1e-12)
    assert_mean(run.collisions / (particles * run.time[:, -1]), 2 / 3, 0.06 / math.sqrt(particles))
