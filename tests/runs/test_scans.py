import dataclasses
import gc
import sys
import threading
import warnings
import weakref

import jax
import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba


def gain(p, length):
    """The closed form for very hard disks."""
    eta = 1 / ((8 * p + 6 * (1 - p)) / 6 - p / 6)
    ratio = np.sqrt(2 * p / 3 / eta) * length / (2 * np.pi)
    return (ratio * np.exp(-(1 - ratio**-2) / 2)) ** 0.25


def test_a_grid_is_labelled_and_each_member_is_called_once_in_order():
    calls = []

    def peak(p, length, dim):
        calls.append(p)
        return {"gain": pba.transient(pba.Gas("vhp", p, dim), length).gain, "pair": [p, length]}

    found = pba.scan(peak, p=np.array([0.1, 0.3, 0.5]), length=[200, 900], dim=2)
    assert (
        calls == [0.1, 0.1, 0.3, 0.3, 0.5, 0.5]
        and found["gain"].dims == ("p", "length")
        and not found["failed"].any()
    )
    xr.testing.assert_allclose(found["gain"], gain(found["p"], found["length"]))
    assert found["pair"].sel(p=0.3, length=900).values.tolist() == [0.3, 900]


def test_names_and_sizes_can_be_scanned_too():
    def decay(model, dim, p):
        return p * pba.Gas(model, p, dim).coefficients.xi_n

    found = pba.scan(decay, model=["maxwell", "vhp"], dim=[2, 3], p=[0.5, 1.0])["value"]
    np.testing.assert_allclose(found.sel(p=0.5), [[1, 5 / 4], [1 / 3, 3 / 7]])


def test_a_failing_member_is_marked_and_the_others_finish(capfd):
    def peak(p):
        return pba.transient(pba.Gas("vhp", p, 2), 200.0)

    with pytest.warns(RuntimeWarning, match="1 of 3 members.*p must be a probability"):
        found = pba.scan(peak, p=[0.1, 1.5, 0.3])
    assert found["failed"].values.tolist() == [False, True, False]
    assert (
        "p must be a probability" in found["failure"][1].item() and "Traceback" not in capfd.readouterr().err
    )
    np.testing.assert_allclose(found["gain"], [gain(0.1, 200), np.nan, gain(0.3, 200)])


def test_nan_counts_as_a_failure():
    with pytest.warns(RuntimeWarning, match="root is NaN"):
        found = pba.scan(lambda x: {"root": jax.numpy.sqrt(x)}, x=[4.0, -1.0])
    assert found["failed"].values.tolist() == [False, True] and found["root"][0] == 2


@pytest.mark.parametrize(
    ("function", "parameters", "error", "message"),
    [
        (lambda p: p, {"p": []}, ValueError, "flat list"),
        (lambda p: p, {"p": 0.1}, ValueError, "flat list"),
        (lambda p: p, {"q": [0.1]}, TypeError, "unexpected keyword"),
        (lambda p: {"p": p}, {"p": [0.1]}, ValueError, "must not return a value named 'p'"),
        (lambda p: {"a_b": p, "a": {"b": p}}, {"p": [0.1]}, ValueError, "both named 'a_b'"),
        (lambda failed: 1, {"failed": [0.1]}, ValueError, "cannot be named 'failed'"),
        (lambda p: p, {"p": np.ones((2, 2))}, ValueError, "flat list"),
        (lambda **_: 1, dict.fromkeys("abc", range(2000)), MemoryError, "8,000,000,000 members"),
        (lambda a, b: np.zeros(10**7), dict.fromkeys("ab", range(300)), MemoryError, "return less"),
        (lambda p: pba.Gas("soft", p, 2).p, {"p": [0.1]}, ValueError, "every member.*model must be"),
    ],
)
def test_mistakes_are_named(function, parameters, error, message):
    with pytest.raises(error, match=message):
        pba.scan(function, **parameters)


@pytest.mark.parametrize("listed", [list, np.array, jax.numpy.array, xr.DataArray])
def test_integers_are_pythons(listed):
    assert pba.scan(lambda n: 10**-n, n=listed([1, 30]))["value"].values.tolist() == [0.1, 1e-30]


