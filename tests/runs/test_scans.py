import numpy as np
import pytest
import xarray as xr

import pba_hydro as pba


def gain(p, length):
    """The closed form for very hard disks."""
    eta = 1 / ((8 * p + 6 * (1 - p)) / 6 - p / 6)
    ratio = np.sqrt(2 * p / 3 / eta) * length / (2 * np.pi)
    return (ratio * np.exp(-(1 - ratio**-2) / 2)) ** 0.25


def test_a_grid_is_labelled_and_traced_once():
    calls = []

    def peak(p, length, dim):
        calls.append(p)
        return {"gain": pba.transient(pba.Gas("vhp", p, dim), length).gain, "pair": [p, length]}

    found = pba.scan(peak, p=np.array([0.1, 0.3, 0.5]), length=[200, 900], dim=2)
    assert len(calls) == 1 and found["gain"].dims == ("p", "length") and not found["failed"].any()
    xr.testing.assert_allclose(found["gain"], gain(found["p"], found["length"]))
    assert found["pair"].sel(p=0.3, length=900).values.tolist() == [0.3, 900]


def test_names_and_sizes_can_be_scanned_too():
    def decay(model, dim, p):
        return p * pba.Gas(model, p, dim).coefficients.xi_n

    found = pba.scan(decay, model=["maxwell", "vhp"], dim=[2, 3], p=[0.5, 1.0])["value"]
    np.testing.assert_allclose(found.sel(p=0.5), [[1, 5 / 4], [1 / 3, 3 / 7]])


@pytest.mark.parametrize("convert", [lambda x: x, float], ids=["compiled", "plain"])
def test_a_failing_member_is_marked_and_the_others_finish(convert, capfd):
    def peak(p):
        return pba.transient(pba.Gas("vhp", convert(p), 2), 200.0)

    with pytest.warns(RuntimeWarning, match="1 of 3 members.*p must be a probability"):
        found = pba.scan(peak, p=[0.1, 1.5, 0.3])
    assert found["failed"].values.tolist() == [False, True, False]
    assert (
        "p must be a probability" in found["failure"][1].item() and "Traceback" not in capfd.readouterr().err
    )
    np.testing.assert_allclose(found["gain"], [gain(0.1, 200), np.nan, gain(0.3, 200)])


def test_nan_counts_as_a_failure():
    with pytest.warns(RuntimeWarning, match="root is NaN"):
        found = pba.scan(lambda x: {"root": x**0.5}, x=[4.0, -1.0])
    assert found["failed"].values.tolist() == [False, True] and found["root"][0] == 2


@pytest.mark.parametrize(
    ("function", "parameters", "error", "message"),
    [
        (lambda p: p, {"p": []}, ValueError, "flat list"),
        (lambda p: p, {"p": 0.1}, ValueError, "flat list"),
        (lambda p: p, {"q": [0.1]}, TypeError, "unexpected keyword"),
        (lambda p: {"p": p}, {"p": [0.1]}, ValueError, "must not return a value named 'p'"),
        (lambda n: np.ones(n), {"n": [1, 2]}, ValueError, "same shape"),
        (lambda p: pba.Gas("soft", p, 2).p, {"p": [0.1]}, ValueError, "every member.*model must be"),
    ],
)
def test_mistakes_are_named(function, parameters, error, message):
    with pytest.raises(error, match=message):
        pba.scan(function, **parameters)
