"""The quick cases. `validation.processes` has the slow ones."""

from validation.processes import run_on_two_processes

SCRIPT = """
import pytest, dsmc

values = np.arange(7.0)
assert (pba.sweep(lambda x: x**2, values) == values**2).all()

with pytest.warns(RuntimeWarning, match="1 of 5 members"):
    found = pba.scan(lambda p: pba.Gas("maxwell", p, 2).coefficients.eta, p=[0.0, 0.25, 0.5, 2.0, 1.0])
np.testing.assert_allclose(found["value"], [1, 0.8, 2 / 3, np.nan, 0.5])

# Only the first process looks at the output, and the other must not be left waiting for it.
with pytest.raises((FileExistsError, RuntimeError)[rank], match="exists already"):
    dsmc.homogeneous("vhp", 0.5, particles=100, out="taken.npz")
"""


def test_processes_of_unequal_size_share_results_and_errors(tmp_path):
    (tmp_path / "taken.npz").touch()
    assert run_on_two_processes(SCRIPT, (1, 3), tmp_path) == [0, 0]
