"""The quick cases. `python -m validation processes` has the slow ones."""

import builtins
import sys

import jax
import pytest

import pba_hydro as pba
from pba_hydro.harness.processes import gathered
from tests.two_processes import run_on_two_processes

SCRIPT = """
import pytest, dsmc

values = np.arange(7.0)
assert (pba.sweep(lambda x: x**2, values) == values**2).all()

with pytest.warns(RuntimeWarning, match="1 of 5 members"):
    found = pba.scan(lambda p: pba.Gas("maxwell", p, 2).coefficients.eta, p=[0.0, 0.25, 0.5, 2.0, 1.0])
np.testing.assert_allclose(found["value"], [1, 0.8, 2 / 3, np.nan, 0.5])

# Members are shared out, and an ensemble inside one stays in its process.
found = pba.scan(lambda n: {"rank": rank, "sum": pba.sweep(abs, np.arange(n)).sum()}, n=[2, 3, 4])
assert found["rank"].values.tolist() == [0, 1, 0] and found["sum"].values.tolist() == [1, 3, 6]
random = np.random.default_rng(0)
with pytest.warns(UserWarning, match="make the seed a parameter"):
    pba.scan(lambda repeat: random.random(), repeat=range(4))

# Only the first process looks at the output, and the other must not be left waiting for it.
with pytest.raises((FileExistsError, RuntimeError)[rank], match="exists already"):
    dsmc.homogeneous("vhp", 0.5, particles=100, out="taken.npz")

# Only a box that is split across the processes needs less memory in each.
gas, box = pba.Gas("vhp", 0.1, 2), pba.Box([400, 400], [100, 100])
start = pba.initial.taylor_green(gas, box)
pba.harness.memory.available_memory = lambda: 10**6
for devices, megabytes in ((None, 7.2), (jax.devices(), (1.8, 5.4)[rank])):
    with pytest.raises(MemoryError, match=f"about {megabytes} MB"):
        pba.solve(gas, box, start, [0, 1], devices=devices)
"""


def test_processes_of_unequal_size_share_results_and_errors(tmp_path):
    (tmp_path / "taken.npz").touch()
    assert run_on_two_processes(SCRIPT, (1, 3), tmp_path) == [0, 0]


def test_one_process_does_without_the_coordination_client(monkeypatch):
    monkeypatch.setitem(sys.modules, "pba_hydro.harness.coordination", None)  # importing it now raises
    assert gathered([3]) == [[3]]
    assert pba.sweep(lambda x: x**2, [2.0, 3.0]).tolist() == [4, 9]


@pytest.mark.parametrize("lost", ["module", "methods"])
def test_a_jax_without_the_client_is_named_as_the_cause(monkeypatch, lost):
    """This process has joined no job, so what stands in the client's place has none of its methods."""

    def public_only(name, *arguments, original=builtins.__import__, **keywords):
        if name.startswith("jax._"):
            raise ModuleNotFoundError(f"No module named {name!r}")
        return original(name, *arguments, **keywords)

    with monkeypatch.context() as patch, pytest.raises(RuntimeError) as caught:
        patch.setattr(jax, "process_count", lambda: 2)
        if lost == "module":
            patch.setattr(builtins, "__import__", public_only)
        gathered([3])
    caught.match(f"coordination client.*JAX {jax.__version__}.*Run in one process")
    assert isinstance(caught.value.__cause__, ImportError if lost == "module" else AttributeError)
