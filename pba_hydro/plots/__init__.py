"""Figures and movies. Each function takes `ax=` or `fig=`. See docs/figures.md."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pba_hydro.plots.histories import history as history
    from pba_hydro.plots.movie import animate as animate
    from pba_hydro.plots.rates import dispersion as dispersion
    from pba_hydro.plots.side_by_side import comparison as comparison
    from pba_hydro.plots.snapshots import fields as fields
    from pba_hydro.plots.spectrum import spectra as spectra

# Loaded on first use, so that importing the package does not wait for matplotlib.
_HOMES = {
    "animate": "movie",
    "comparison": "side_by_side",
    "dispersion": "rates",
    "fields": "snapshots",
    "history": "histories",
    "spectra": "spectrum",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
