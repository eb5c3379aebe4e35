import os
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import dsmc  # noqa: F401  (turns on float64 and the CPU devices before any test computes)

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
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        joining = f"""import sys, jax
jax.distributed.initialize({address!r}, 2, int(sys.argv[1]), coordinator_bind_address={address!r})
"""
        command = [sys.executable, "-c", joining + script]
        environment = {
            name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")
        }
        environment |= {"JAX_NUM_CPU_DEVICES": "1", "JAX_PLATFORMS": "cpu"}
        processes = [subprocess.Popen([*command, rank], cwd=tmp_path, env=environment) for rank in "01"]
        try:
            assert [process.wait(300) for process in processes] == [0, 0]
        finally:
            for process in processes:
                process.kill()
                process.wait()

    return run
