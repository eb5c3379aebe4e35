"""The nonlinear solver. Most runs share one grid, and so one compilation."""

import contextlib

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import pba_hydro as pba

NAMES = ("density", "velocity", "temperature")
SHAPE = (48, 48)
GAS = pba.Gas("vhp", 0.1, 2)
BOX = pba.Box((400.0, 300.0), SHAPE)
TAU = [0.0, 5.0, 10.0, 20.0]


def frame(fields, index):
    return jax.tree.map(lambda values: values[index], fields)


def distance(one, other):
    return max(np.abs(np.asarray(getattr(one, name)) - getattr(other, name)).max() for name in NAMES)


def reference_errors(path, shape):
    with np.load(path) as reference:
        gas = pba.Gas("vhp", reference["p"], int(reference["d"]))
        expected, tau = pba.Fields(*(reference[name] for name in NAMES)), reference["tau"]
        box, coarse = (pba.Box(reference["lengths"], size) for size in (shape, expected.density.shape[1:]))
    fields = pba.solve(gas, box, pba.initial.resample(frame(expected, 0), box), tau).fields
    return [
        distance(pba.initial.resample(frame(fields, i), coarse), frame(expected, i)) for i in range(len(tau))
    ]


@pytest.mark.parametrize(("name", "shape"), [("vortex2d", SHAPE), ("slab3d", (95,))])
def test_reference_runs(data, name, shape):
    assert max(reference_errors(data / f"{name}.npz", shape)) < 1e-6


@pytest.mark.usefixtures("quick_compilation")
def test_a_box_of_three_axes_repeats_the_slab_along_its_last(data):
    with np.load(data / "slab3d.npz") as reference:
        gas, tau, (length,) = pba.Gas("vhp", reference["p"], 3), reference["tau"], reference["lengths"]
        slab = pba.Fields(*(reference[name] for name in NAMES))
    size = slab.density.shape[-1]
    start = pba.initial.resample(frame(slab, 0), pba.Box([length], [3 * size]))
    box = pba.Box((50.0, 70.0, length), (4, 5, 3 * size))
    ones = np.ones((4, 5, 1))
    velocity = [ones * np.asarray(start.velocity[i]) for i in (1, 2, 0)]
    turned = pba.Fields(ones * np.asarray(start.density), velocity, ones * np.asarray(start.temperature))
    line = jax.tree.map(lambda values: values[..., 1, 2, ::3], pba.solve(gas, box, turned, tau).fields)
    assert distance(pba.Fields(line.density, line.velocity[:, [2, 0, 1]], line.temperature), slab) < 1e-6


def test_swapping_the_axes_swaps_the_result():
    def swapped(fields):
        flipped = pba.Fields(fields.density, np.flip(fields.velocity, -3), fields.temperature)
        return jax.tree.map(lambda values: values.swapaxes(-1, -2), flipped)

    start = pba.initial.noise(GAS, BOX, 0.2, seed=1)
    direct = pba.solve(GAS, BOX, start, TAU).fields
    other = pba.solve(GAS, pba.Box(BOX.lengths[::-1], SHAPE), swapped(start), TAU).fields
    assert distance(swapped(other), direct) < 1e-10


def test_an_elastic_gas_conserves_mass_momentum_and_energy():
    gas = pba.Gas("vhp", 0.0, 2)
    fields = pba.solve(gas, BOX, pba.initial.noise(gas, BOX, 0.2, max_mode=2), [0, 10, 20, 40]).fields
    N, w, T = (np.asarray(getattr(fields, name)) for name in NAMES)
    assert distance(frame(fields, 0), frame(fields, -1)) > 0.1
    for amount in (N, N * w[:, 0], N * w[:, 1], N * (T + (w**2).sum(axis=1) / 2)):
        assert np.ptp(amount.mean(axis=(1, 2))) < 1e-6 * 0.2


