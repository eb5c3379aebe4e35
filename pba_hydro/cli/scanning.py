"""`--scan`: a command over a grid of values, with one folder for each and one table."""

import csv
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pba_hydro.cli.case import Case, case_tables, read_case
from pba_hydro.cli.members import Member, folders_of, members_of, record_member
from pba_hydro.cli.outputs import output_folder, refuse_existing, set_aside
from pba_hydro.cli.settings import value_of, warn_of_ignored
from pba_hydro.cli.tables import csv_lines, print_table, write_csv
from pba_hydro.harness.concerns import warn_user

Row = dict[str, Any]


def run_scan(
    case: Path,
    settings: Sequence[str],
    scans: Sequence[str],
    engines: Sequence[str],
    job: Callable[[Case, Path], Row],
    out: Path | None,
    *,
    resume: bool,
    overwrite: bool,
) -> None:
    """`job` runs the `engines` on one member in its folder, and returns what the table says of it."""
    members = members_of(scans, settings)
    for member in members:  # a mistyped key or value should stop the scan before any member has run
        case_tables(case, [*settings, *_as_settings(member)])
    ignored = warn_of_ignored([*settings, *scans], engines)
    with output_folder(case, out) as folder:
        table, places = folder / "scan.csv", folders_of(members, folder)
        runs = [place / f"{engine}.nc" for place in places for engine in engines]
        refuse_existing([table, *runs], overwrite, resume)
        rows, warned, failures = [], [], []
        for number, (member, place) in enumerate(zip(members, places, strict=True), 1):
            changes = _as_settings(member)
            print(f"{number} of {len(members)}: {' '.join(changes)}", file=sys.stderr, flush=True)
            with warnings.catch_warnings(record=True) as caught:
                try:
                    setup = read_case(case, [*settings, *changes])
                    record_member(member, place)
                    row, failure = job(setup, place), ""
                except (ValueError, RuntimeError, MemoryError, FileNotFoundError) as error:
                    row, failure = {}, str(error) or type(error).__name__
                    print(f"pba-hydro: failed: {failure}", file=sys.stderr)
            for warning in caught:
                warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
            rows.append(row)
            failures.append(failure)
            warned.append(" ".join(sorted({each.category.__name__ for each in caught})))

        if all(failures):
            raise ValueError(f"every member of the scan failed, the first because {failures[0]}")
        columns = {key: [value_of(key, member[key]) for member in members] for key in members[0]}
        columns |= {name: [row.get(name, float("nan")) for row in rows] for each in rows for name in each}
        columns |= {"warnings": warned, "failed": [bool(failure) for failure in failures]}
        paths = [place / ("comparison.nc" if len(engines) > 1 else f"{engines[0]}.nc") for place in places]
        results = [path.relative_to(folder).as_posix() if path.exists() else "" for path in paths]
        _store(table, columns | {"failure": failures, "result": results}, overwrite)
    print_table("text", {}, columns)
    print(f"\nTable: {table}")
    for key in members[0]:
        if key not in ignored and _changes_nothing(key, members, rows):
            warn_user(
                f"the rows are identical for all values of {key}. The engine may ignore that key in this "
                "case, so they are no evidence of convergence."
            )
    if any(failures):
        raise RuntimeError(
            f"{sum(map(bool, failures))} of {len(rows)} members failed; {table} gives the reasons"
        )


def _as_settings(member: Member) -> list[str]:
    return [f"{key}={text}" for key, text in member.items()]


def _store(table: Path, columns: dict[str, list[Any]], overwrite: bool) -> None:
    """An earlier table is kept, unless the new one holds all of its results."""
    if table.exists() and not overwrite:
        earlier = table.read_text(encoding="utf-8", errors="replace").splitlines(keepends=True)
        rows = list(csv.DictReader(csv_lines(columns)))
        if any(row not in rows for row in csv.DictReader(earlier) if row.get("failed") != "True"):
            set_aside(table, "earlier")
    write_csv(table, columns)


def _changes_nothing(key: str, members: Sequence[Member], rows: Sequence[Row]) -> bool:
    """Whether there are members that differ in `key` alone, and all such have the same row."""
    groups: dict[str, list[str]] = {}
    for member, row in zip(members, rows, strict=True):
        if row:  # compared as text, in which NaN equals itself
            groups.setdefault(repr(member | {key: ""}), []).append(repr(row))
    return {len(set(group)) for group in groups.values() if len(group) > 1} == {1}
