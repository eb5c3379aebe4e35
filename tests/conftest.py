import os
import signal
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import dsmc  # noqa: F401  (turns on float64 and the CPU devices before any test computes)
from validation.processes import run_on_two_processes

jax.config.update("jax_numpy_rank_promotion", "raise")
# A job started in the background ignores Ctrl-C, and so would the runs that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_configure(config):
    """One empty cache of compiled code, which xdist's workers and the programs that tests start inherit."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="pba-hydro-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["PBA_HYDRO_CACHE"] = folder.name


@pytest.fixture(scope="session")
def data():
    return Path(__file__).parent / "data"


@pytest.fixture
def quick_compilation():
    """For tests on tiny grids, which spend nearly all their time in the compiler."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def on_two_processes(tmp_path):
    """Runs a script on two JAX processes over loopback, in `tmp_path`."""

    def run(script):
        assert run_on_two_processes(script, (1, 1), tmp_path, patience=300) == [0, 0]

    return run
