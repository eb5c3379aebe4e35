"""`scan`: a function over a grid of parameters, as a labelled dataset in which failures are marked."""

import contextlib
import functools
import itertools
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from pba_hydro.harness.concerns import warn_user
from pba_hydro.harness.ensemble import Ensemble, collect
from pba_hydro.harness.processes import Team

_Outcome = tuple[dict[str, np.ndarray], str]  # a member's values by name, and why it failed, if it did
_MESSAGE_LENGTH = 400


def scan(function: Callable[..., Any], /, **parameters: Any) -> xr.Dataset:
    """`function(**values)` for every combination of the listed values, with a dimension for each parameter.

    A pure JAX function is compiled once and spread over all cores, devices and processes, as in `sweep`.
    Values that JAX cannot trace, such as names of models, cost a compilation each. Any other function, such
    as one that calls `simulate`, is called for one member after another.

    Args:
        function: returns a dict of numbers or arrays, a named tuple, or one value.
        parameters: a list of values for each keyword of `function`. A single value is held fixed.

    Returns:
        A variable for each value. Where a member raised an error or gave NaN, `failed` is true and `failure`
        holds the reason. The others finish, and one warning counts the failures.
    """
    axes = {name: list(np.asarray(values, object)) for name, values in parameters.items() if np.ndim(values)}
    if not axes or not all(values and np.ndim(values) == 1 for values in axes.values()):
        raise ValueError("scan needs parameters that are each a flat list of values, as in p=[0.1, 0.2]")
    grid = [parameters | dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    kinds = {name: np.asarray(values).dtype.kind for name, values in axes.items()}
    # Integers may be sizes or seeds, which must be known while tracing.
    for traced in dict.fromkeys(tuple(name for name in axes if kinds[name] in set_) for set_ in ("fiu", "f")):
        if traced and (outcomes := _on_devices(function, grid, list(axes), traced)):
            break
    else:
        outcomes = _one_by_one(function, grid)
    fixed = {name: value for name, value in parameters.items() if name not in axes and np.isscalar(value)}
    return _labelled(axes, outcomes).assign_coords(fixed)


def _named(result: Any) -> dict[str, Any]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="_") or "value": leaf
        for path, leaf in jax.tree.leaves_with_path(result, is_leaf=lambda part: isinstance(part, list))
    }


def _one_by_one(function: Callable[..., Any], grid: list[dict[str, Any]]) -> list[_Outcome]:
    outcomes: list[_Outcome] = []
    for member in grid:
        try:
            outcomes.append(({name: np.asarray(x) for name, x in _named(function(**member)).items()}, ""))
        except (ValueError, ArithmeticError, RuntimeError, MemoryError) as error:
            outcomes.append(({}, _reason(error)))
    return outcomes


def _on_devices(
    function: Callable[..., Any], grid: list[dict[str, Any]], axes: list[str], traced: tuple[str, ...]
) -> list[_Outcome]:
    """Empty if `function` cannot be traced in the `traced` parameters."""

    def call(known: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: jax.numpy.asarray(x) for name, x in _named(function(**{**known, **values})).items()}

    groups: dict[tuple[Any, ...], list[int]] = {}
    for index, member in enumerate(grid):
        groups.setdefault(tuple(member[name] for name in axes if name not in traced), []).append(index)
    outcomes: dict[int, _Outcome] = {}
    for indices in groups.values():
        columns = {name: np.array([grid[index][name] for index in indices]) for name in traced}
        found = _in_rounds(functools.partial(call, grid[indices[0]]), columns, len(indices))
        if not found:
            return []
        outcomes |= dict(zip(indices, found, strict=True))
    return [outcomes[index] for index in range(len(grid))]


