"""A progress bar and a notice of compilation, for terminals and notebooks but not for logs and pipes."""

import contextlib
import functools
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax

if TYPE_CHECKING:
    from tqdm import tqdm

NOTICE = "Compiling for this kind of problem..."
PATIENCE = 1.0
"""Seconds of compilation that pass without a notice."""


def _is_watched() -> bool:
    with contextlib.suppress(AttributeError, ValueError):  # there is no stream, or it is closed
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    return False


class _Compilation(threading.local):
    """Times JAX's tracing, lowering and compiling in one thread, which come as many nested events."""

    seconds = 0.0
    quiet = False
    bar: "tqdm | None" = None
    _depth = 0
    _began = _ended = _waited = 0.0
    _notice: "_Notice | None" = None

    def begin(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self._began = time.monotonic()
            # Events that follow each other closely are one wait to the user.
            self._waited *= self._began - self._ended < PATIENCE
            if not self.quiet and _is_watched():
                self._notice = _Notice(PATIENCE - self._waited, self.bar)

    def end(self) -> None:
        if self._depth == 1:
            self._ended = time.monotonic()
            self._waited += self._ended - self._began
            self.seconds += self._ended - self._began
            if self._notice:
                self._notice.withdraw()
            self._notice = None
        self._depth = max(self._depth - 1, 0)


class _Notice(threading.Thread):
    """Appears after `delay`, beside the bar or on a line that it then clears. XLA lets other threads run."""

    def __init__(self, delay: float, bar: "tqdm | None") -> None:
        super().__init__(daemon=True)
        self._delay, self._bar, self._over = max(delay, 0.05), bar, threading.Event()
        self.start()

    def run(self) -> None:
        if self._over.wait(self._delay):
            return
        with contextlib.suppress(OSError, ValueError):  # the terminal has gone
            if self._bar is not None:
                label = self._bar.desc
                self._bar.set_description_str(f"{label} (compiling)")
                self._over.wait()
                self._bar.set_description_str(label, refresh=False)
            else:
                print(NOTICE, end="", file=sys.stderr, flush=True)
                self._over.wait()
                print("\r" + " " * len(NOTICE), end="\r", file=sys.stderr, flush=True)

    def withdraw(self) -> None:
        self._over.set()
        self.join()


_compilation = _Compilation()


def watch_compilation() -> None:
    """From now on, announce slow compilations and keep them out of the bars' estimates."""

    def heard(action: Any, event: str, *_: Any, **__: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            action(_compilation)

    with contextlib.suppress(AttributeError):
        jax.monitoring.register_scalar_listener(functools.partial(heard, _Compilation.begin))
        jax.monitoring.register_event_duration_secs_listener(functools.partial(heard, _Compilation.end))


@contextlib.contextmanager
def announcing(show: bool | None) -> Iterator[None]:
    """With `show=False`, compilation within goes unannounced."""
    before = _compilation.quiet
    _compilation.quiet = before or (show is not None and not show)
    try:
        yield
    finally:
        _compilation.quiet = before


@contextlib.contextmanager
def progress_bar(
    total: float, description: str, show: bool | None = None, initial: float = 0
) -> "Iterator[tqdm]":
    """`show=None` draws the bar only where a person is watching."""
    with announcing(show):
        if not (_is_watched() if show is None else show):
            yield _HiddenBar()
            return
        # The text bar renders in notebooks too, where the widget bar warns unless ipywidgets is installed.
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        with tqdm(total=total, initial=initial, desc=description, bar_format=layout) as bar:
            outer, _compilation.bar, bar.compiling_seconds = _compilation.bar, bar, _compilation.seconds
            try:
                yield bar
            finally:
                _compilation.bar = outer


class _HiddenBar:
    """A disabled tqdm would still take its time to import and to make its locks."""

    disable = True

    def set_postfix_str(self, *_: Any, **__: Any) -> None:
        pass


def advance_to(bar: "tqdm", position: float) -> None:
    if bar.disable:
        return
    # The bar's clock skips the time spent compiling, which will not recur.
    skipped, bar.compiling_seconds = _compilation.seconds - bar.compiling_seconds, _compilation.seconds
    bar.start_t += skipped
    bar.last_print_t += skipped
    # Set, not added: a sum of rounded increments can pass the total, which tqdm warns about.
    bar.n = min(position, bar.total)
    bar.update(0)
