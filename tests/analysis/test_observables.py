import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pba_hydro as pba

GAS = pba.Gas("vhp", 0.1, 2)
BOX = pba.Box((400.0, 300.0), (24, 15))
X, Y = np.array(BOX.coordinates)
KX, KY = 2 * np.pi / 400, 2 * np.pi / 300
ONES = np.ones(BOX.shape)
SCALARS = ("shear_energy", "compressive_energy", "density_contrast", "knudsen", "local_knudsen")
SCALARS += ("temperature_contrast", "longitudinal_knudsen")
STRETCH = np.exp(2 * 0.1 * (2 / 3) * 5)  # at tau = 5


def test_waves_of_known_size_and_place():
    velocity = [0.3 * np.sin(2 * KX * X) + 0.5, 0.4 * np.cos(KX * X)]
    found = pba.observables(GAS, BOX, pba.Fields(2 + 0.2 * np.cos(3 * KY * Y), velocity, ONES), 5.0)
    np.testing.assert_allclose(found.mean_velocity, [0.5, 0], atol=1e-15)
    assert found.density_contrast == pytest.approx(0.1 / 2**0.5)
    np.testing.assert_allclose(found.k[:4], KX * np.arange(1, 5))
    np.testing.assert_allclose(found.shear_spectrum[:4], [0.04, 0, 0, 0], atol=1e-15)
    np.testing.assert_allclose(found.compressive_spectrum[:4], [0, 0.0225, 0, 0], atol=1e-15)
    np.testing.assert_allclose(found.density_spectrum[:4], [0, 0, 0, 0.02], atol=1e-15)
    assert (found.shear_energy, found.compressive_energy) == pytest.approx((0.04, 0.0225))
    k = np.sqrt(np.average([KX**2, 4 * KX**2, 9 * KY**2], weights=[0.16, 0.09, 0.04]))
    assert found.knudsen == pytest.approx(k * STRETCH / 2)
    k = np.sqrt(np.average([0, 4 * KX**2, 9 * KY**2], weights=[0.16, 0.09, 0.04]))
    assert found.longitudinal_knudsen == pytest.approx(k * STRETCH / 2)
    assert "density_contrast=0.0707107" in repr(found)


def test_the_temperature_contrast_is_the_standard_deviation_over_the_mean():
    fields = pba.Fields(ONES, [0 * X, 0 * X], 3 + 0.6 * np.cos(KX * X))
    assert pba.observables(GAS, BOX, fields, 5.0).temperature_contrast == pytest.approx(0.2 / 2**0.5)


WAVE = np.exp(0.5 * np.sin(KY * Y))
SLOPE = 0.5 * KY * np.abs(np.cos(KY * Y))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ((WAVE, [0 * X, 0 * X], ONES), (SLOPE / WAVE).max()),
        ((2 * ONES, [0 * X, 0 * X], WAVE), SLOPE.max() / 2),
        ((2 * ONES, [np.sin(KY * Y), np.sin(KX * X)], 9 * ONES), np.hypot(KX, KY) / 6),
    ],
)
def test_the_local_knudsen_number_is_the_steepest_gradient_in_local_mean_free_paths(fields, expected):
    frozen = pba.Box(BOX.lengths, BOX.shape, frozen=True)
    assert pba.observables(GAS, BOX, pba.Fields(*fields), 5).local_knudsen == pytest.approx(
        expected * STRETCH
    )
    assert pba.observables(GAS, frozen, pba.Fields(*fields), 5).local_knudsen == pytest.approx(expected)


NOISE = jax.tree.map(np.asarray, pba.initial.noise(GAS, BOX, 0.5))


def measured(inputs):
    tau, length, amplitude = inputs
    fields = pba.Fields(1 + amplitude * (NOISE.density - 1), amplitude * NOISE.velocity, 1 + amplitude * WAVE)
    found = pba.observables(GAS, pba.Box((length, 300.0), BOX.shape), fields, tau)
    return jnp.stack([*(getattr(found, name) for name in SCALARS), *found.shear_spectrum[:4]])


def test_traced_values_and_derivatives_agree_with_plain_ones_and_are_finite_when_uniform(quick_compilation):
    points = np.array([[5.0, 400.0, 0.2], [5.0, 400.0, 0.0]])
    values, slopes = jax.jit(jax.vmap(lambda point: (measured(point), jax.jacrev(measured)(point))))(points)
    np.testing.assert_allclose(values, [measured(point) for point in points], rtol=1e-12)
    differences = [
        (measured(points[0] + step) - measured(points[0] - step)) / 2e-6 for step in np.diag(1e-6 * points[0])
    ]
    np.testing.assert_allclose(slopes[0] * points[:1], np.transpose(differences), rtol=1e-6, atol=1e-10)
    assert np.isfinite(slopes[1]).all()


def test_many_frames_under_jit_in_a_known_box_have_all_their_shells(quick_compilation):
    starts = [pba.initial.noise(GAS, BOX, seed=seed) for seed in (0, 1)]
    frames = jax.tree.map(lambda *arrays: np.stack(arrays), *starts)
    together = jax.jit(lambda frames: pba.observables(GAS, BOX, frames, [0, 5]))(frames)
    alone = pba.observables(GAS, BOX, starts[1], 5)
    for name in (*SCALARS, "temperature_spectrum", "mean_velocity"):
        np.testing.assert_allclose(getattr(together, name)[1], getattr(alone, name), atol=1e-15)
    with pytest.raises(ValueError, match=r"density must have the shape .* for each tau"):
        pba.observables(GAS, BOX, frames, [0, 5, 10])