def test_a_continued_run_equals_an_unbroken_one():
    whole = pba.solve(GAS, BOX, pba.initial.noise(GAS, BOX, 0.2), TAU).fields
    rest = pba.solve(GAS, BOX, frame(whole, 2), [10.0, 12.0, 15.0, 20.0]).fields
    assert distance(frame(rest, -1), frame(whole, -1)) < 1e-7


def test_a_late_run_stays_finite_and_its_steps_do_not_follow_the_stiffness():
    start = pba.initial.noise(GAS, BOX, 0.2)
    early, late = (pba.solve(GAS, BOX, start, [0, 10, 20, end]) for end in (52, 150))
    assert pba.cooling(GAS).density(52) ** -2 > 1e6  # s², and 10¹⁷ by the end
    assert all(np.isfinite(getattr(late.fields, name)).all() for name in NAMES)
    assert np.ptp(late.fields.density[-1]) < 1e-9
    assert early.steps < late.steps < 400


@pytest.mark.parametrize("amplitude", [1e-4, 0.3])
def test_the_error_follows_rtol_at_any_amplitude(amplitude):
    start = pba.initial.noise(GAS, BOX, amplitude, max_mode=2)
    exact = pba.solve(GAS, BOX, start, TAU, rtol=1e-9).fields
    errors = [distance(pba.solve(GAS, BOX, start, TAU, rtol).fields, exact) for rtol in (1e-4, 1e-6)]
    assert errors[0] < 2e-4 * amplitude and errors[1] < 2e-6 * amplitude and errors[1] < errors[0] / 10


def test_a_uniform_state_relaxes_as_the_cooling_law_says():
    c, ones = GAS.coefficients, np.ones(SHAPE)
    fields = pba.solve(GAS, BOX, pba.Fields(1.5 * ones, [0.2 * ones, 0 * ones], 1.2 * ones), TAU).fields
    rates = -0.2 * np.array([c.xi_n, c.xi_T])
    expected = solve_ivp(
        lambda _, y: rates * y * (y[0] * y[1] ** 0.5 - 1), (0, 20), [1.5, 1.2], t_eval=TAU, rtol=1e-11, atol=0
    ).y
    np.testing.assert_allclose([fields.density[:, 3, 4], fields.temperature[:, 3, 4]], expected, atol=1e-6)
    np.testing.assert_allclose(fields.velocity[:, 0, 3, 4], 0.2 * np.exp(0.1 * c.xi_T * np.array(TAU)))


@contextlib.contextmanager
def compilations():
    """The names of the programs that JAX prepares meanwhile, be they new or from a cache on the disk."""
    names, is_open = [], [True]

    def note(event, _seconds, fun_name="", **_):
        if is_open and event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    is_open.clear()


def test_new_values_array_types_and_output_times_compile_nothing_in_solve_or_simulate():
    start = pba.initial.noise(GAS, BOX, 0.01)
    pba.solve(GAS, BOX, start, TAU)
    single = pba.Fields(np.ones(SHAPE, int), np.float32(start.velocity), start.temperature.tolist())
    gas, box = pba.Gas("maxwell", 1, 2).with_coefficients(eta=2), pba.Box([6000, 10000], SHAPE)
    with compilations() as names:
        for count in (1, 2, 150):
            solution = pba.solve(gas, box, single, np.linspace(0, 1, count), rtol=1e-4, max_steps=500)
        run = pba.simulate(gas, box, single, np.linspace(0, 1, 150), rtol=1e-4)
        assert names == []
        jax.jit(lambda x: x + 1)(1)
    assert len(names) == 1  # the watch works
    np.testing.assert_array_equal(run["velocity"], solution.fields.velocity)


def test_output_times_change_neither_the_steps_nor_the_frames_and_meet_rtol_within_steps():
    start, tau = pba.initial.noise(GAS, BOX, 0.3, max_mode=2), np.linspace(0, 20, 161)
    few, many = (pba.solve(GAS, BOX, start, times) for times in (TAU, tau))
    assert few.steps == many.steps < len(tau) / 2
    assert distance(frame(many.fields, np.array([0, 40, 80, 160])), few.fields) == 0
    assert distance(many.fields, pba.solve(GAS, BOX, start, tau, rtol=1e-9).fields) < 1e-6 * 0.3


