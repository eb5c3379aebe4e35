"""A figure's data as a list of curves, and as one long table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

MAXWELL = "maxwell"
HARD_SPHERES = "hard spheres"
SERIES = "hard spheres, order 8"
CORRECTED = "vhp, corrected"
PRINTED = "vhp, as printed"
HIGH_ORDER = "vhp, order 8"
THEORY = "theory"
POWER_LAW = "power law"
DSMC = "DSMC"


class Curve(NamedTuple):
    """The quantity `y_name` against `x_name`, from one of the sources above. Errors are standard errors."""

    source: str
    x_name: str
    y_name: str
    x: np.ndarray
    y: np.ndarray
    x_error: np.ndarray | float = 0.0
    y_error: np.ndarray | float = 0.0
    converged: np.ndarray | bool = True


def as_table(curves: Sequence[Curve]) -> dict[str, np.ndarray]:
    """A row for each point of each curve."""

    def column(name: str) -> np.ndarray:
        values: list[ArrayLike] = [np.broadcast_to(getattr(curve, name), curve.x.shape) for curve in curves]
        return np.concatenate(values)

    return {name: column(name) for name in Curve._fields}
