"""Changes to a case from the command line: `--set gas.p=0.25` and `--scan gas.p=0.1,0.2`."""

import contextlib
import copy
import re
import tomllib
from collections.abc import Sequence
from typing import Any

from pba_hydro.cli.case_text import DECIMAL_COMMA
from pba_hydro.harness.concerns import warn_user

FREE_TEXT = ("title", "start.path")  # all other text names a choice
_ENGINE_OF_TABLE = {"solver": "hydro", "kinetic": "kinetic", "particles": "particles"}
_TRANSPORT = r"gas\.(sonine_order|second_order|published|coefficients(?!\.xi_[nT]$).*)"


def with_settings(tables: dict[str, Any], settings: Sequence[str]) -> dict[str, Any]:
    """A copy of a case's tables with each KEY=VALUE put in. The schema checks them with the rest."""
    tables, changes = copy.deepcopy(tables), [split_setting(setting) for setting in settings]
    for key, text in changes:
        *parents, name = key.split(".")
        table = tables
        for parent in parents:
            if not isinstance(table := table.setdefault(parent, {}), dict):
                raise ValueError(f"cannot set {key}, because {parent} is not a table")
        # The output times are given by a list or by steps, so setting one way drops the other.
        if key in ("time.end", "time.every"):
            table.pop("tau", None)
        if key == "time.tau":
            for other in ("end", "every") if "time.start" in dict(changes) else ("start", "end", "every"):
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
    value = _toml(text)
    if key in FREE_TEXT:
        return value if isinstance(value, str) else text
    if value is not None:
        return value
    if text.startswith("{"):
        raise ValueError(f'{key} has a table that is not TOML. Write it as in {{kind="mode", number=2}}')
    if text.startswith("[") and text.endswith("]"):
        return [value_of(key, item) for item in listed_values(text[1:-1])]
    if re.fullmatch(r"[-+]?[\d.]+(,[\d.]+)+", text):
        raise ValueError(f"{key}={text}: {DECIMAL_COMMA}. A list needs square brackets, as in [64,64]")
    with contextlib.suppress(ValueError):
        return float(text)  # such as .5, which TOML forbids
    return {"true": True, "false": False}.get(text.lower(), text)


def listed_values(text: str) -> list[str]:
    """Split at the commas that are outside lists, tables and quotes."""
    pieces, items = text.split(","), []
    while pieces:
        count = next((n for n in range(1, len(pieces) + 1) if _is_closed(",".join(pieces[:n]).strip())), 1)
        items.append(",".join(pieces[:count]).strip())
        del pieces[:count]
    return items


def _is_closed(item: str) -> bool:
    if item.startswith(("{", '"', "'")):
        return _toml(item) is not None
    return item.count("[") <= item.count("]")  # a list may hold text without quotes, which is not TOML


def _toml(text: str) -> Any:
    """The value, or None if the text is not one."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None


def warn_of_ignored(settings: Sequence[str], engines: Sequence[str]) -> list[str]:
    """Warn of each key among `settings` that a command with these `engines` ignores, and return them."""
    reasons = {key: _why_ignored(key, engines) for key, _ in map(split_setting, settings)}
    for key, reason in reasons.items():
        if reason:
            warn_user(f"{key} is ignored by the {' and the '.join(engines)} engine: {reason}.")
    return [key for key, reason in reasons.items() if reason]


def _why_ignored(key: str, engines: Sequence[str]) -> str:
    owner, comparing = _ENGINE_OF_TABLE.get(key.partition(".")[0]), len(engines) > 1
    if owner and owner not in engines:
        return f"it is for {'--against' if comparing else '--engine'} {owner}"
    if key == "time.hand_over" and not comparing:
        return "it is for `pba-hydro compare`"
    if key == "gas.coefficients.a2":
        return "it describes the cooling state, and enters no equation"
    if re.fullmatch(_TRANSPORT, key) and "hydro" not in engines:
        return (
            "the collision rule needs no transport coefficient. The key can only change an eigenmode start, "
            "and the rates xi_n and xi_T by which the result is rescaled"
        )
    return ""
