"""Hold Ctrl-C and SIGTERM until a run has saved its state."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType


@dataclass
class Interrupt:
    signal_number: int | None = None

    @property
    def requested(self) -> bool:
        return self.signal_number is not None


@contextlib.contextmanager
def deferred_interrupts() -> Iterator[Interrupt]:
    """Yield a flag to poll. Once it is set, save and leave the block, which delivers the signal.

    Ctrl-C then raises KeyboardInterrupt, and SIGTERM raises SystemExit(143) unless the program has a
    handler of its own. A second signal is delivered at once.
    """
    interrupt = Interrupt()
    if threading.current_thread() is not threading.main_thread():
        yield interrupt
        return
    previous = {
        number: handler
        for number in (signal.SIGINT, signal.SIGTERM)
        if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN)
    }

    def deliver(number: int) -> None:
        handler = previous[signal.Signals(number)]
        if callable(handler):
            handler(number, None)
        # The run has stopped short, so a handler that returns must not let it pass for finished.
        raise SystemExit(128 + number)

    def note(number: int, _frame: FrameType | None) -> None:
        if interrupt.requested:
            deliver(number)
        interrupt.signal_number = number

    for number in previous:
        signal.signal(number, note)
    try:
        yield interrupt
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if interrupt.signal_number is not None:
        deliver(interrupt.signal_number)
