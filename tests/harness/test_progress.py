import contextlib
import io
import time

import jax
import pytest

from pba_hydro.harness.compiling import compiled
from pba_hydro.harness.progress import NOTICE, advance_to, announcing, progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


def compile_for(seconds):
    compiled(lambda: time.sleep(seconds))()


@pytest.mark.parametrize(
    ("stream", "show", "told"), [(Terminal, None, True), (Terminal, False, False), (io.StringIO, True, False)]
)
def test_our_compilation_is_announced_only_to_a_person_who_wants_it(stream, show, told):
    with contextlib.redirect_stderr(stream()) as screen, announcing(show):
        compile_for(0)
    assert screen.getvalue() == f"{NOTICE}\r{' ' * len(NOTICE)}\r" * told


def test_a_users_own_compilation_is_not_announced():
    with contextlib.redirect_stderr(Terminal()) as screen:
        jax.jit(lambda x: x + 1)(1)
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
