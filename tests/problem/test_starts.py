import json

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import pba_hydro as pba
from pba_hydro.harness.checkpoints import fingerprint

GAS = pba.Gas("vhp", 0.1, 2)
BOX = pba.Box((400.0, 300.0), (12, 10))
NAMES = ("density", "velocity", "temperature")


def assert_same(one, other, atol=0):
    for name in NAMES:
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=0, atol=atol)


def as_dataset(fields):
    dims = {"density": ("x", "y"), "velocity": ("component", "x", "y"), "temperature": ("x", "y")}
    return xr.Dataset({name: (dims[name], np.asarray(getattr(fields, name))) for name in NAMES})


def test_noise_is_seeded_band_limited_and_the_same_at_any_resolution():
    fine_box = pba.Box(BOX.lengths, (37, 40))
    coarse, fine = (pba.initial.noise(GAS, box, 0.2, seed=3) for box in (BOX, fine_box))
    assert_same(pba.initial.resample(coarse, fine_box), fine, atol=1e-14)
    assert np.abs(fine.density - 1).max() == pytest.approx(0.2, rel=0.1)
    assert np.abs(np.fft.fft2(fine.temperature)[4:-3]).max() < 1e-11
    assert np.abs(pba.initial.noise(GAS, BOX, 0.2, seed=4).density - coarse.density).max() > 0.1


def test_modes_point_where_their_names_say():
    x, y = np.array(BOX.coordinates)
    k = 2 * np.pi * np.array([2 / 400, -1 / 300])
    profile = 0.1 * np.cos(k[0] * x + k[1] * y)
    waves = {wave: pba.initial.mode(GAS, BOX, 0.1, (2, -1), wave) for wave in ("shear", "longitudinal")}
    along = np.multiply.outer(k / np.linalg.norm(k), profile)
    np.testing.assert_allclose(waves["longitudinal"].velocity, along, atol=1e-15)
    np.testing.assert_allclose(waves["shear"].velocity, [-along[1], along[0]], atol=1e-15)
    for name in ("density", "temperature"):
        np.testing.assert_allclose(getattr(pba.initial.mode(GAS, BOX, 0.1, (2, -1), name), name), 1 + profile)


def test_taylor_green_has_no_divergence_in_an_oblong_box():
    u, v = np.fft.fft2(pba.initial.taylor_green(GAS, BOX, 0.3).velocity, norm="forward")
    assert abs(u[1, 1]) == pytest.approx(0.3 / 4)
    assert abs(u[1, 1] / 400 + v[1, 1] / 300) < 1e-18


def test_files_and_xarray_objects_work_in_any_order_of_dimensions(tmp_path):
    start = pba.initial.noise(GAS, BOX)
    shuffled = as_dataset(start).transpose("y", "component", "x")
    assert_same(pba.Fields(*(shuffled[name] for name in NAMES)), start)
    shuffled.to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    backwards = shuffled.assign_coords(y=np.arange(10.0)).isel(y=slice(None, None, -1))
    backwards.to_netcdf(tmp_path / "classic.nc", engine="scipy")
    np.savez(tmp_path / "arrays.npz", **{name: getattr(start, name) for name in NAMES})
    for name in ("new.nc", "classic.nc", "arrays.npz"):
        assert_same(pba.initial.from_file(GAS, BOX, tmp_path / name), start)


def test_a_start_file_is_never_unpickled_or_guessed_at(tmp_path, data):
    np.savez(tmp_path / "objects.npz", **dict.fromkeys(NAMES, np.array([{}])))
    with pytest.raises(ValueError, match="plain numeric arrays"):
        pba.initial.from_file(GAS, BOX, tmp_path / "objects.npz")
    with pytest.raises(ValueError, match="4 frames, so frame must choose"):
        pba.initial.from_file(GAS, BOX, data / "vortex2d.npz")
    with pytest.raises(ValueError, match=r"density must have the shape .*\(12, 10\), got \(32, 32\)"):
        pba.initial.from_file(GAS, BOX, data / "vortex2d.npz", frame=0)
    resampled = pba.initial.from_file(GAS, BOX, data / "vortex2d.npz", frame=0, resample=True)
    assert resampled.velocity.shape == (2, 12, 10)


def test_a_seed_gives_the_noise_of_the_first_release(data):
    starts = json.loads((data / "format_1" / "starts.json").read_text())
    for name, dim, shape, options, digest in (start for start in starts if start[0] == "noise"):
        box = pba.Box([401.3, 287.0, 99.9][: len(shape)], shape)
        start = getattr(pba.initial, name)(pba.Gas("vhp", 0.1, dim), box, 0.37, **options)
        assert fingerprint(*(getattr(start, field) for field in NAMES)) == digest, (name, shape, options)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_thermal_start_has_the_waves_of_real_particles(dim):
    count, random = 20_000, np.random.default_rng(0)
    box, kept = pba.Box((50.0, 80.0), (16, 13)), np.ix_(np.arange(1, 6), np.arange(-4, 5))
    starts = [pba.initial.thermal(pba.Gas("vhp", 0.1, dim), box, count, seed) for seed in range(40)]
    fields = np.array([[start.density, start.velocity[-1], start.temperature] for start in starts])
    power = np.abs(np.fft.fft2(fields, norm="forward")) ** 2
    # A mode is the mean over particles of exp(ik·r) times what each carries, and their places are random.
    v = random.normal(size=(dim, 10**5))
    carried = np.array([1, np.mean(v[0] ** 2), np.var((v**2).mean(axis=0))])
    error = (40 * 45) ** -0.5
    np.testing.assert_allclose(count * power[..., *kept].mean(axis=(0, 2, 3)), carried, rtol=4 * error)
    np.testing.assert_allclose(fields.mean(axis=(2, 3)), np.tile([1, 0, 1], (40, 1)), atol=1e-14)
    assert np.abs(np.fft.fft2(np.log(fields[0, 0]))[6:11]).max() < 1e-13


def test_a_thermal_start_of_long_waves_is_the_same_at_any_resolution():
    fine_box = pba.Box(BOX.lengths, (24, 20))
    coarse, fine = (pba.initial.thermal(GAS, box, 1e5, max_mode=3) for box in (BOX, fine_box))
    np.testing.assert_allclose(coarse.density, np.asarray(fine.density)[::2, ::2], rtol=1e-9)
    with pytest.warns(UserWarning, match="too few for the 48 modes"):
        pba.initial.thermal(GAS, BOX, 100)
    with pytest.raises(ValueError, match="too few"):
        pba.initial.thermal(GAS, BOX, 10)


def test_boxes_and_fields_print_their_values():
    assert repr(BOX) == "Box(lengths=[400, 300], shape=(12, 10), frozen=False)"
    assert "density=<shape (12, 10), from 0.75 to 1.25>" in repr(
        pba.initial.mode(GAS, BOX, 0.25, wave="density")
    )


@pytest.mark.parametrize("old", range(1, 8))
def test_resampling_is_scipys(old):
    density = 2 + np.random.default_rng(old).random(old)
    for size in range(1, 8):
        found = pba.initial.resample(pba.Fields(density, [density] * 2, density), pba.Box([1.0], [size]))
        np.testing.assert_allclose(found.density, signal.resample(density, size), rtol=1e-14)
