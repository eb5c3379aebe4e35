"""What a program written against a release relies on. Each `interface.json` was read off its release."""

import inspect
import json
import pkgutil
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dsmc
import pba_hydro as pba
from pba_hydro.cli.app import main
from pba_hydro.cli.case import read_case

STORED = Path(__file__).parents[1] / "data" / "format_1"
RELEASES = {path.parent.name: json.loads(path.read_text()) for path in STORED.parent.glob("*/interface.json")}
GAS, BOX = pba.Gas("vhp", 0.25, 2), pba.Box([2.0], [4])
START = pba.Fields([1.25, 1, 0.75, 1], [[0, 0, 0, 0], [0, 0.5, 0, -0.5]], [1, 1, 1, 1])
WAVE = np.array([0, 6, 11, 15, 16, 15, 11, 6, 0, -6, -11, -15, -16, -15, -11, -6]) / 16
NAMES = ["density", "velocity", "temperature"]


def entries(kind):
    return [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release in sorted(RELEASES)
        for name, entry in RELEASES[release][kind].items()
    ]


@pytest.mark.parametrize("package, names", entries("names"))
def test_names_stay_exported(package, names):
    assert set(names) <= set(pkgutil.resolve_name(package).__all__)


@pytest.mark.parametrize("name, arguments", entries("calls"))
def test_arguments_keep_their_names_places_and_defaults(name, arguments):
    function = pkgutil.resolve_name(name)
    now = dict(inspect.signature(function.__init__ if isinstance(function, type) else function).parameters)
    now.pop("self", None)
    for place, (argument, kind, default) in enumerate(arguments):
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(now)[place] == argument
        assert now[argument].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert default is None or repr(now[argument].default) == default
    added = set(now) - {argument for argument, *_ in arguments}
    required = [name for name in added if now[name].default is inspect.Parameter.empty]
    assert all(now[name].kind.name.startswith("VAR_") for name in required)


@pytest.mark.parametrize("command, flags", entries("flags"))
def test_commands_keep_their_flags(command, flags, capsys):
    assert main([command, "--help"]) == 0
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())


@pytest.mark.parametrize(
    "start",
    [
        'kind = "noise", amplitude = 0.1, seed = 1, max_mode = 2, perturb = ["velocity"]',
        'kind = "mode", amplitude = 0.1, number = [1, 0], wave = "density"',
        'kind = "eigenmode", amplitude = 0.1, number = 1, branch = "shear"',
        'kind = "taylor_green", amplitude = 0.1, number = 1',
        f"kind = 'file', path = '{STORED / 'hydro.nc'}', frame = 1, resample = true",
    ],
)
@pytest.mark.parametrize("time", ["start = 2, end = 4, every = 1", "tau = [2, 3, 4]"])
@pytest.mark.filterwarnings("ignore:the start is a frame at", "ignore:this case begins at tau")
def test_case_files_keep_their_keys(start, time, tmp_path):
    (tmp_path / "case.toml").write_text(f"""
title = "all keys"
checkpoint_interval = 5
box = {{lengths = [400, 300], shape = [16, 12], frozen = false}}
start = {{{start}}}
time = {{{time}}}
solver = {{rtol = 1e-5, max_steps = 100, dtype = "float64"}}
particles = {{particles = 1e4, realizations = 2, seed = 1, refill = true, time_step = 0.1, cell_size = 0.2}}
[gas]
model = "vhp"
p = 0.1
dim = 2
sonine_order = 1
second_order = false
published = true
coefficients = {{eta = 1.1}}
""")
    case = read_case(tmp_path / "case.toml")
    assert case.tau.tolist() == [2, 3, 4] and case.gas.coefficients.eta == 1.1


def test_datasets_keep_their_variables_and_attributes():
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # four points resolve nothing
        hydro = pba.simulate(GAS, BOX, START, [0, 1])
        kinetic = pba.simulate_kinetic(GAS, BOX, START, [0, 0.01], order=4)
    particles = pba.simulate_particles(GAS, BOX, START, [0, 1], particles=1000, realizations=2, seed=7)
    made = {
        "simulate": hydro,
        "simulate_particles": particles,
        "simulate_kinetic": kinetic,
        "structure_factors": pba.structure_factors(particles),
        "compare": pba.compare(hydro, particles),
        "diagnose": pba.diagnose(hydro),
        "unscaled": pba.unscaled(particles),
    }
    for function, layout in (entry.values for entry in entries("datasets")):
        assert {name: list(made[function][name].dims) for name in layout["variables"]} == layout["variables"]
        assert set(layout["attributes"]) <= set(made[function].attrs)