def _in_rounds(compute: Callable[..., Any], columns: dict[str, np.ndarray], count: int) -> list[_Outcome]:
    ensemble = Ensemble.plan(count, batch_size=1)
    mapped = ensemble.map(compute)

    def placed(members: np.ndarray) -> Any:
        return ensemble.distribute({name: column[members] for name, column in columns.items()})

    try:
        shapes = jax.eval_shape(mapped, placed(np.zeros(ensemble.width, int)))
    except Exception:  # called with plain values, a function with a real mistake raises it again
        return []
    blank = {name: np.zeros((1, *shape.shape[1:]), shape.dtype) for name, shape in shapes.items()}

    def attempt(members: np.ndarray, rows: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The values and reasons of this process's first `rows` members."""
        try:
            found = jax.device_get(mapped(placed(members)))
            return jax.tree.map(lambda x: x[:rows], found), np.full(rows, "")
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if rows == 1:
                return blank, np.array([_reason(error)])
        # One member's error ends its whole round, so each is tried again by itself.
        own = members[ensemble.first_row :][:rows]
        alone = [attempt(np.full_like(members, member), 1) for member in own]
        return jax.tree.map(lambda *parts: np.concatenate(parts), *alone)

    with Team(collective=True).together(), _quiet_callbacks():
        rounds = [
            attempt(np.minimum(members, count - 1), ensemble.mesh.size) for members in ensemble.rounds()
        ]
        if any(any(reasons) for _, reasons in rounds):
            # JAX raises a device's last failed check again at exit, unless a later callback succeeds.
            ensemble.map(lambda row: (row, jax.debug.callback(lambda _: None, row)))(
                placed(np.zeros(ensemble.width, int))
            )
    values, reasons = jax.tree.map(lambda *parts: np.concatenate(parts), *map(collect, rounds))
    return [
        ({} if reason else {name: x[index] for name, x in values.items()}, str(reason))
        for index, reason in enumerate(reasons[:count])
    ]


@contextlib.contextmanager
def _quiet_callbacks() -> Iterator[None]:
    """JAX logs a traceback for each check that fails in compiled code, which `failure` already reports."""
    logger = logging.getLogger("jax._src.callback")
    disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = disabled


def _reason(error: Exception) -> str:
    """The message itself, without the tracebacks that compiled code wraps around it."""
    inner = re.findall(r"EquinoxRuntimeError: (.+)", str(error))
    return (inner[-1] if inner else str(error) or type(error).__name__)[:_MESSAGE_LENGTH]


def _labelled(axes: dict[str, list[Any]], outcomes: list[_Outcome]) -> xr.Dataset:
    shape = tuple(map(len, axes.values()))
    example = next((values for values, reason in outcomes if not reason), None)
    if example is None:
        raise ValueError(f"every member of the scan failed, the first because {outcomes[0][1]}")
    if taken := sorted(example.keys() & {*axes, "failed", "failure"}):
        raise ValueError(f"function must not return a value named {taken[0]!r}, which the scan uses itself")
    result = xr.Dataset(coords=axes)
    reasons = [reason for _, reason in outcomes]
    for name, first in example.items():
        members = [
            np.full(first.shape, np.nan) if reason else values.get(name) for values, reason in outcomes
        ]
        if any(member is None or member.shape != first.shape for member in members):
            raise ValueError(f"function must return {name!r} with the same shape for every member")
        stacked = np.array(members)
        inner = (f"{name}_dim_{axis}" for axis in range(first.ndim))
        result[name] = (*axes, *inner), stacked.reshape(shape + first.shape)
        for index in np.flatnonzero((stacked != stacked).reshape(len(stacked), -1).any(axis=1)):
            reasons[index] = reasons[index] or f"{name} is NaN"
    result["failure"] = tuple(axes), np.reshape(reasons, shape)
    result["failed"] = result["failure"] != ""
    if failures := [reason for reason in reasons if reason]:
        warn_user(
            f"{len(failures)} of {len(reasons)} members of the scan failed, the first because "
            f"{failures[0].rstrip('.')}. The variables `failed` and `failure` mark them.",
            RuntimeWarning,
        )
    return result
