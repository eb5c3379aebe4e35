"""`pba-hydro run --scan`: a case over a grid of values, with one folder for each and one table."""

import itertools
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pba_hydro.cli.case import case_tables, read_case
from pba_hydro.cli.outputs import output_folder, refuse_existing
from pba_hydro.cli.report import extremes, report
from pba_hydro.cli.settings import listed_values, split_setting, value_of
from pba_hydro.cli.tables import print_table, write_csv
from pba_hydro.harness.checkpoints import fingerprint


def run_scan(
    case: Path,
    settings: Sequence[str],
    scans: Sequence[str],
    engine: str,
    out: Path | None,
    *,
    resume: bool,
    overwrite: bool,
    movie: bool,
) -> None:
    axes = _axes(scans, settings)
    members = [dict(zip(axes, texts, strict=True)) for texts in itertools.product(*axes.values())]
    for member in members:  # a mistyped key or value should stop the scan before any member has run
        case_tables(case, [*settings, *map("=".join, member.items())])
    with output_folder(case, out) as folder:
        table, paths = folder / "scan.csv", [folder / _name(member) / f"{engine}.nc" for member in members]
        refuse_existing([table, *paths], overwrite, resume)
        rows: list[dict[str, Any]] = []
        for member, path in zip(members, paths, strict=True):
            changes = list(map("=".join, member.items()))
            print(f"{len(rows) + 1} of {len(members)}: {' '.join(changes)}", file=sys.stderr, flush=True)
            row: dict[str, Any] = {key: value_of(key, text) for key, text in member.items()}
            with warnings.catch_warnings(record=True) as caught:
                try:
                    setup = read_case(case, [*settings, *changes])
                    with setup.run(engine, path, resume=resume, overwrite=overwrite) as result:
                        if movie:
                            report(result, path, path.parent, movie)
                        row |= extremes(result)
                except (ValueError, RuntimeError, MemoryError, FileNotFoundError) as error:
                    row["failure"] = str(error)
                    print(f"pba-hydro: failed: {error}", file=sys.stderr)
            for warning in caught:
                warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
            rows.append(row | {"warnings": " ".join(sorted({each.category.__name__ for each in caught}))})

        failures = [row.pop("failure", "") for row in rows]
        if all(failures):
            raise ValueError(f"every member of the scan failed, the first because {failures[0]}")
        names = [*dict.fromkeys(name for row in rows for name in row if name != "warnings"), "warnings"]
        columns = {name: [row.get(name, float("nan")) for row in rows] for name in names}
        columns["failed"] = [bool(failure) for failure in failures]
        results = [path.relative_to(folder).as_posix() if path.exists() else "" for path in paths]
        write_csv(table, columns | {"failure": failures, "result": results})
    print_table("text", {}, columns)
    print(f"\nTable: {table}")
    if any(failures):
        raise RuntimeError(
            f"{sum(map(bool, failures))} of {len(rows)} members failed; {table} gives the reasons"
        )


def _axes(scans: Sequence[str], settings: Sequence[str]) -> dict[str, list[str]]:
    axes: dict[str, list[str]] = {}
    for key, text in map(split_setting, scans):
        if key in axes or key in dict(map(split_setting, settings)):
            raise ValueError(f"{key} is given twice, in --scan or --set; keep one")
        axes[key] = listed_values(text)
        values = [repr(value_of(key, item)) for item in axes[key]]
        if "" in axes[key] or len(set(values)) < len(values):
            raise ValueError(
                f"--scan {key} must list different values between commas, as in 0.1,0.2, got {text!r}. A "
                "decimal comma is not allowed"
            )
    return axes


def _name(member: dict[str, str]) -> str:
    """A folder's name, which depends on the values alone, so that a scan can be resumed with more."""
    name = ",".join(f"{key}={value_of(key, text)}".replace(", ", ",") for key, text in member.items())
    safe = re.sub(r"[^\w.,=+-]", "_", name.replace("[", "").replace("]", ""))
    exact = safe == name.replace("[", "").replace("]", "") and len(safe) < 200
    return safe if exact else f"{safe[:200]}-{fingerprint(list(name.encode()))[:6]}"
