"""Printing a table as aligned text, CSV or JSON, for the commands that compute one."""

import csv
import io
import json
import math
import sys
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from pba_hydro.harness.output import replacing

Style = Literal["text", "csv", "json"]


def table_style(as_csv: bool, as_json: bool) -> Style:
    """The style that the flags --csv and --json ask for. Call it before computing anything."""
    if as_csv and as_json:
        raise ValueError("--csv and --json contradict each other: give one of them")
    return "csv" if as_csv else "json" if as_json else "text"


def print_table(
    style: Style,
    parameters: Mapping[str, Any],
    columns: Mapping[str, Iterable[Any]],
    summary: Mapping[str, Any] | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Print columns of equal length. Only text is rounded.

    Args:
        style: see `table_style`.
        parameters: what was asked for. CSV repeats it in leading columns, so that files can be joined.
        columns: numbers, strings or booleans by name. Arrays will do.
        summary: results that belong to no row. CSV leaves them out.
        notes: sentences for the reader. CSV leaves them out.
    """
    parameters, columns, summary = _plain(parameters), _plain(columns), _plain(summary or {})
    rows = _rows(columns)
    if style == "json":
        document = {**parameters, **summary, "rows": rows, "notes": list(notes)}
        print(json.dumps(_finite(document), indent=1))
    elif style == "csv":
        repeated = {name: [value] * len(rows) for name, value in parameters.items()}
        sys.stdout.writelines(csv_lines({**repeated, **columns}))
    else:
        heading = [_assignments(values) for values in (parameters, summary) if values]
        cells = [list(columns), *([_text(value) for value in row.values()] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in cells]
        blocks = heading, lines, [textwrap.fill(note, 100) for note in notes]
        print("\n\n".join("\n".join(block) for block in blocks if block))


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        file.writelines(csv_lines(columns))


def csv_lines(columns: Mapping[str, Iterable[Any]]) -> list[str]:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_cell, row.values()) for row in _rows(_plain(columns)))
    text.seek(0)
    return list(text)


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking text for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def _rows(columns: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _plain(value: Any) -> Any:
    """Python's own types in place of arrays, and 0 in place of −0."""
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value + 0.0 if isinstance(value, float) else value


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_text(value)}" for name, value in values.items())


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or value == []:
        return "none"
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
