"""Messages between processes, through JAX's coordination service. Only a job of several imports this file.

JAX gives the service's client no public name. Its collectives would not do: on CPUs they give up after 30
seconds on the first contact and 30 minutes later on, open a socket for each pair of devices, need equally
many devices in every process, and leave a copy of the result on each.
"""

import io
import itertools
from typing import Any

import jax
import numpy as np

_PATIENCE_MS = 365 * 24 * 3600 * 1000  # a process that dies is noticed by its missing heartbeat instead
_PIECE_BYTES = 2**22
_METHODS = (
    "key_value_set",
    "key_value_set_bytes",
    "blocking_key_value_get",
    "blocking_key_value_get_bytes",
    "key_value_delete",
    "wait_at_barrier",
)
_exchanges = itertools.count()


def exchanged(own: list[np.ndarray], first_only: bool) -> list[list[np.ndarray]]:
    """Every process's `own`, in the order of the processes. With `first_only` the others get their own."""
    client, topic = _client(), f"pba-hydro/{next(_exchanges)}"
    rank, size = jax.process_index(), jax.process_count()
    if rank or not first_only:
        _send(client, f"{topic}/{rank}", own)
    senders = [rank] if rank and first_only else range(size)
    parts = [own if sender == rank else _received(client, f"{topic}/{sender}") for sender in senders]
    client.wait_at_barrier(topic, _PATIENCE_MS)
    client.key_value_delete(f"{topic}/{rank}")
    return parts


def _client() -> Any:
    try:
        from jax._src.distributed import global_state

        for method in _METHODS:
            getattr(global_state.client, method)
    except (ImportError, AttributeError) as error:
        raise RuntimeError(
            f"a job of several processes needs JAX's coordination client, which JAX {jax.__version__} does "
            f"not have in its usual place ({error}). Run in one process, or install an earlier JAX."
        ) from error
    return global_state.client


def _send(client: Any, key: str, arrays: list[np.ndarray]) -> None:
    message = io.BytesIO()
    np.savez(message, *arrays, allow_pickle=False)
    starts = range(0, message.tell(), _PIECE_BYTES)
    for number, start in enumerate(starts):
        piece = bytes(message.getbuffer()[start : start + _PIECE_BYTES])
        client.key_value_set_bytes(f"{key}/{number}", piece)
    client.key_value_set(f"{key}/pieces", str(len(starts)))


def _received(client: Any, key: str) -> list[np.ndarray]:
    message = io.BytesIO()
    for number in range(int(client.blocking_key_value_get(f"{key}/pieces", _PATIENCE_MS))):
        message.write(client.blocking_key_value_get_bytes(f"{key}/{number}", _PATIENCE_MS))
    message.seek(0)
    with np.load(message, allow_pickle=False) as archive:
        return [archive[f"arr_{number}"] for number in range(len(archive))]
