"""The entry point: finds the command, and turns errors and warnings into single messages."""

import functools
import importlib
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cyclopts import App, CycloptsError, Parameter
from tqdm import tqdm

from pba_hydro import __version__
from pba_hydro.harness.output import as_path

# Each is a function in the module of its name.
_COMMANDS = ("init", "run", "plot", "export", "compare", "coefficients", "dispersion", "cooling", "paper")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `pba-hydro` and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe's encoding may lack a path's letters
    app = App(
        name="pba-hydro",
        help="Hydrodynamics and particle simulation of probabilistic ballistic annihilation.",
        version=__version__,
        help_format="plaintext",
        default_parameter=Parameter(negative=()),
    )
    arguments = sys.argv[1:] if arguments is None else arguments
    # A command that is named need not wait for the imports of the others, such as xarray.
    for position, name in enumerate([name for name in _COMMANDS if name in arguments[:1]] or _COMMANDS):
        app.command(getattr(importlib.import_module(f"pba_hydro.cli.{name}"), name), sort_key=position)
    try:
        chosen, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
    except CycloptsError as error:
        return _fail(f"{error} See pba-hydro --help.", 2)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="matplotlib|pyparsing")
            warnings.showwarning = functools.partial(_show_warning, set())
            # A shell leaves the ~ of --out=~/runs, and of a quoted path, as it is.
            for name, value in bound.arguments.items():
                bound.arguments[name] = as_path(name, value) if isinstance(value, Path) else value
            chosen(*bound.args, **bound.kwargs)
    except (ValueError, OSError, RuntimeError, MemoryError) as error:
        return _fail(_plain(error), 1)
    except KeyboardInterrupt:
        return _fail(
            "interrupted. A run that has a checkpoint goes on with --resume, and no --overwrite.", 130
        )
    return 0


def _plain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def _fail(message: str, status: int) -> int:
    print(f"pba-hydro: error: {message}", file=sys.stderr)
    return status


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Once, even if two engines or the members of a scan have the same to say."""
    if str(message) not in shown:
        shown.add(str(message))
        tqdm.write(f"pba-hydro: warning: {message}", file=sys.stderr)  # keeps clear of a progress bar
