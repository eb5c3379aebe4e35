"""The keys that a case file may hold, and the kind of value that each takes."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pba_hydro.cli.case_text import DECIMAL_COMMA
from pba_hydro.harness.arguments import spelled
from pba_hydro.theory.transport.coefficients import NAMES

Reader = Callable[[str, Any], Any]


def _wrong(key: str, value: Any, expected: str) -> ValueError:
    comma = isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+.*", value)
    return ValueError(f"{key} must be {expected}, got {value!r}" + (f": {DECIMAL_COMMA}" if comma else ""))


def _number(key: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise _wrong(key, value, "a finite number, without quotes")
    return float(value)


def _whole(key: str, value: Any) -> int:
    if not _number(key, value).is_integer():
        raise _wrong(key, value, "a whole number")
    return int(value)


def _flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise _wrong(key, value, "true or false, without quotes")
    return value


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise _wrong(key, value, "text in quotes")
    return value


def _name(key: str, value: Any) -> str:
    return spelled(_text(key, value))


def _branch(key: str, value: Any) -> int | str:
    return _name(key, value) if isinstance(value, str) else _whole(key, value)


def _one_or_list(read: Reader) -> Reader:
    return lambda key, value: (
        [read(key, item) for item in value] if isinstance(value, list) else read(key, value)
    )


def _table(readers: Mapping[str, Reader], required: Iterable[str] = ()) -> Reader:
    def read(key: str, table: Any) -> dict[str, Any]:
        if not isinstance(table, dict):
            raise _wrong(key, table, f"a table, headed [{key}]")
        prefix = f"{key}." if key else ""
        for name in table:
            if name not in readers:
                raise ValueError(f"unknown key {prefix}{name}; {_suggestion(name, readers)}")
        for name in required:
            if name not in table:
                raise ValueError(f"{prefix}{name} is missing" if key else f"the table [{name}] is missing")
        return {name: readers[name](prefix + name, value) for name, value in table.items()}

    return read


def _suggestion(name: str, valid: Iterable[str]) -> str:
    valid = list(valid)
    homes = [f"[{table}]" for table, readers in _TABLES.items() if name in readers]
    if homes and not difflib.get_close_matches(name.lower(), valid, cutoff=0.8):
        return f"it belongs under {' or '.join(homes)}"
    lowered = {key.lower(): key for key in valid}
    nearest = lowered[difflib.get_close_matches(name.lower(), lowered, n=1, cutoff=0)[0]]
    return f"did you mean {nearest}? The choices are {', '.join(valid)}"


_WAVE = {"amplitude": _number, "number": _one_or_list(_whole)}
_STARTS: dict[str, dict[str, Reader]] = {
    "noise": {"amplitude": _number, "seed": _whole, "max_mode": _whole, "perturb": _one_or_list(_name)},
    "mode": {**_WAVE, "wave": _name},
    "eigenmode": {**_WAVE, "branch": _branch},
    "taylor_green": {"amplitude": _number, "number": _whole},
    "file": {"path": _text, "frame": _whole, "resample": _flag, "stretch": _flag},
    "thermal": {"particles": _number, "seed": _whole, "max_mode": _whole},
}
_REQUIRED = {"file": ["path"], "thermal": ["particles"]}


def _start(key: str, table: Any) -> dict[str, Any]:
    any_start = {name: reader for readers in reversed(_STARTS.values()) for name, reader in readers.items()}
    kind = _table({"kind": _name, **any_start}, ["kind"])(key, table)["kind"]
    if kind not in _STARTS:
        raise ValueError(f"unknown start.kind {table['kind']!r}; {_suggestion(kind, _STARTS)}")
    if foreign := [name for name in table if name not in {"kind", *_STARTS[kind]}]:
        raise ValueError(
            f"start.{foreign[0]} does not go with kind {kind!r}, which takes {', '.join(_STARTS[kind])}"
        )
    return _table({"kind": _name, **_STARTS[kind]}, _REQUIRED.get(kind, []))(key, table)


_TABLES: dict[str, dict[str, Reader]] = {
    "gas": {
        "model": _text,
        "p": _number,
        "dim": _whole,
        "sonine_order": _whole,
        "second_order": _flag,
        "published": _flag,
        "coefficients": _table(dict.fromkeys(NAMES, _number)),
    },
    "box": {"lengths": _one_or_list(_number), "shape": _one_or_list(_whole), "frozen": _flag},
    "time": {
        "start": _number,
        "end": _number,
        "every": _number,
        "tau": _one_or_list(_number),
        "hand_over": _number,
    },
    "solver": {"rtol": _number, "max_steps": _whole, "dtype": _name},
    "kinetic": {"order": _whole, "rtol": _number, "max_steps": _whole},
    "particles": {
        "particles": _whole,
        "realizations": _whole,
        "seed": _whole,
        "refill": _flag,
        "time_step": _number,
        "cell_size": _number,
        "maxwellian": _flag,
        "keep_realizations": _flag,
        "sample": _whole,
    },
}
_CASE = _table(
    {
        "title": _text,
        "checkpoint_interval": _number,
        "gas": _table(_TABLES["gas"], ["model", "p", "dim"]),
        "box": _table(_TABLES["box"], ["lengths", "shape"]),
        "start": _start,
        "time": _table(_TABLES["time"]),
        "solver": _table(_TABLES["solver"]),
        "kinetic": _table(_TABLES["kinetic"]),
        "particles": _table(_TABLES["particles"]),
    },
    ["gas", "box", "start", "time"],
)


def checked_tables(tables: dict[str, Any]) -> dict[str, Any]:
    """The tables of a case file, with every key known and every value of its proper type."""
    return _CASE("", tables)
