"""Figures and movies. Each function takes `ax=` or `fig=`. See docs/figures.md."""

import importlib
from typing import Any

# Loaded on first use, so that importing the package does not wait for matplotlib.
_HOMES = {
    "dispersion": "linear_theory",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
