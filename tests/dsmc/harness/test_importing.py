import subprocess
import sys
import threading

import pytest

from dsmc.harness.importing import idle_interpreter, needed_later


@pytest.fixture
def module_named_late(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "late.py"
    sys.modules.pop("late", None)


def test_a_module_is_imported_by_another_thread_and_is_whole_afterwards(module_named_late):
    module_named_late.write_text("import threading, time\ntime.sleep(0.05)\nby = threading.get_ident()")
    with idle_interpreter():
        pass
    with needed_later("late"):
        assert "late" not in sys.modules
        with idle_interpreter():
            pass
        assert sys.modules["late"].by != threading.get_ident()


def test_a_broken_module_fails_where_it_is_used(module_named_late):
    module_named_late.write_text("raise ImportError('broken')")
    with needed_later("late"), idle_interpreter():
        pass
    with pytest.raises(ImportError, match="broken"):
        __import__("late")


def test_the_engines_need_xarray_only_for_their_result():
    script = """
import sys, typing, pba_hydro as pba
engines = pba.simulate, pba.simulate_kinetic, pba.simulate_particles
assert "xarray" not in sys.modules
assert all(typing.get_type_hints(engine)["return"] is sys.modules["xarray"].Dataset for engine in engines)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
