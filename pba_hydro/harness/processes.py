"""What the processes of one job tell each other. Every process must make the same calls in order.

Messages go through JAX's coordination service. Its collectives would not do: on CPUs they give up after 30
seconds on the first contact and 30 minutes later on, open a socket for each pair of devices, need equally
many devices in every process, and leave a copy of the result on each.
"""

import contextlib
import io
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax._src import distributed

_PATIENCE_MS = 365 * 24 * 3600 * 1000  # a process that dies is noticed by its missing heartbeat instead
_PIECE_BYTES = 2**22
_exchanges = itertools.count()


def gathered(arrays: Sequence[Any], *, first_only: bool = False) -> list[list[np.ndarray]]:
    """Every process's `arrays`, in the order of the processes. With `first_only` the others get their own."""
    own, rank, size = [np.asarray(array) for array in arrays], jax.process_index(), jax.process_count()
    if size == 1:
        return [own]
    client: Any = distributed.global_state.client
    topic, listens = f"pba-hydro/{next(_exchanges)}", rank == 0 or not first_only
    if rank or not first_only:
        message = io.BytesIO()
        np.savez(message, *own, allow_pickle=False)
        starts = range(0, message.tell(), _PIECE_BYTES)
        for number, start in enumerate(starts):
            piece = bytes(message.getbuffer()[start : start + _PIECE_BYTES])
            client.key_value_set_bytes(f"{topic}/{rank}/{number}", piece)
        client.key_value_set(f"{topic}/{rank}/pieces", str(len(starts)))
        message.close()

    def received(sender: int) -> list[np.ndarray]:
        message = io.BytesIO()
        for number in range(int(client.blocking_key_value_get(f"{topic}/{sender}/pieces", _PATIENCE_MS))):
            message.write(client.blocking_key_value_get_bytes(f"{topic}/{sender}/{number}", _PATIENCE_MS))
        message.seek(0)
        with np.load(message, allow_pickle=False) as archive:
            return [archive[f"arr_{number}"] for number in range(len(archive))]

    parts = [own if sender == rank else received(sender) for sender in range(size)] if listens else [own]
    client.wait_at_barrier(topic, _PATIENCE_MS)
    client.key_value_delete(f"{topic}/{rank}")
    return parts


class Team:
    """The processes that share a run: all of them if it is `collective`, and otherwise this one."""

    def __init__(self, collective: bool) -> None:
        self._alone = not collective or jax.process_count() == 1
        self.leads = self._alone or jax.process_index() == 0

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
