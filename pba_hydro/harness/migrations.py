"""How checkpoints of each older format become those of the next. Never change a released function."""

from typing import Any

import numpy as np

Stored = tuple[dict[str, Any], dict[str, Any], dict[str, Any]]  # the case, the arrays and the scalars


def _from_1(stored: Stored) -> Stored:
    """Format 2 carries the warnings so far, and the solver's state is that of a march."""
    case, arrays, scalars = stored
    if case.get("source") == "hydro":
        # A step size of 0 makes the march look at the fields afresh before it steps.
        renamed = {"y.modes": arrays["modes"], "gauges.largest": np.array([scalars["tail"], 0, 0])}
        arrays = {**arrays, **renamed, "gauges.tau": np.full(3, arrays["tau"]), "step_size": np.zeros(())}
    return case, arrays, {**scalars, "concerns": {}}


def _from_2(stored: Stored) -> Stored:
    """Format 3 has two more coefficients, whose terms earlier runs lacked, and another kinetic scheme."""
    case, arrays, scalars = stored
    if "second_order" in case:
        case = {**case, "chi_perp": 0.0, "chi_parallel": 0.0}
    if case.get("source") == "kinetic":
        # The last step may hold frames that were not given yet, so it is taken again, by the new scheme.
        start = {name.removeprefix("last."): value for name, value in arrays.items() if "last." in name}
        others = {name: value for name, value in arrays.items() if "last." not in name}
        arrays = {**others, **start, "step_size": np.zeros(())}
    return case, arrays, scalars


CHECKPOINT_MIGRATIONS = {1: _from_1, 2: _from_2}
