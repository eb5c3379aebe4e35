import jax
import numpy as np
import pytest

import pba_hydro as pba

GAS = pba.Gas("vhp", 0.1, 2)
BOX = pba.Box((400.0, 300.0), (12, 10))
ONES, STILL = np.ones((12, 10)), np.zeros((2, 12, 10))
START = pba.Fields(ONES, STILL, ONES)


def with_one(value):
    array = ONES.copy()
    array[3, 4] = value
    return array


@pytest.mark.parametrize("run", [pba.solve, pba.solve_linear, pba.simulate])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fields": pba.Fields(ONES.T, STILL, ONES)}, r"density must have the shape .*\(12, 10\)"),
        ({"fields": pba.Fields(ONES, STILL[0], ONES)}, r"velocity must have the shape .*\(2, 12, 10\)"),
        ({"fields": pba.Fields(with_one(0), STILL, ONES)}, r"density must be positive.*index \(3, 4\)"),
        ({"fields": pba.Fields(ONES, STILL, with_one(np.inf))}, "temperature must be positive and finite"),
        ({"fields": pba.Fields(ONES, STILL + np.nan, ONES)}, "velocity must be finite"),
        ({"tau": [0, 2, 1]}, "tau must be sorted"),
        ({"tau": [0, np.nan]}, "tau must be finite"),
        ({"tau": 10}, "tau must list the output times"),
        ({"rtol": 0}, "rtol must be between 0 and 1"),
        ({"box": pba.Box((1, 1, 1), (4, 4, 4))}, "at most gas.dim = 2"),
    ],
)
def test_a_bad_argument_is_named(run, changes, message):
    with pytest.raises(ValueError, match=message):
        run(**{"gas": GAS, "box": BOX, "fields": START, "tau": [0, 1], **changes})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pba.Box((400, -1), (8, 8)), "lengths must be positive"),
        (lambda: pba.Box((400,), (8, 8)), "lengths must have one entry for each"),
        (lambda: pba.Box((400,), (8.5,)), "shape must be a whole number"),
        (lambda: pba.initial.mode(GAS, BOX, 0.1, (1, 4)), "mode 4 along y, beyond the dealiasing cut"),
        (lambda: pba.initial.noise(GAS, BOX, max_mode=4), "max_mode asks for mode 4"),
        (lambda: pba.initial.noise(GAS, BOX, 3.0), "amplitude is too large"),
        (lambda: pba.initial.mode(GAS, BOX, wave="sound"), "wave must be one of"),
        (lambda: pba.sweep(abs, [1, 2], [1, 2, 3]), "values must share a first axis"),
    ],
)
def test_bad_boxes_and_starts(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_traced_mistake_is_caught_when_the_code_runs():
    with pytest.raises(Exception, match="lengths must be positive"):
        jax.jit(lambda length: pba.Box([length], [8]).lengths)(-1.0).block_until_ready()


def test_what_cannot_fit_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"needs about \S+ TB"):
        pba.Box((1, 1, 1), (10**4,) * 3)
    box = pba.Box((400.0, 300.0), (1000, 1000))
    ones = np.ones(box.shape)
    for run in (pba.solve, pba.simulate):
        with pytest.raises(MemoryError, match=r"1000000 frames needs about"):
            run(GAS, box, pba.Fields(ones, [ones, ones], ones), np.arange(1e6))
