import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pba_hydro as pba
from pba_hydro.spectral.grid import Grid
from pba_hydro.spectral.transforms import Pair

pytestmark = pytest.mark.usefixtures("quick_compilation")


@settings(max_examples=10)
@given(st.lists(st.integers(1, 13), min_size=1, max_size=3), st.integers(0, 100))
def test_a_round_trip_keeps_exactly_the_modes_below_a_third(shape, seed):
    values = np.random.default_rng(seed).normal(size=(3, *shape))
    numbers = np.meshgrid(*[np.fft.fftfreq(size, 1 / size).round() for size in shape], indexing="ij")
    kept = np.all([3 * abs(m) < size for m, size in zip(numbers, shape, strict=True)], axis=0)
    expected = np.array([np.fft.ifftn(np.fft.fftn(field) * kept).real for field in values])

    @jax.jit
    def round_trip(grid):
        modes = grid.to_modes(values)
        return grid.to_values(modes), grid.power(modes).sum()

    returned, variance = round_trip(Grid(pba.Box([1.0] * len(shape), shape)))
    np.testing.assert_allclose(returned, expected, atol=1e-13)
    np.testing.assert_allclose(variance, sum(field.var() for field in expected), atol=1e-13)


@pytest.mark.parametrize(
    ("shape", "strip_points"), [((9,), 4), ((12, 10), 40), ((11, 10), 30), ((7, 8, 9), 1)]
)
def test_products_with_derivatives_are_right_in_strips_and_in_separate_stacks(shape, strip_points):
    box = pba.Box([2.0, 3.0, 5.0][: len(shape)], shape)
    k = 2 * np.pi / np.asarray(box.lengths)
    phase = np.tensordot(k, np.array(box.coordinates), 1)

    def product(values, others, gradient):
        slope = sum((axis + 1) * stacks[1] for axis, stacks in enumerate(gradient))
        return [values[0] * slope + others], values[1].max()[None]

    @jax.jit
    def evaluated(grid):
        a, b, c = grid.to_modes(np.array([np.cos(phase), 2 + np.sin(phase), np.sin(2 * phase)]))[:, None]
        (modes,), maxima = grid.pointwise(product, [a, b], c, 0.5, strip_points)
        return grid.to_values(modes)[0], maxima[0]

    values, maximum = evaluated(Grid(box))
    slope = 0.5 * k @ np.arange(1, len(shape) + 1)
    np.testing.assert_allclose(values, slope * np.cos(phase) ** 2 + np.sin(2 * phase), atol=1e-13)
    np.testing.assert_allclose(maximum, 2 + np.sin(phase).max())


@pytest.mark.parametrize(("shape", "strip_points"), [((9,), 9), ((12, 10), 40), ((7, 8, 9), 1), ((4, 2), 8)])
def test_a_pair_gives_the_values_and_derivatives_of_its_two_stacks(shape, strip_points):
    def apart(values, others, gradient):
        return [part for stacks in (values, others, *gradient) for part in stacks], values[0].max()[None]

    def together(values, others, gradient):
        values, others, *gradient = ([both.real, both.imag] for both in (values, others, *gradient))
        return apart(values, others, gradient)

    @jax.jit
    def both_ways(grid):
        a, b, c, d = grid.to_modes(np.random.default_rng(0).normal(size=(4, 2, *shape)))
        return (
            grid.pointwise(together, Pair(a, b), Pair(c, d), 0.5, strip_points)[0],
            grid.pointwise(apart, [a, b], [c, d], 0.5, 1000)[0],
        )

    paired, expected = both_ways(Grid(pba.Box([2.0, 3.0, 5.0][: len(shape)], shape)))
    np.testing.assert_allclose(paired, expected, atol=1e-13)
