"""Run checks, print a Markdown table for each, and exit with 1 if any fails."""

import argparse
import importlib
import pkgutil
import sys

import validation
from validation.checks import CHECKS, passes

_ONLY_BY_NAME = {"processes.very_late_member"}  # it waits for half an hour


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="a check or a group; by default, all groups")
    parser.add_argument("--list", action="store_true", help="name the checks, and run none")
    options = parser.parse_args()

    for module in pkgutil.iter_modules(validation.__path__):
        if module.name != "__main__":
            importlib.import_module(f"validation.{module.name}")
    groups: dict[str, list[str]] = {}
    for name in CHECKS:
        if options.list or name not in _ONLY_BY_NAME:
            groups.setdefault(name.partition(".")[0], []).append(name)
    if unknown := [name for name in options.names if name not in CHECKS and name not in groups]:
        parser.error(f"no check or group is named {unknown[0]}; --list names them")
    expanded = (each for name in options.names or groups for each in groups.get(name, [name]))
    chosen = list(dict.fromkeys(expanded))

    if options.list:
        for name in chosen:
            print(f"{name:30} {CHECKS[name].title}" + " (runs only if named)" * (name in _ONLY_BY_NAME))
        return 0
    failed = [name for name in chosen if not passes(name)]
    print(f"{len(chosen) - len(failed)} of {len(chosen)} checks pass.")
    for name in failed:
        print(f"FAIL: {name}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
