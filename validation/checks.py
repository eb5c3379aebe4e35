"""What a check is, and how its table is printed."""

import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

DATA = Path(__file__).parents[1] / "tests" / "data"

Row = tuple[Sequence[Any], bool | None]
"""A table's cells, and whether they pass. None is for a row that is shown and not judged."""


class Check(NamedTuple):
    title: str
    method: str
    columns: list[str]
    rows: Callable[[], Iterator[Row]]


CHECKS: dict[str, Check] = {}


def check(rows: Callable[[], Iterator[Row]]) -> Callable[[], Iterator[Row]]:
    """Make a function the check `module.function`.

    Its docstring has three paragraphs: a title, the method and criterion, and the columns between bars.
    """
    title, method, header = (" ".join(part.split()) for part in str(rows.__doc__).split("\n\n"))
    name = f"{rows.__module__.removeprefix('validation.')}.{rows.__name__}"
    CHECKS[name] = Check(title, method, header.split(" | "), rows)
    return rows


def passes(name: str) -> bool:
    """Run a check and print its table in Markdown. One that raises, or that yields no row, has failed."""
    title, method, columns, rows = CHECKS[name]
    print(f"### {title} (`{name}`)\n\n{method}\n")
    _print_row([*columns, "result"])
    print("|---" * (len(columns) + 1) + "|", flush=True)
    start, results = time.perf_counter(), []
    try:
        for cells, passed in rows():
            results.append("not judged" if passed is None else "pass" if passed else "FAIL")
            _print_row([*cells, results[-1]])
    except Exception:  # the other checks are still worth their hour
        traceback.print_exc()
        results.append("FAIL")
    print(f"\n{time.perf_counter() - start:.0f} s.\n")
    return bool(results) and "FAIL" not in results


def _print_row(cells: Sequence[Any]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