def test_each_member_gives_its_own_warnings():
    def member(x):
        warnings.warn(f"at {x}", stacklevel=1)
        return x

    with pytest.warns(UserWarning) as caught:
        pba.scan(member, x=[1.0, 2.0])
    assert [str(warning.message) for warning in caught] == ["at 1.0", "at 2.0"]


def test_no_value_is_lost_or_changes_its_type():
    returned = {
        0: {"late": None, "word": "agree", "seed": 2**60 + 1, "mixed": 1, "dim": 7},
        1: {"late": 2.5, "word": "part", "seed": 3, "mixed": "none", "dim": 8},
    }
    with pytest.warns(RuntimeWarning, match="1 of 3 members.*KeyError: 2"):
        found = pba.scan(lambda n, dim: returned[n], n=range(3), dim=2)
    np.testing.assert_array_equal(found["late"], [np.nan, 2.5, np.nan])
    for name in ("word", "seed", "mixed", "dim"):
        assert found[name].values[:2].tolist() == [returned[0][name], returned[1][name]]
        assert found[name].isnull().values.tolist() == [False, False, True]


@pytest.mark.parametrize("labels", [[None, 8], ["auto", 1], [True, 2], [2**60 + 1, 0.5], [1, 2], ["a", "b"]])
def test_labels_keep_their_types(labels):
    found = pba.scan(lambda x: repr(x), x=labels)
    assert found["value"].values.tolist() == [*map(repr, labels)] == [*map(repr, found["x"].values.tolist())]


def test_an_array_that_the_function_reuses_is_copied():
    buffer = np.zeros(1)
    assert pba.scan(lambda x: np.add(x, 0, out=buffer), x=[1.0, 2.0])["value"].values.tolist() == [[1], [2]]


def test_values_that_do_not_fit_together_are_kept():
    with pytest.raises(ValueError, match="same number of axes") as caught:
        pba.scan(lambda n: np.ones([1] * n), n=[1, 2])
    assert [member["value"].tolist() for member in caught.value.members] == [[1], [[1]]]


def test_spectra_keep_their_shells_in_boxes_of_any_shape():
    def spectrum(length):
        gas, box = pba.Gas("vhp", 0.1, 2), pba.Box([length, 100.0], [16, 16])
        return pba.observables(gas, box, pba.initial.noise(gas, box, 0.1), 0.0).shear_spectrum

    with pytest.warns(UserWarning, match="same shape.*end in NaN"):
        found = pba.scan(spectrum, length=[100.0, 400.0])
    for length in (100.0, 400.0):
        np.testing.assert_array_equal(
            found["value"].sel(length=length).dropna("value_dim_0"), spectrum(length)
        )
    assert not found["failed"].any()


def diagnosed(p, length=400.0):
    gas, box = pba.Gas("vhp", p, 2), pba.Box([length], [16])
    return pba.diagnose(pba.simulate(gas, box, pba.initial.mode(gas, box, 0.1), [0, 1, 2]))


def test_datasets_keep_their_coordinates_although_those_differ():
    with pytest.warns(RuntimeWarning, match="2 of 6 members"):
        found = pba.scan(diagnosed, p=[2.0, 0.1, 0.2], length=[400.0, 500.0])
    plain = diagnosed(0.2, 500.0)
    member = found.sel(p=0.2, length=500.0).sel(k=plain["k"].values)
    for name in (*plain.data_vars, "t"):
        xr.testing.assert_identical(member[name].variable, plain[name].variable)
    assert found["failed"].sum() == 2 and found.sizes["k"] > plain.sizes["k"]
    assert found.attrs["model"] == "vhp" and member["eta"] == plain.attrs["eta"]


def test_data_arrays_may_repeat_a_parameter_or_a_coordinate():
    run = diagnosed(0.1)
    energy = run["shear_energy"]
    found = pba.scan(lambda tau: energy.sel(tau=tau), tau=[2.0, 0.0])
    np.testing.assert_array_equal([found["value"], found["t"]], [energy[[2, 0]], run["t"][[2, 0]]])
    found = pba.scan(lambda a: {"tau": run["tau"], "energy": a * energy, "t": a, "last": energy[0]}, a=[1, 2])
    np.testing.assert_array_equal(found["energy"].sel(a=2, tau=1), 2 * energy[1])
    assert found["t"].values.tolist() == [1, 2]


def test_progress_is_shown_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    pba.scan(lambda x: x, x=[1, 2])
    assert "scan 100%" in capsys.readouterr().err


