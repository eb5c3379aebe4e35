"""How the theory's objects show their values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pba_hydro.harness.arrays import is_plain


def described(name: str, values: Mapping[str, Any]) -> str:
    """`name(key=value, ...)`, with seven digits for numbers, and long arrays cut short."""
    return f"{name}({', '.join(f'{key}={_shown(value)}' for key, value in values.items())})"


def _shown(value: Any) -> str:
    if not hasattr(value, "__array__"):
        return repr(value)
    if not is_plain(value):
        return "<traced>"
    digits: Any = {"float_kind": "{:.7g}".format, "complex_kind": "{:.7g}".format}
    return np.array2string(np.asarray(value), separator=", ", threshold=24, edgeitems=3, formatter=digits)
