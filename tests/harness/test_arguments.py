"""The rules that hold wherever a number is taken, seen through the public functions."""

import jax
import numpy as np
import pytest
import xarray as xr

import dsmc
import pba_hydro as pba

GAS, BOX = pba.Gas("vhp", 0.1, 2), pba.Box((400.0, 300.0), (16, 12))
START = pba.initial.taylor_green(GAS, BOX, 0.05)
ONES = np.ones(BOX.shape)


class Unit:
    def __init__(self, name):
        self.name = name

    def __str__(self):
        return self.name


def subclassed(value, unit):
    """As in astropy and unyt: an array with one more attribute."""
    return np.asarray(value, float).view(type("Quantity", (np.ndarray,), {"unit": Unit(unit)}))


class Wrapped:
    """As in pint: an object that NumPy can strip, and that xarray keeps whole."""

    __array_function__ = __array_ufunc__ = None

    def __init__(self, value, unit):
        self.magnitude, self.units = np.asarray(value, float), Unit(unit)
        self.shape, self.ndim, self.dtype = self.magnitude.shape, self.magnitude.ndim, self.magnitude.dtype

    def __array__(self, dtype=None, copy=None):
        return self.magnitude


@pytest.mark.parametrize("quantity", [subclassed, Wrapped])
@pytest.mark.parametrize(
    "call",
    [
        lambda q: pba.Gas("vhp", q(0.1), 2),
        lambda q: pba.Box([q(5), 3.0], [8, 8]),
        lambda q: pba.Box([5, 3], q([8, 8])),
        lambda q: pba.Units(3, q(1e16), 3.66e-10),
        lambda q: pba.Fields(ONES, [[q(row) for row in ONES], ONES], ONES),
        lambda q: pba.cooling(GAS).tau(q(20)),
        lambda q: pba.solve(GAS, BOX, START, q([0, 1])),
        lambda q: jax.grad(lambda length: pba.Box([length, q(3)], [8, 8]).lengths[0])(5.0),
        lambda q: dsmc.homogeneous("vhp", 0.1, velocities=q(np.eye(2))),
    ],
)
def test_a_quantity_is_not_stripped_of_its_unit(call, quantity):
    with pytest.raises(ValueError, match="without units, got a quantity in cm"):
        call(lambda value: quantity(value, "cm"))


def test_a_quantity_is_found_inside_xarray_where_a_label_is_no_unit():
    held = xr.DataArray(Wrapped(ONES, "K"), dims=("x", "y"))
    for make in (pba.Fields, pba.Units(2, 0.01, 1).fields):
        with pytest.raises(ValueError, match="temperature must be given without units"):
            make(ONES, [ONES, ONES], held)
    assert pba.Box(xr.DataArray([5.0], attrs={"units": "initial mean free paths"}), 8).lengths[0] == 5
    assert pba.Box(subclassed(5, ""), 8).lengths[0] == 5


def test_a_large_integer_is_a_number():
    units = pba.Units(3, 10**22, 3.66e-10)
    assert units == pba.Units(3, 1e22, 3.66e-10) and units.side(10**22) == units.side(1e22)
    assert units.fields(np.full(2, 2 * 10**22), np.zeros((3, 2)), [1, 1]).density.tolist() == [2, 2]
    assert pba.Box([10**22, 0.5], [4, 4]).lengths.tolist() == [1e22, 0.5]
    with pytest.raises(ValueError, match="density must be a positive finite number"):
        pba.Units(3, 10**400, 1)


@pytest.mark.parametrize("run", [pba.solve, pba.simulate])
def test_a_single_late_time_is_called_a_slip(run):
    with pytest.warns(UserWarning, match=r"single time.*tau = \[0, 10\]"):
        run(GAS, BOX, START, [10])
    run(GAS, BOX, START, [0])


def test_float64_is_refused_where_it_is_off():
    jax.config.update("jax_enable_x64", False)
    try:
        gas, box = pba.Gas("vhp", 0.1, 2), pba.Box(100, 8)
        with pytest.raises(ValueError, match="needs 64-bit JAX"):
            pba.simulate(gas, box, pba.initial.mode(gas, box), [0, 1], dtype="float64")
    finally:
        jax.config.update("jax_enable_x64", True)


@pytest.mark.parametrize("run", [pba.simulate, pba.simulate_kinetic, pba.simulate_particles])
@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_a_run_under_a_transformation_points_to_solve(run, transform):
    with pytest.raises(TypeError, match=r"cannot run under .*[Uu]se solve"):
        transform(lambda end: run(GAS, BOX, START, [0, end]))(1.0)


def test_diagnose_of_a_solution_points_to_observables():
    with pytest.raises(ValueError, match="use observables"):
        pba.diagnose(pba.solve(GAS, BOX, START, [0, 1]))


def test_text_does_not_switch_overwriting_on(tmp_path):
    with pytest.raises(ValueError, match="overwrite must be True or False"):
        pba.simulate(GAS, BOX, START, [0, 1], tmp_path / "run.nc", overwrite="no")
