"""Calls that take turns: one runs Python at a time, and the next goes on while a solver steps.

Free threads would mix up whatever the calls share, such as a random generator, a file or a figure. Here the
calls begin in order, and take their turns in an order that does not depend on timing. Calls that never reach
`stepping_aside` are a plain loop in the calling thread.
"""

import collections
import contextlib
import contextvars
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax

from pba_hydro.harness.concerns import warn_user
from pba_hydro.harness.progress import announcing
from pba_hydro.harness.shared_state import jax_settings, outline, process_state

_PATIENCE = 2.0  # seconds for which the whole process may idle while a call waits for its turn
_IDLE = 0.02  # of one core


class _Stopped(BaseException):
    """Ends a call once another has been interrupted."""


@dataclass(eq=False)
class _Place:
    """A thread's place in the line, with the state of the process and of the shared objects at its turn."""

    turns: "Turns"
    state: Any = None
    objects: Any = None


_place = contextvars.ContextVar[_Place | None]("place", default=None)


def stepping_aside() -> contextlib.AbstractContextManager[None]:
    """Let other calls go on during a long computation that touches nothing of the user's."""
    place = _place.get()
    return place.turns.aside(place) if place else contextlib.nullcontext()


class Turns:
    """Runs one series of calls, which share the objects that `shared` holds."""

    def __init__(self, shared: Any) -> None:
        self._shared = shared
        self._line = collections.deque[_Place]()  # the first has the turn
        self._moved = threading.Condition()
        # More calls than cores, since one that is done stepping must wait for those ahead of it.
        self._width = 3 * jax.local_device_count() // 2
        self._pool, self._helpers = ThreadPoolExecutor(self._width), list[Future[None]]()
        self._is_stopped = self._is_jammed = self._has_assigned = False
        self._settings = jax_settings()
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
        if not self._has_assigned and place.objects != outline(self._shared):
            self._has_assigned = True  # from now on each call runs to its end
            if len(self._line) > 1:
                warn_user(
                    "a member of the scan changed an object that all share, while earlier members were in "
                    "their solves. If they read it afterwards, their values are wrong: use a local variable."
                )
        if self._is_jammed or self._has_assigned or place.state != process_state():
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
                while not (self._is_stopped or self._is_jammed) and jax_settings() == self._settings:
                    if (call := next(self._calls, None)) is None:
                        break
                    place.state, place.objects = process_state(), outline(self._shared)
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
        place.state, place.objects = process_state(), outline(self._shared)

    @contextlib.contextmanager
    def _stopping_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._is_stopped = True
            raise
