"""Changes to a case from the command line: `--set gas.p=0.25` and `--scan gas.p=0.1,0.2`."""

import contextlib
import copy
import re
import tomllib
from collections.abc import Sequence
from typing import Any

from pba_hydro.cli.case_text import DECIMAL_COMMA

# Each of these describes the output times in full, so setting one way drops the other.
_TIMES_BY_LIST, _TIMES_BY_STEP = ("tau",), ("start", "end", "every")


def with_settings(tables: dict[str, Any], settings: Sequence[str]) -> dict[str, Any]:
    """A copy of a case's tables with each KEY=VALUE put in. The schema checks them with the rest."""
    tables = copy.deepcopy(tables)
    for setting in settings:
        key, text = split_setting(setting)
        *parents, name = key.split(".")
        table = tables
        for parent in parents:
            if not isinstance(table := table.setdefault(parent, {}), dict):
                raise ValueError(f"cannot set {key}, because {parent} is not a table")
        if parents == ["time"] and name in (*_TIMES_BY_LIST, *_TIMES_BY_STEP):
            for other in _TIMES_BY_STEP if name in _TIMES_BY_LIST else _TIMES_BY_LIST:
                table.pop(other, None)
        table[name] = value_of(key, text)
    return tables


def split_setting(setting: str) -> tuple[str, str]:
    key, _, text = (part.strip() for part in setting.partition("="))
    if not text or not re.fullmatch(r"\w+(\.\w+)*", key):
        raise ValueError(f"a setting must be KEY=VALUE, as in gas.p=0.25, got {setting!r}")
    return key, text


def value_of(key: str, text: str) -> Any:
    """As in a case file, but text needs no quotes, since a shell removes them."""
    with contextlib.suppress(tomllib.TOMLDecodeError):
        value = tomllib.loads(f"value = {text}")["value"]
        return value if key not in ("title", "start.path") or isinstance(value, str) else text
    if key in ("title", "start.path"):
        return text
    if text.startswith("[") and text.endswith("]"):
        return [value_of(key, item) for item in listed_values(text[1:-1])]
    if re.fullmatch(r"[-+]?[\d.]+(,[\d.]+)+", text):
        raise ValueError(f"{key}={text}: {DECIMAL_COMMA}. A list needs square brackets, as in [64,64]")
    with contextlib.suppress(ValueError):
        return float(text)  # such as .5, which TOML forbids
    return {"true": True, "false": False}.get(text.lower(), text)


def listed_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    return [item.strip() for item in re.split(r",(?![^\[]*\])", text)]
