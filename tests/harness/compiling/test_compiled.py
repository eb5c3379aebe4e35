"""A second `compiled` of one function shares nothing with the first but the disk, as a later script would."""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify, jet, serialize_executable

import pba_hydro as pba
from pba_hydro.harness.compiling import compiled
from pba_hydro.problem.box import stretch_rate
from pba_hydro.theory.guards import safe_sqrt

pytestmark = pytest.mark.usefixtures("folder")

GAS, BOX = pba.Gas("vhp", 0.25, 2), pba.Box([100.0], [8])


def test_stored_code_serves_other_values_but_no_other_static_argument_type_or_setting(compilations):
    assert compiled(stretch_rate)(GAS, BOX) == pytest.approx(1 / 3)
    assert compiled(stretch_rate)(pba.Gas("vhp", 0.5, 2), BOX) == pytest.approx(2 / 3)
    assert len(compilations) == 1
    assert compiled(stretch_rate)(GAS, pba.Box([100.0], [8], frozen=True)) == 0
    for value in (np.float64(4), np.float32(4), np.full(2, 4.0)):
        root = compiled(safe_sqrt)(value)
        assert (root.dtype, root.shape, root.max()) == (value.dtype, value.shape, 2)
    with jax.enable_x64(False):
        assert compiled(safe_sqrt)(np.float64(4)).dtype == np.float32
    assert [compiled(functools.partial(safe_sqrt, x))() for x in (4.0, 9.0)] == [2, 3]
    assert len(compilations) == 8


def test_the_results_of_stored_code_are_ordinary_arrays():
    for value in (4.0, np.float64(4), jax.device_put(np.float64(4), jax.devices()[0])):
        cold, warm = (compiled(safe_sqrt)(value) for _ in range(2))
        assert (jax.typeof(warm), warm.committed) == (jax.typeof(cold), cold.committed)


def test_stored_code_runs_on_the_device_of_its_arguments(compilations):
    for device in jax.devices()[:2] * 2:
        assert compiled(safe_sqrt)(jax.device_put(np.float64(4), device)).devices() == {device}
        with jax.default_device(device):
            assert compiled(safe_sqrt)(np.float64(4)).devices() == {device}
    assert len(compilations) == 2 * len(jax.devices()[:2])


def test_nothing_of_a_users_is_stored(folder):
    class Own(pba.Gas):
        pass

    @functools.wraps(safe_sqrt)
    def disguised(x):
        return 3 * x

    assert compiled(disguised)(4.0) == compiled(functools.partial(disguised, 4.0))() == 12
    assert compiled(stretch_rate)(Own("vhp", 0.25, 2), BOX) == pytest.approx(1 / 3)
    assert jax.jit(compiled(safe_sqrt))(4.0) == 2
    assert not folder.exists()


@pytest.mark.parametrize("fault", ["no module", "serialize", "deserialize_and_load", "wrong program"])
def test_whatever_fails_in_the_cache_costs_a_compilation(fault, compilations, monkeypatch):
    if fault == "no module":
        monkeypatch.setitem(sys.modules, serialize_executable.__name__, None)
    elif fault == "wrong program":
        monkeypatch.setattr(serialize_executable, "deserialize_and_load", lambda *_, **__: lambda: 0)
    else:
        monkeypatch.setattr(serialize_executable, fault, lambda: None)
    assert [compiled(safe_sqrt)(4.0) for _ in range(2)] == [2, 2] and len(compilations) == 2


def test_an_option_that_xla_lacks_is_left_out():
    assert compiled(safe_sqrt, compiler_options={"xla_cpu_no_such_option": True})(4.0) == 2


def test_jaxs_own_tools_see_through_it():
    root = compiled(lambda x: jnp.sqrt(x))
    assert "nan" in checkify.checkify(root, checkify.nan_checks)(-1.0)[0].get()
    assert jet.jet(root, (4.0,), ((1.0, 0.0),))[1] == pytest.approx([1 / 4, -1 / 32])
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        root(-1.0)