def test_objects_keep_their_attributes():
    uniform = dsmc.HomogeneousRun.load(STORED / "homogeneous_result.npz")
    for value, names in (
        (GAS, "model p dim sonine_order second_order published coefficients overridden sonine_spread"),
        (GAS.coefficients, "xi_n xi_T a2 eta kappa mu zeta_T zeta_n chi_TT chi_Tn chi_nT chi_nn"),
        (pba.cooling(GAS), "gamma_n gamma_v density temperature time tau"),
        (pba.growth_rates(GAS, 0.1), "shear longitudinal"),
        (pba.thresholds(GAS), "k_perp k_parallel k_p"),
        (pba.transient(GAS, 100.0), "tau time density gain"),
        (BOX, "lengths shape frozen coordinates highest_modes"),
        (pba.solve(GAS, BOX, START, [0, 1]), "fields tau steps rejected_steps tau_reached status"),
        (uniform, "time density temperature kurtosis survivors status"),
        (uniform, "steps attempts collisions bound_violations"),
        (uniform.exponents(), "gamma_n gamma_v gamma_n_error gamma_v_error extrapolation"),
    ):
        assert [name for name in names.split() if not hasattr(value, name)] == []
    assert [pba.Status[name] for name in ("OK", "MAX_STEPS", "STEP_TOO_SMALL", "NOT_FINITE")] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "path", sorted(STORED.parent.glob("format_*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_stored_results_open_whole(path):
    loaded = pba.load(path)
    with xr.open_dataset(path) as stored:
        assert path.parent.name == f"format_{stored.attrs['format_version']}"
        xr.testing.assert_equal(loaded[list(stored)], stored)
        for variable in stored.variables:
            np.testing.assert_array_equal(loaded[variable], stored[variable])
        for attribute in set(stored.attrs) - {"format_version"}:
            np.testing.assert_array_equal(loaded.attrs[attribute], stored.attrs[attribute])


def copied(name, folder):
    shutil.copy(STORED / f"{name}.checkpoint", folder)
    return shutil.copy(STORED / name, folder)


def test_hard_spheres_stopped_between_frames_resume_with_their_own_coefficients(tmp_path):
    gas, box = pba.Gas("hard_spheres", 0.5, 2), pba.Box([200.0], [16])
    start = pba.Fields(1 + WAVE / 16, [0 * WAVE, WAVE / 4], 1 + 0 * WAVE)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the start is not resolved
        resumed = pba.simulate(
            gas, box, start, [0, 1, 2, 3], copied("hard_spheres.nc", tmp_path), resume=True
        )
    unbroken = pba.load(STORED / "hard_spheres_unbroken.nc")
    assert resumed.attrs["mu"] == pytest.approx(unbroken.attrs["mu"], rel=1e-10)
    for name in NAMES:
        np.testing.assert_allclose(resumed[name], unbroken[name], rtol=0, atol=5e-7)


@pytest.mark.filterwarnings("ignore::pba_hydro.ResolutionWarning", "ignore::pba_hydro.KnudsenWarning")
def test_a_start_that_the_release_computed_to_other_bits_still_resumes(tmp_path):
    out = copied("hard_spheres.nc", tmp_path)

    def resume(change):
        start = pba.Fields(1 + WAVE / 16, [0 * WAVE, WAVE / 4 * (1 + change)], 1 + 0 * WAVE)
        gas, box = pba.Gas("hard_spheres", 0.5, 2), pba.Box([200.0], [16])
        return pba.simulate(gas, box, start, [0, 1, 2, 3], out, resume=True)

    with pytest.raises(ValueError, match="initial_fields was"):
        resume(0.05)
    unbroken = pba.load(STORED / "hard_spheres_unbroken.nc")
    np.testing.assert_allclose(resume(1e-15)["velocity"], unbroken["velocity"], rtol=0, atol=5e-7)
    with pytest.warns(UserWarning, match=r"differs slightly .* version 1\.0\.0"):
        assert resume(1e-3).attrs["started_by"] == "1.0.0"


def test_hard_sphere_particles_resume_on_their_own_clock(tmp_path):
    out, old = copied("hard_sphere_particles.nc", tmp_path), pba.load(STORED / "hard_sphere_particles.nc")
    sizes = {"particles": 1000, "realizations": 2, "seed": 7}
    gas = pba.Gas("hard_spheres", 0.5, 2)
    resumed = pba.simulate_particles(gas, BOX, START, [0, 0.5, 1], **sizes, out=out, resume=True)
    np.testing.assert_allclose(resumed["t"][:2], old["t"], rtol=1e-12)
    np.testing.assert_array_equal(resumed["density"][:2], old["density"])
    assert resumed["collisions"][2] > old["collisions"][1]
