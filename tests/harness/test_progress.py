import contextlib
import io
import time

import jax
import pytest

from pba_hydro.harness import compiling, progress  # noqa: F401  (the first starts the watch)
from pba_hydro.harness.progress import NOTICE, advance_to, announcing, progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


def compile_for(seconds):
    jax.jit(lambda: time.sleep(seconds)).trace()


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0.01)


@pytest.mark.parametrize(
    ("stream", "show", "told"), [(Terminal, None, True), (Terminal, False, False), (io.StringIO, True, False)]
)
def test_a_slow_compilation_is_announced_only_to_a_person_who_wants_it(stream, show, told):
    with contextlib.redirect_stderr(stream()) as screen, announcing(show):
        compile_for(0.5)
    assert screen.getvalue() == f"{NOTICE}\r{' ' * len(NOTICE)}\r" * told


def test_a_quick_compilation_is_not_announced(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 1000)
    with contextlib.redirect_stderr(Terminal()) as screen:
        compile_for(0.1)
    assert not screen.getvalue()


def test_the_bar_tells_of_compilation_and_leaves_it_out_of_its_estimate():
    began = time.monotonic()
    with contextlib.redirect_stderr(Terminal()) as screen, progress_bar(1, "run") as bar:
        compile_for(0.5)
        time.sleep(0.1)
        advance_to(bar, 0.5)
        assert 0.1 <= bar.format_dict["elapsed"] <= time.monotonic() - began - 0.5
        assert 0.5 / bar.format_dict["rate"] <= time.monotonic() - began - 0.5
    assert "run (compiling)" in screen.getvalue() and NOTICE not in screen.getvalue()
    assert "compiling" not in screen.getvalue().split("\r")[-1]
