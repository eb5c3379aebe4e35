"""What the processes of one job tell each other. Every process must make the same calls in order."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

_is_alone = contextvars.ContextVar("is_alone", default=False)


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Within, this process acts as a job of its own, since the others are at other work."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def process_count() -> int:
    return 1 if _is_alone.get() else jax.process_count()


def process_index() -> int:
    return 0 if _is_alone.get() else jax.process_index()


def gathered(arrays: Sequence[Any], *, first_only: bool = False) -> list[list[np.ndarray]]:
    """Every process's `arrays`, in the order of the processes. With `first_only` the others get their own."""
    own = [np.asarray(array) for array in arrays]
    if process_count() == 1:
        return [own]
    from pba_hydro.harness.coordination import exchanged  # here, as it rests on a private name of JAX

    return exchanged(own, first_only)


class Team:
    """The processes that share a run: all of them if it is `collective`, and otherwise this one."""

    def __init__(self, collective: bool) -> None:
        self._alone = not collective or process_count() == 1
        self.leads = self._alone or process_index() == 0

    def any(self, flags: list[bool]) -> list[bool]:
        return flags if self._alone else np.any(gathered([flags]), axis=(0, 1)).tolist()

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """All leave this block at once, and all raise if one does, so that none is left waiting."""
        try:
            yield
        except Exception as error:
            if not self._alone:
                gathered([f"{type(error).__name__}: {error}"])
            raise
        for rank, (message,) in enumerate([] if self._alone else gathered([""])):
            if message.item():
                raise RuntimeError(f"process {rank} failed with {message}")
