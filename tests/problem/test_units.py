import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba


def test_the_papers_example():
    units, gas = pba.Units(dim=2, density=0.005, diameter=1.0), pba.Gas("vhp", 0.1, 2)
    side = units.side(1e5)
    assert pba.transient(gas, side).density == pytest.approx(0.609, abs=5e-4)
    assert units.particles(pba.Box((side, side), (8, 8))) == pytest.approx(1e5)


def test_argon_collides_as_often_as_textbook_hard_spheres_do():
    n, sigma, kT, m = 1e22, 3.66e-10, 3.77e-21, 6.63e-26
    units = pba.Units(dim=3, density=n, diameter=sigma, temperature=kT, mass=m)
    frequency = 4 * n * sigma**2 * np.sqrt(np.pi * kT / m)
    assert 2.5 / units.time == pytest.approx(frequency)  # 2 xi_n of elastic spheres
    assert units.length / units.time == pytest.approx(np.sqrt(kT / m))
    assert "diameter=3.66e-10" in repr(units) and "speed=238.4" in repr(units)


def test_fields_come_in_from_the_laboratory_with_their_coordinates():
    units, box = pba.Units(2, 0.01, 0.5, temperature=8.0, mass=2.0), pba.Box(30.0, 6)
    x = (np.arange(6) + 0.5) * 5 * units.length
    wave = xr.DataArray(np.cos(2 * np.pi * x / (30 * units.length)), {"x": x})
    fields = pba.initial.resample(units.fields(0.01 + 0.001 * wave, [0 * wave, wave], np.full(6, 16)), box)
    expected = np.cos(2 * np.pi * np.arange(6) / 6)
    np.testing.assert_allclose(fields.density, 1 + 0.1 * expected)
    np.testing.assert_allclose(fields.velocity[1], expected / 2)
    np.testing.assert_allclose(fields.temperature, 2)


def test_a_fill_value_is_not_scaled_into_a_plausible_one():
    units, density, flow = pba.Units(3, 1e22, 3.66e-10), np.full(4, 1e22), np.zeros((3, 4))
    with pytest.raises(ValueError, match=r"density .* fill value 9.96921e\+36"):
        units.fields([1e22, 9.96921e36], flow, 1)
    flow[1, 3] = np.float32(-999.9)
    with pytest.raises(ValueError, match=r"velocity .* fill value -999.9"):
        units.fields(density, xr.DataArray(flow, attrs={"missing_value": -999.9}), 1)


def test_bad_units_are_named_and_a_dense_gas_warns():
    with pytest.raises(ValueError, match="mass must be a positive"):
        pba.Units(3, 0.01, 1, mass=0)
    with pytest.raises(ValueError, match="Box of 3 axes"):
        pba.Units(3, 0.01, 1).particles(pba.Box(10, 4))
    with pytest.warns(UserWarning, match="fill 0.262 of the space"):
        pba.Units(3, 0.5, 1)
