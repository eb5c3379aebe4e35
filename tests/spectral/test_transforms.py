import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import pba_hydro as pba
from pba_hydro.spectral.transforms import Grid


@settings(max_examples=20)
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