@dataclasses.dataclass
class Scaled:
    """Like any dataclass that can change, it has no hash."""

    factor: float

    def __call__(self, x):
        return self.factor * x


@pytest.mark.parametrize("run", [pba.sweep, lambda function, x: pba.scan(function, x=x)["value"].values])
def test_a_callable_is_seen_as_it_is_now_and_is_not_kept(run):
    function = Scaled(2.0)
    assert run(function, [1.0, 2.0]).tolist() == [2, 4]
    function.factor = 5.0
    assert run(function, [1.0, 2.0]).tolist() == [5, 10]
    watch = weakref.ref(function)
    del function
    gc.collect()
    assert watch() is None


def speed(amplitude, end=1.0, **options):
    gas, box = pba.Gas("vhp", 0.1, 2), pba.Box([400.0], [16])
    return float(
        pba.solve(gas, box, pba.initial.mode(gas, box, amplitude), [0, end], **options).fields.velocity.max()
    )


def drawing_before(random, end):
    return speed(0.1 * random.random(), end)


def drawing_after(random, end):
    return speed(0.1, end) * random.random()


def seeding_globally(_, end):
    np.random.seed(int(end))
    return speed(0.1, end) * np.random.random()


def hiding_warnings(_, end):
    with warnings.catch_warnings(action="ignore"):
        found = speed(0.1, end)
        warnings.warn("hidden", stacklevel=1)
    return found


@pytest.mark.parametrize("member", [drawing_before, drawing_after, seeding_globally, hiding_warnings])
def test_members_that_solve_and_share_state_equal_a_loop(member):
    ends, ours, theirs = [20.0, 1.0, 10.0, 2.0, 3.0], np.random.default_rng(0), np.random.default_rng(0)
    found = pba.scan(lambda end: member(ours, end), end=ends)
    assert found["value"].values.tolist() == [member(theirs, end) for end in ends]


def test_members_that_assign_to_a_shared_object_equal_a_loop_or_are_warned_of():
    settings = {"factor": 0.0}

    def member(factor):
        settings["factor"] = factor
        return speed(0.1) * settings["factor"]

    assert pba.scan(member, factor=[1, 2, 3])["value"].values.tolist() == [*map(member, [1, 2, 3])]
    if jax.local_device_count() > 1:  # the first member changes nothing, so the second overlaps with it
        with pytest.warns(UserWarning, match="changed an object that all share"):
            pba.scan(member, factor=[3, 4])


def test_settings_around_a_scan_hold_for_every_member():
    def member(end):
        return {
            "speed": speed(0.1, end),
            "raises": np.geterr()["under"],
            "size": np.get_printoptions()["precision"],
        }

    with np.errstate(under="call", call=lambda *_: None), np.printoptions(precision=3):
        found = pba.scan(member, end=[1.0, 2.0, 3.0])
    assert (found["raises"] == "call").all() and (found["size"] == 3).all()
    with jax.numpy_dtype_promotion("strict"):

        def setting(end):
            with jax.numpy_dtype_promotion("standard"):
                speed(0.1, end)
            return jax.config.jax_numpy_dtype_promotion == "strict"

        assert pba.scan(setting, end=[1.0, 2.0, 3.0])["value"].all()


def test_a_breakdown_has_the_message_of_the_plain_call():
    with pytest.raises(RuntimeError) as plain:
        speed(0.1, 20.0, max_steps=2)
    with pytest.warns(RuntimeWarning, match="1 of 3"):
        found = pba.scan(lambda steps: speed(0.1, 20.0, max_steps=steps), steps=[1000, 2, 1001])
    assert found["failure"].values.tolist() == ["", str(plain.value), ""]


@pytest.mark.parametrize("victim", [1, 2])
def test_an_interrupt_ends_the_scan(victim):
    begun = []

    def member(index):
        begun.append(index)
        speed(0.1)
        if index == victim:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pba.scan(member, index=range(1000))
    assert len(begun) <= victim + 2 * jax.local_device_count()


def test_members_may_solve_under_one_lock():
    lock = threading.Lock()

    def member(end):
        with lock:
            return speed(0.1, end)

    assert pba.scan(member, end=[1, 2, 3, 4])["value"].values.tolist() == [*map(member, [1, 2, 3, 4])]
