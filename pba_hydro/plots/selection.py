"""Which runs, frames and quantities a figure shows, and what it calls them."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.harness.arguments import choice, real_number, require_no_unit
from pba_hydro.problem.fields import FIELD_NAMES
from pba_hydro.results.canonical import along_tau, one_run
from pba_hydro.results.labels import joined_dimensions

ENGINES = {"hydro": "solver", "kinetic": "kinetic", "particles": "particles"}


def chosen_runs(given: Any) -> tuple[list[xr.Dataset], list[str]]:
    """The runs in one result, a joined result or a list, and names that say how they differ."""
    runs, places = [], []
    for result in given if isinstance(given, list | tuple) else [given]:
        result = along_tau(result, "run")
        dims = [dim for dim in joined_dimensions(result, FIELD_NAMES) if result.sizes[dim] > 1]
        for indices in itertools.product(*(range(result.sizes[dim]) for dim in dims)):
            place = dict(zip(dims, indices, strict=True))
            runs.append(one_run(result.isel(place), fields=True))
            places.append(", ".join(_setting(dim, result[dim].values[at]) for dim, at in place.items()))
    if not runs:
        raise ValueError("run must hold at least one result, got an empty list")
    if len(runs) > 1 and all(places) and len(set(places)) == len(places):
        return runs, places
    traits = [
        {
            "engine": ENGINES[run.attrs["source"]],
            **{name: run.attrs[name] for name in ("model", "p")},
            "d": run.attrs["dim"],
            "L": " × ".join(f"{length:g}" for length in np.atleast_1d(run.attrs["lengths"])),
        }
        for run in runs
    ]
    return runs, telling_names(traits, "engine")


def telling_names(traits: Sequence[Mapping[str, Any]], *fallback: str) -> list[str]:
    """For each of several things, those of its `traits` in which they differ, or else the `fallback`."""
    differing = [name for name in traits[0] if len({each[name] for each in traits}) > 1]
    return [", ".join(_setting(name, each[name]) for name in differing or fallback) for each in traits]


def _setting(name: Any, value: Any) -> str:
    if isinstance(value, str) and not value[:1].isdigit():  # a word speaks for itself
        return value
    return f"{name} = {value:g}" if isinstance(value, float | np.floating) else f"{name} = {value}"


def chosen_labels(label: Any, count: int) -> list[Any]:
    """The caller's label for each of `count` runs or gases, or None for each."""
    labels = [None] * count if label is None else [label] if np.ndim(label) == 0 else list(label)
    if len(labels) != count:
        raise ValueError(
            f"label must hold one name for each of the {count} that are drawn, got {label!r:.80}"
        )
    return labels


def chosen_names(
    quantity: Any, known: Iterable[str], default: Sequence[str], stored: Collection[str] = ()
) -> list[str]:
    """`quantity` is one name, several, or None for `default`. The run's `stored` ones must match exactly."""
    names = default if quantity is None else [quantity] if np.ndim(quantity) == 0 else quantity
    if not len(names):
        raise ValueError("quantity must name something to draw, got an empty list")
    ours = list(known)
    try:
        return [name if name in stored else choice("quantity", name, ours) for name in names]
    except ValueError as error:
        if not stored:
            raise
        raise ValueError(f"{error}. The run's own variables are {', '.join(stored)}") from None


def chosen_frames(run: xr.Dataset, tau: Any, most: int) -> list[int]:
    """The frames nearest to the times `tau`. By default up to `most`, evenly spread, with the last."""
    times = run["tau"].values
    if tau is None:
        return np.unique(np.linspace(len(times) - 1, 0, most).round().astype(int)).tolist()
    require_no_unit("tau", tau)
    if not np.size(tau):
        raise ValueError("tau must list the times to draw, got an empty list")
    first, last = times[0] * (1 - 1e-6), times[-1] * (1 + 1e-6)
    expected = f"within the run, from {times[0]:g} to {times[-1]:g}"
    wanted = [
        real_number("tau", time, expected, lambda x: first <= x <= last) for time in np.ravel(tau).tolist()
    ]
    return [int(np.abs(times - time).argmin()) for time in wanted]


def time_label(run: xr.Dataset, index: int) -> str:
    return rf"$\tau$ = {run['tau'].values[index]:.4g}"
