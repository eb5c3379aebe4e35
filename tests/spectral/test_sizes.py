import numpy as np
import pytest
from scipy.fft import next_fast_len

import pba_hydro as pba
from pba_hydro.runs import marching
from pba_hydro.spectral.sizes import faster_shape


def test_only_sizes_with_a_large_prime_factor_are_raised():
    assert faster_shape((1, 256, 266)) == (1, 256, 266)
    slow = (23, 257, 262, 1021)
    assert faster_shape(slow) == tuple(next_fast_len(size, real=True) for size in slow)


def test_a_long_run_on_a_slow_size_names_the_next_fast_one(monkeypatch, quick_compilation):
    gas, box = pba.Gas("vhp", 0.1, 2), pba.Box([2000.0], [23])
    start = pba.initial.mode(gas, box, 0.01)
    short = pba.simulate(gas, box, start, [0, 5])
    monkeypatch.setattr(marching, "LONG_RUN", 100)
    with pytest.warns(UserWarning, match=r"next fast shape is \(24,\)"):
        np.testing.assert_array_equal(pba.simulate(gas, box, start, [0, 5]).velocity, short.velocity)
