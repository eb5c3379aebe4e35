"""How checkpoints of each older format become those of the next. Never change a released function."""

from typing import Any

Stored = tuple[dict[str, Any], dict[str, Any], dict[str, Any]]  # the case, the arrays and the scalars


def _from_1(stored: Stored) -> Stored:
    """Format 2 carries the warnings so far."""
    case, arrays, scalars = stored
    return case, arrays, {**scalars, "concerns": {}}


CHECKPOINT_MIGRATIONS = {1: _from_1}