def test_a_run_that_is_extended_within_a_step_equals_an_unbroken_one(tmp_path):
    start, tau = pba.initial.noise(GAS, BOX, 0.02), np.linspace(0, 4, 301)
    whole = pba.simulate(GAS, BOX, start, tau, rtol=1e-4)
    assert whole["steps"][199] == whole["steps"][203]
    for count in (200, 201, 301):
        extended = pba.simulate(GAS, BOX, start, tau[:count], tmp_path / "run.nc", rtol=1e-4, resume=True)
        extended.load().close()
    for name in (*NAMES, "spectral_tail"):
        np.testing.assert_array_equal(extended[name], whole[name])


def test_a_large_grid_whose_fields_share_transforms_repeats_the_reference_run(data):
    assert max(reference_errors(data / "vortex2d.npz", (135, 128))) < 1e-6


def test_a_mean_flow_only_carries_the_fields_along():
    start, flow = pba.initial.noise(GAS, BOX, 0.2, max_mode=2), np.array([0.7, 0])[:, None, None]
    # The flow grows as exp(τ/30) and s as exp(2τ/15), so by this time it has moved 7 cells.
    end = 6 * np.log1p(7 * 400 / 48 / 0.7 / 6)
    still = pba.solve(GAS, BOX, start, [0, end]).fields
    moving = pba.solve(
        GAS, BOX, pba.Fields(start.density, start.velocity + flow, start.temperature), [0, end]
    ).fields
    carried = jax.tree.map(lambda values: np.roll(values[-1], 7, axis=-2), still)
    expected = pba.Fields(carried.density, carried.velocity + flow * np.exp(end / 30), carried.temperature)
    assert distance(frame(moving, -1), expected) < 1e-7


def test_observe_gives_any_pytree_of_each_frame_and_keeps_no_frames():
    start, tau = pba.initial.noise(GAS, BOX, 0.2), np.linspace(0, 20, 70)

    def observe(tau, fields):
        return {"line": tau * fields.density[3], "peak": (fields.temperature.argmax(), 1.5)}

    whole, observed = (pba.solve(GAS, BOX, start, tau, observe=function) for function in (None, observe))
    assert observed.fields is None and whole.observed is None
    np.testing.assert_allclose(
        observed.observed["line"], tau[:, None] * whole.fields.density[:, 3], rtol=1e-14
    )
    np.testing.assert_array_equal(
        observed.observed["peak"][0], whole.fields.temperature.reshape(70, -1).argmax(1)
    )
    assert "status=OK" in repr(observed) and "'line': <shape (70, 48), from 0 to 2" in repr(observed)

    failed = pba.solve(GAS, BOX, start, tau, max_steps=20, throw=False, observe=observe)
    assert np.isnan(failed.observed["line"]).all(axis=1).tolist() == (tau > failed.tau_reached).tolist()
    assert 0 < failed.tau_reached < 20
    with pytest.raises(TypeError, match="observe must be a function"):
        pba.solve(GAS, BOX, start, tau, observe="density")


def test_a_failure_names_its_time_and_cause_and_keeps_its_frames():
    start = pba.initial.noise(GAS, BOX, 0.2)
    steps = int(pba.solve(GAS, BOX, start, TAU).steps) - 3
    with pytest.raises(RuntimeError, match=r"broke down at tau = 1\d.*max_steps"):
        pba.solve(GAS, BOX, start, TAU, max_steps=steps)
    kept = pba.solve(GAS, BOX, start, TAU, max_steps=steps, throw=False)
    assert kept.status == pba.Status.MAX_STEPS
    assert np.isfinite(kept.fields.density[:3]).all() and np.isnan(kept.fields.density[3]).all()


