"""Calls that take turns: one runs Python at a time, and the next goes on while a solver steps.

Free threads would mix up whatever the calls share, such as a random generator, a file or a figure. Here the
calls begin in order, and take their turns in an order that does not depend on timing. Calls that never reach
`stepping_aside` are a plain loop in the calling thread.
"""

import collections
import contextlib
import contextvars
import os
import pickle
import random
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from pba_hydro.harness.progress import announcing

_PATIENCE = 2.0  # seconds for which the whole process may idle while a call waits for its turn
_IDLE = 0.02  # of one core


class _Stopped(BaseException):
    """Ends a call once another has been interrupted."""


@dataclass(eq=False)
class _Place:
    """A thread's place in the line, with the process's state when its call got the turn."""

    turns: "Turns"
    state: Any = None


_place = contextvars.ContextVar[_Place | None]("place", default=None)


def stepping_aside() -> contextlib.AbstractContextManager[None]:
    """Let other calls go on during a long computation that touches nothing of the user's."""
    place = _place.get()
    return place.turns.aside(place) if place else contextlib.nullcontext()


class Turns:
    """Runs one series of calls."""

    def __init__(self) -> None:
        self._line = collections.deque[_Place]()  # the first has the turn
        self._moved = threading.Condition()
        # More calls than cores, since one that is done stepping must wait for those ahead of it.
        self._width = 3 * jax.local_device_count() // 2
        self._pool, self._helpers = ThreadPoolExecutor(self._width), list[Future[None]]()
        self._is_stopped = self._is_jammed = False
        self._settings = _jax_settings()
        with announcing(False):
            self._context = contextvars.copy_context()

    def run(self, calls: Iterable[Callable[[], None]]) -> None:
        """An error that leaves a call ends them all."""
        self._calls = iter(calls)
        with self._pool:
            self._line.append(_Place(self))
            self._work(self._line[0])
            with self._stopping_on_error():
                for helper in self._helpers:
                    helper.result()
        for call in self._calls:  # those left after a jam
            call()

    @contextlib.contextmanager
    def aside(self, place: _Place) -> Iterator[None]:
        if self._is_stopped:
            raise _Stopped
        if self._is_jammed or place.state != _process_state():  # the others would see what it has changed
            yield
            return
        with self._moved:
            self._line.remove(place)
            self._line.append(place)
            if len(self._helpers) + 1 < self._width:
                self._line.appendleft(_Place(self))
                self._helpers.append(self._pool.submit(self._context.copy().run, self._work, self._line[0]))
            self._moved.notify_all()
        try:
            yield
        except Exception:
            self._wait(place)
            raise
        self._wait(place)

    def _work(self, place: _Place) -> None:
        token = _place.set(place)
        try:
            with self._stopping_on_error(), contextlib.suppress(_Stopped):
                # A `with` block of JAX's settings around the calls holds for the calling thread alone.
                while not (self._is_stopped or self._is_jammed) and _jax_settings() == self._settings:
                    if (call := next(self._calls, None)) is None:
                        break
                    place.state = _process_state()
                    call()
        finally:
            _place.reset(token)
            with self._moved:
                self._line.remove(place)
                self._moved.notify_all()

    def _wait(self, place: _Place) -> None:
        def may_go_on() -> bool:
            return self._line[0] is place or self._is_stopped or self._is_jammed

        with self._moved:
            while not may_go_on():
                used = time.process_time()
                # The call whose turn it is may want a lock that this one holds, as `cached_property` does.
                if not self._moved.wait_for(may_go_on, _PATIENCE):
                    self._is_jammed |= time.process_time() - used < _IDLE * _PATIENCE
            self._moved.notify_all()
        if self._is_stopped:
            raise _Stopped
        place.state = _process_state()

    @contextlib.contextmanager
    def _stopping_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._is_stopped = True
            raise


def _jax_settings() -> Any:
    return jax.config.values, jax.sharding.get_abstract_mesh()


def _process_state() -> Any:
    """What calls commonly change for the whole process, and count on after a run."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    generators = pickle.dumps(np.random.get_state(legacy=False)), random.getstate()
    folder = os.stat(".").st_ino  # noqa: PTH116
    figures = pyplot and pyplot.get_fignums()
    return generators, folder, figures, id(warnings.filters), sys.stdout, _jax_settings()
