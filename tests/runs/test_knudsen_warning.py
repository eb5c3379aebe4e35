"""When `simulate` says that hydrodynamics has ended, and what its silence is worth."""

import re
import shutil

import numpy as np
import pytest

import pba_hydro as pba

GAS, BOX = pba.Gas("vhp", 0.1, 2), pba.Box([400.0], [16])
THINNING = 2 / 15  # the rate at which the mean free path grows


def usable_time(*arguments, **options):
    with pytest.warns(pba.KnudsenWarning) as caught:
        pba.simulate(*arguments, **options)
    return float(re.search(r"holds up to tau = ([\d.]+),", str(caught.pop(pba.KnudsenWarning).message))[1])


@pytest.mark.parametrize(
    ("wave", "limit"), [("shear", 0.6), ("longitudinal", 0.15), ("density", 0.15), ("temperature", 0.15)]
)
def test_a_weak_wave_is_silent_and_within_8_percent_up_to_the_time_in_the_warning(wave, limit):
    start = pba.initial.mode(GAS, BOX, 1e-3, wave=wave)
    end = usable_time(GAS, BOX, start, [0, 40])
    assert 0 < np.log(limit * 400 / (2 * np.pi)) / THINNING - end < 0.1

    tau = np.linspace(0, end, 30)
    hydro, kinetic = (
        pba.simulate(GAS, BOX, start, tau),
        pba.solve_kinetic(GAS, BOX, start, tau, order=6).fields,
    )
    true, found = (
        np.concatenate(
            [np.asarray(field).reshape(30, -1, 16) for field in (run.density, run.velocity, run.temperature)],
            1,
        )
        for run in (kinetic, hydro)
    )
    error, size = (waves.var(axis=2).sum(axis=1).max() ** 0.5 for waves in (found - true, true))
    assert 0.002 < error / size < 0.08


def test_oblique_shear_and_sound_count_together():
    box = pba.Box((400.0, 300.0), (16, 12))
    shear, sound = (pba.initial.mode(GAS, box, 1e-3, [1, 1], wave=wave) for wave in ("shear", "longitudinal"))
    start = pba.Fields(shear.density, shear.velocity + sound.velocity / 2, shear.temperature)
    end = usable_time(GAS, box, start, [0, 30])
    last = pba.diagnose(pba.simulate(GAS, box, start, [0, end])).isel(tau=-1)
    parts = np.sqrt(last.knudsen**2 - last.longitudinal_knudsen**2) / 0.6, last.longitudinal_knudsen / 0.15
    assert max(parts) < 0.95 and 0.98 < np.hypot(*parts) < 1


def test_shear_has_a_lower_limit_at_the_start():
    box = pba.Box([18.0], [16])
    with pytest.warns(pba.KnudsenWarning, match="does not hold even at the start"):
        pba.simulate(GAS, box, pba.initial.mode(GAS, box, 1e-3), [0, 10])


def test_resuming_gives_the_same_time_whether_it_had_passed_or_not(tmp_path):
    case = GAS, BOX, pba.initial.mode(GAS, BOX, 1e-3, wave="density")
    pba.simulate(*case, [0, 10], tmp_path / "run.nc")
    times = [
        usable_time(*case, tau, tmp_path / "run.nc", resume=True) for tau in ([0, 10, 20], [0, 10, 20, 30])
    ]
    assert times == [usable_time(*case, [0, 30])] * 2


@pytest.mark.filterwarnings("ignore::pba_hydro.ResolutionWarning")  # of the rounded start
def test_so_does_a_checkpoint_of_format_2(data, tmp_path):
    wave = np.array([0, 98, 181, 237, 256, 237, 181, 98, 0, -98, -181, -237, -256, -237, -181, -98]) / 256
    case = GAS, pba.Box([200.0], [16]), pba.Fields(1 + 0 * wave, [0 * wave, wave / 4], 1 + 0 * wave)
    for name in ("hydro.nc", "hydro.nc.checkpoint"):
        shutil.copy(data / "format_2" / name, tmp_path)
    tau = [0, 0.5, 1, 30]
    assert usable_time(*case, tau, tmp_path / "hydro.nc", resume=True) == usable_time(*case, tau)
