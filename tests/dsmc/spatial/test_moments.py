"""From fields to particles, and back."""

import jax
import numpy as np

from dsmc.spatial.moments import cell_sums, estimate
from dsmc.spatial.sampling import Speeds, sample, source_from_fields

COUNT = 400_000
KEY = np.array([3, 4], np.uint32)


def test_particles_have_the_fourier_modes_of_coarse_fields_and_the_given_speeds():
    x, y, z = np.meshgrid(*(2 * np.pi * np.arange(size) / size for size in (4, 5, 3)), indexing="ij")
    density, velocity = 1 + 0.5 * np.cos(x), np.stack([np.sin(2 * y), 0 * x + 3, 0 * x])
    # Speeds spread evenly up to 3 have ⟨c²⟩ = 3, and each component has the fourth moment 81/25.
    source = source_from_fields(density, velocity, 2 + np.cos(z), Speeds(np.array([0, 3]), np.array([0, 1])))
    particles = jax.jit(sample, static_argnums=2)(KEY, source, COUNT).particles
    x, y, z = (2 * np.pi * np.asarray(along) / 2**32 for along in particles.position)
    u, v, w = np.asarray(particles.velocity).T
    for values, expected in (
        (np.cos(x), 0.25),
        (np.sin(x), 0),
        (u * np.sin(2 * y), 0.5),
        (v, 3),
        (w**2, 2),
        (w**2 * np.cos(z), 0.5),
        (w**4, 81 / 25 * 4.5),
    ):
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(COUNT)


def test_rough_fields_fill_cells_centred_on_the_grid_points():
    density = np.array([1, 1e-3, 1e-3, 5, 1e-3])
    source = source_from_fields(density, np.zeros((2, 5)), np.ones(5))
    state = jax.jit(sample, static_argnums=2)(KEY, source, COUNT)
    counts = jax.jit(cell_sums, static_argnums=2)(state, np.ones(1), (5,))[0]
    expected = COUNT * density / density.sum()
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_moments_are_averaged_before_velocity_and_temperature_are_formed():
    # One cell in two realizations: 10 particles at v = (1, 0), and 60 of half the weight at (−1, 0).
    sums = np.array([[10, 10, 0, 10], [60, -60, 0, 60]], float)[..., np.newaxis]
    np.testing.assert_allclose(estimate(sums, np.array([0.1, 0.05])).fields[:, 0], [2, -0.5, 0, 0.375])


def test_one_realization_gets_the_errors_of_counting():
    velocity = np.random.default_rng(0).normal(size=(2, 2000, 50)) * 2
    sums = np.stack([np.full(2000, 50.0), *velocity.sum(axis=2), (velocity**2).sum(axis=(0, 2))])
    result = estimate(sums[np.newaxis], np.array([1e-5]))
    np.testing.assert_allclose(result.error[0], 50**-0.5)
    np.testing.assert_allclose(
        result.error[1:].mean(axis=1), result.fields[1:].std(axis=1), rtol=4 / 4000**0.5
    )
