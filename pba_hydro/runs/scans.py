"""`scan`: a function called for each point of a grid of parameters, with the failures marked."""

import functools
import itertools
import math
import pickle
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.harness.concerns import warn_user
from pba_hydro.harness.memory import require_memory
from pba_hydro.harness.processes import Team, alone, gathered, process_count, process_index
from pba_hydro.harness.progress import advance_to, progress_bar
from pba_hydro.harness.turns import Turns
from pba_hydro.runs.stacking import Member, stacked

_REFUSALS = (ValueError, ArithmeticError, RuntimeError, MemoryError)  # their messages need no type
_MESSAGE_LENGTH = 400
_BYTES_PER_MEMBER = 1000  # beside its values
_COPIES = 3  # of the values, while they are stacked


def scan(function: Callable[..., Any], /, **parameters: Any) -> xr.Dataset:
    """`function(**values)` for every combination of the listed values, with a dimension for each parameter.

    Each member is a plain call, with the values, errors and warnings of one. Members are shared among
    processes, and overlap on several cores while they are in a solver. See docs/clusters.md.

    Args:
        function: returns a number, an array, a Dataset or a DataArray, or a dict or named tuple of those.
        parameters: a list of values for each keyword of `function`. A single value is held fixed.

    Returns:
        A variable for each value, which is NaN where a member lacks it. Where a member raised an error or
        gave NaN, `failed` is true and `failure` holds the reason. The others finish, and one warning counts
        the failures.
    """
    axes = _axes(parameters)
    fixed = {name: value for name, value in parameters.items() if name not in axes and np.isscalar(value)}
    members = _members(function, parameters, axes)
    result = stacked(members, axes, fixed)
    if failures := [reason for reason in result["failure"].values.flat if reason]:
        warn_user(
            f"{len(failures)} of {len(members)} members of the scan failed, the first because "
            f"{failures[0].rstrip('.')}. The variables `failed` and `failure` mark them.",
            RuntimeWarning,
        )
    return result


def _axes(parameters: dict[str, Any]) -> dict[str, list[Any]]:
    listed = {name: values for name, values in parameters.items() if _is_list(values)}
    _require_room(math.prod(map(len, listed.values())), 0)
    axes = {name: _items(values) for name, values in listed.items()}
    if not axes or not all(values and not any(map(_is_list, values)) for values in axes.values()):
        raise ValueError("scan needs parameters that are each a flat list of values, as in p=[0.1, 0.2]")
    if axes.keys() & {"failed", "failure"}:
        raise ValueError("a parameter cannot be named 'failed' or 'failure', which the scan uses itself")
    return axes


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or bool(getattr(value, "ndim", 0))


def _items(values: Any) -> list[Any]:
    """An array's numbers become Python's, for which `10**-n` works. A quantity's keep their units."""
    if isinstance(values, list | tuple | range) or hasattr(values, "unit"):
        return list(values)
    values = values.data if isinstance(values, xr.DataArray) else values
    is_plain = not hasattr(values, "units") and np.asarray(values).dtype.kind not in "mM"
    return np.asarray(values).tolist() if is_plain else list(values)


def _require_room(count: int, bytes_each: int) -> None:
    needed = count * (_BYTES_PER_MEMBER + _COPIES * bytes_each)
    require_memory(needed, f"a scan of {count:,} members", "Scan fewer values, or return less from each.")


def _members(
    function: Callable[..., Any], parameters: dict[str, Any], axes: dict[str, list[Any]]
) -> list[Member]:
    grid = list(itertools.product(*axes.values()))
    with Team(collective=True).together():
        own, first_error = _called(function, parameters, [*axes], grid[process_index() :: process_count()])
        packed = pickle.dumps(own) if process_count() > 1 else b""
    members = _of_all_processes(packed) if packed else own
    if all(member.failure for member in members):
        if first_error and not isinstance(first_error, _REFUSALS):  # a mistake in the function itself
            raise first_error
        message = f"every member of the scan failed, the first because {members[0].failure}"
        raise ValueError(message) from first_error
    return members


def _called(
    function: Callable[..., Any], parameters: dict[str, Any], names: list[str], points: list[tuple[Any, ...]]
) -> tuple[list[Member], Exception | None]:
    """This process's members, and the first error among them."""
    members: dict[int, Member] = {}
    first_error, has_room, count = None, False, len(points) * process_count()

    def call(index: int) -> None:
        nonlocal first_error, has_room
        labels = dict(zip(names, points[index], strict=True))
        try:
            returned = function(**parameters | labels)
        except Exception as error:
            first_error = first_error or error
            members[index] = Member({}, {}, _reason(error))
        else:
            members[index] = Member.of(returned, labels)
            if not has_room:
                _require_room(count, members[index].size())
                has_room = True
        advance_to(bar, len(members))

    show = False if process_index() else None
    with alone():
        # Before the bar, on which only this thread announces compilation.
        turns = Turns((function, parameters))
        with progress_bar(len(points), "scan", show) as bar:
            turns.run(functools.partial(call, index) for index in range(len(points)))
    return [members[index] for index in range(len(points))], first_error


def _of_all_processes(own: bytes) -> list[Member]:
    shares = [pickle.loads(share.tobytes()) for (share,) in gathered([np.frombuffer(own, np.uint8)])]
    ours, theirs = (
        [pickle.dumps(member.values) for member in share[: len(shares[1])]] for share in shares[:2]
    )
    if ours == theirs and len(set(ours)) > 1:
        warn_user(
            "two processes got the same values for different members of the scan. Each has its own copy of a "
            "random generator, so if the function draws from one, make the seed a parameter."
        )
    return [member for turn in itertools.zip_longest(*shares) for member in turn if member is not None]


def _reason(error: Exception) -> str:
    """The message itself, without the tracebacks that a user's `jax.jit` wraps around it."""
    message = [str(error), *re.findall(r"EquinoxRuntimeError: (.+)", str(error))][-1]
    if not (message and isinstance(error, _REFUSALS)):
        message = f"{type(error).__name__}: {message}".removesuffix(": ")
    return message[:_MESSAGE_LENGTH]
