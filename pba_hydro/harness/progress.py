"""A progress bar and a notice of compilation, for terminals and notebooks but not for logs and pipes."""

import contextlib
import contextvars
import sys
import time
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

NOTICE = "Compiling for this kind of problem..."
_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"

_quiet = contextvars.ContextVar("quiet", default=False)
_bar = contextvars.ContextVar[Any]("bar", default=None)


def _is_watched() -> bool:
    with contextlib.suppress(AttributeError, ValueError):  # there is no stream, or it is closed
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    return False


@contextlib.contextmanager
def _holding(variable: contextvars.ContextVar, value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def announcing(show: bool | None) -> contextlib.AbstractContextManager[None]:
    """With `show=False`, compilation within goes unannounced."""
    return _holding(_quiet, _quiet.get() or (show is not None and not show))


@contextlib.contextmanager
def compilation_notice() -> Iterator[None]:
    """Say so beside the bar, or else on a line that is cleared afterwards."""
    with contextlib.ExitStack() as afterwards:
        if (bar := _bar.get()) is not None:
            afterwards.callback(_take_up, bar, bar.desc, time.monotonic())
            bar.set_description_str(f"{bar.desc} (compiling)")
        elif _is_watched() and not _quiet.get():
            afterwards.callback(_say, f"\r{' ' * len(NOTICE)}\r")
            _say(NOTICE)
        yield


def _say(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # the terminal has gone
        print(text, end="", file=sys.stderr, flush=True)


def _take_up(bar: tqdm, label: str, paused_at: float) -> None:
    """The bar's clock skips the time spent compiling, which will not recur."""
    skipped = time.monotonic() - paused_at
    bar.start_t += skipped
    bar.last_print_t += skipped
    bar.set_description_str(label)


@contextlib.contextmanager
def progress_bar(
    total: float, description: str, show: bool | None = None, initial: float = 0
) -> Iterator[tqdm | None]:
    """`show=None` draws the bar only where a person is watching. A hidden bar is None."""
    with announcing(show):
        if not (_is_watched() if show is None else show):
            yield None
            return
        bar = _Bar(total=total, initial=initial, desc=description, bar_format=_LAYOUT, miniters=0)
        with bar, _holding(_bar, bar):
            yield bar


class _Bar(tqdm):
    """The text bar, which renders in notebooks too, where the widget bar warns without ipywidgets."""

    monitor_interval = 0  # or tqdm leaves a thread running


def advance_to(bar: tqdm | None, position: float, note: str = "") -> None:
    if bar is not None:
        # Set, not added: a sum of rounded increments can pass the total, which tqdm warns about.
        bar.n = min(position, bar.total)
        bar.set_postfix_str(note, refresh=False)
        bar.update(0)
