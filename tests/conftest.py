import gc
import os
import signal
import sys
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from tests.two_processes import run_on_two_processes

jax.config.update("jax_numpy_rank_promotion", "raise")
gc.set_threshold(50_000)  # tracing makes objects by the million, and hardly any cycles
# A job started in the background ignores Ctrl-C, and so would the runs that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_configure(config):
    """Settings that xdist's workers, and the programs that tests start, inherit."""
    if hasattr(config, "workerinput"):
        return
    if hasattr(config, "cache"):  # kept for the next run, until `pytest --cache-clear`
        folder = config.cache.mkdir("pba-hydro")
    else:
        temporary = tempfile.TemporaryDirectory(prefix="pba-hydro-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(temporary.cleanup)
        folder = Path(temporary.name)
    # Tests compile much and run little, and keep every core busy already. The engines are tested without
    # these flags in project/test_shipped_options.py.
    flags = ["--xla_backend_optimization_level=1", "--xla_cpu_parallel_codegen_split_count=1"]
    flags.append("--xla_backend_extra_options=xla_cpu_disable_loop_unrolling")
    if jax.__version_info__ < (0, 11):  # a flag that XLA does not know is fatal
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ.update(
        PBA_HYDRO_CACHE=str(folder / "compiled"),
        XLA_FLAGS=" ".join([*flags, os.environ.get("XLA_FLAGS", "")]).strip(),
        JAX_NUMPY_RANK_PROMOTION="raise",
        MPLBACKEND="agg",
    )


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_code():
    """JAX keeps every program, and Linux allows a process 65,530 memory maps by default."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def data():
    return Path(__file__).parent / "data"


@pytest.fixture
def quick_compilation():
    """No optimisation, for tests on tiny grids, which spend nearly all their time in the compiler.

    It is not for particles, which then run slowly. A program that other tests use too is compiled twice.
    """
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def on_two_processes(tmp_path):
    """Runs a script on two JAX processes over loopback, in `tmp_path`."""

    def run(script):
        assert run_on_two_processes(script, (1, 1), tmp_path, patience=300) == [0, 0]

    return run
