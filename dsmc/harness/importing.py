"""Imports of the large libraries, which are most of what a short script waits for besides the compiler."""

import contextlib
import contextvars
import gc
import importlib
import sys
import threading
from collections.abc import Iterator
from types import ModuleType

_LARGE = {"equinox", "xarray"}
_wanted = contextvars.ContextVar("wanted", default="")


def imported(name: str) -> ModuleType:
    """The large libraries make many objects that live for good, so the collector is told to pass them by.

    Searching them costs a short script 0.2 s during the import, and 0.3 s more at its exit.
    """
    if name in sys.modules:
        return importlib.import_module(name)
    collecting, missing = gc.isenabled(), _LARGE - sys.modules.keys()
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        if missing & sys.modules.keys():
            gc.freeze()
        if collecting:
            gc.enable()


@contextlib.contextmanager
def needed_later(name: str) -> Iterator[None]:
    """Have that module imported during the first `idle_interpreter` within."""
    token = _wanted.set(name)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextlib.contextmanager
def idle_interpreter() -> Iterator[None]:
    """Around long work in native code, during which another thread can run Python at no cost."""
    name = _wanted.get()
    if not name or name in sys.modules:
        yield
        return

    def attempt() -> None:
        with contextlib.suppress(Exception):  # the first real use raises it again
            imported(name)

    helper = threading.Thread(target=attempt)
    helper.start()
    try:
        yield
    finally:
        helper.join()  # so that no caller meets a module half made
