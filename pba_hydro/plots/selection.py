"""Which frames and which quantities a figure shows, and what it calls them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.harness.arguments import choice, real_number

ENGINES = {"hydro": "solver", "kinetic": "kinetic", "particles": "particles"}


def chosen_names(quantity: Any, known: Iterable[str], default: Sequence[str]) -> list[str]:
    """`quantity` is one name, several, or None for `default`."""
    names = default if quantity is None else [quantity] if np.ndim(quantity) == 0 else quantity
    if not len(names):
        raise ValueError("quantity must name something to draw, got an empty list")
    return [choice("quantity", name, list(known)) for name in names]


def chosen_frames(run: xr.Dataset, tau: Any, most: int) -> list[int]:
    """The frames nearest to the times `tau`. By default up to `most`, evenly spread, with the last."""
    times = run["tau"].values
    if tau is None:
        return np.unique(np.linspace(len(times) - 1, 0, most).round().astype(int)).tolist()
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
