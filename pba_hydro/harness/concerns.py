"""Warnings that come once for a run, and quote its worst moment."""

import inspect
import warnings
from collections.abc import Mapping
from typing import SupportsFloat

_INTERNAL = ("dsmc", "pba_hydro", "contextlib")


class Concerns:
    """`categories` gives each kind of concern its class of warning. Checkpoints carry `worst`."""

    def __init__(self, categories: Mapping[str, type[Warning]]) -> None:
        self._categories = categories
        self.worst: dict[str, tuple[float, str]] = {}

    def note(self, kind: str, severity: SupportsFloat, message: str) -> None:
        if kind not in self.worst or float(severity) > self.worst[kind][0]:
            self.worst[kind] = float(severity), message

    def summary(self) -> str:
        """For the progress bar, so that nobody waits for the end of a run that has gone wrong."""
        return f"warning: {', '.join(self.worst)}" if self.worst else ""

    def warn(self) -> None:
        for kind, (_, message) in self.worst.items():
            warn_user(message, self._categories.get(kind, UserWarning))


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the user's own line, however deep in the packages it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _INTERNAL:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
