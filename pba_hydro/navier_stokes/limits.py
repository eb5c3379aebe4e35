"""The Knudsen numbers up to which the equations follow the Boltzmann equation.

docs/accuracy.md has their calibration, and `python -m validation kinetic.weak_waves` checks it.
"""

from typing import Any

SHEAR_LIMIT = 0.6
SHEAR_LIMIT_AT_START = 0.3  # a start has no viscous stress, and a real gas takes time to build it up
LONGITUDINAL_LIMIT = 0.15
LOCAL_LIMIT = 0.1


def shortness(knudsen: Any, longitudinal_knudsen: Any, is_start: Any) -> Any:
    """The waves' Knudsen number over its limit. Errors of separate waves add in squares, and so does this."""
    shear_limit = is_start * SHEAR_LIMIT_AT_START + (1 - is_start) * SHEAR_LIMIT
    shear_squared = knudsen**2 - longitudinal_knudsen**2
    return (shear_squared / shear_limit**2 + (longitudinal_knudsen / LONGITUDINAL_LIMIT) ** 2) ** 0.5