@settings(max_examples=12)
@given(st.floats(0, 1), st.floats(0, 0.85), st.floats(5, 5000), st.integers(0, 1000))
def test_any_valid_start_gives_finite_fields_up_to_its_end_or_its_step_limit(p, amplitude, length, seed):
    gas, box = pba.Gas("vhp", p, 2), pba.Box((length, 300.0), SHAPE)
    start = pba.initial.noise(gas, box, amplitude, seed)
    solution = pba.solve(gas, box, start, TAU, 1e-4, max_steps=300, throw=False)
    reached = np.array(TAU) <= solution.tau_reached
    for name in NAMES:
        assert (
            np.isfinite(getattr(solution.fields, name)).reshape(4, -1).all(axis=1).tolist()
            == reached.tolist()
        )
    assert solution.status == (pba.Status.OK if reached.all() else pba.Status.MAX_STEPS)
    # Only a box of under ten mean free paths, where the equations do not hold, may need more steps.
    assert reached.all() or min(length, 300) * np.exp(-4 / 3 * p * float(solution.tau_reached)) < 10


def test_single_precision_is_close_but_not_the_same():
    start = pba.initial.noise(GAS, BOX, 0.2)
    single = pba.solve(GAS, BOX, start, TAU, rtol=1e-5, dtype="float32").fields
    assert 1e-8 < distance(single, pba.solve(GAS, BOX, start, TAU).fields) < 2e-5


@pytest.mark.usefixtures("quick_compilation")
def test_slabs_equal_the_whole_box_and_give_each_device_its_share():
    start = pba.initial.noise(GAS, BOX, 0.2)
    devices = jax.devices()[:2]
    if len(devices) < 2:
        pytest.skip("needs two devices")
    split = jax.jit(lambda start: pba.solve(GAS, BOX, start, TAU, throw=False, devices=devices))
    fields = split(start).fields
    assert fields.density.addressable_shards[0].data.shape == (4, 24, 48)
    assert distance(fields, pba.solve(GAS, BOX, start, TAU).fields) < 1e-11


def test_slabs_and_sweeps_on_two_processes(on_two_processes, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    on_two_processes(f"""
import numpy as np, pba_hydro as pba
from jax.experimental.multihost_utils import process_allgather
gas, box = pba.Gas("vhp", 0.1, 2), pba.Box((400.0, 300.0), {SHAPE})
fields = pba.solve(gas, box, pba.initial.noise(gas, box, 0.2), {TAU}, devices=jax.devices()).fields
gains = pba.sweep(lambda p: pba.transient(pba.Gas("vhp", p, 2), 400.0).gain, [0.1, 0.2, 0.3])
np.savez(sys.argv[1], density=process_allgather(fields.density, tiled=True), gains=gains)
""")
    density = pba.solve(GAS, BOX, pba.initial.noise(GAS, BOX, 0.2), TAU).fields.density
    gains = [pba.transient(pba.Gas("vhp", p, 2), 400.0).gain for p in (0.1, 0.2, 0.3)]
    for rank in "01":
        with np.load(tmp_path / f"{rank}.npz") as result:
            np.testing.assert_allclose(result["density"], density, rtol=0, atol=1e-11)
            np.testing.assert_allclose(result["gains"], gains, rtol=1e-13)


def test_the_error_falls_exponentially_with_the_grid_and_the_steps_do_not_grow():
    gas, runs = pba.Gas("vhp", 0.1, 2), {}
    for size in (16, 32, 512):
        box = pba.Box([120.0], [size])
        runs[size] = pba.solve(gas, box, pba.initial.noise(gas, box, 0.3, max_mode=1), [0, 8, 40], rtol=1e-10)
    exact = runs[512].fields.density[1]
    coarse, fine = (np.abs(runs[size].fields.density[1] - exact[:: 512 // size]).max() for size in (16, 32))
    assert 1e-6 < coarse < 1e-2 and fine < 100 * coarse**2
    assert runs[512].steps < 1.2 * runs[32].steps
