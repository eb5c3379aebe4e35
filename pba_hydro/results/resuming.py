"""Whether a run may write to a file, and from where it goes on."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dsmc.harness.checkpoints import Checkpoint, exclusive, load_checkpoint, require_same_case
from pba_hydro.results.loading import load


def checkpoint_path(out: Path) -> Path:
    return out.with_name(out.name + ".checkpoint")


@contextlib.contextmanager
def claimed(out: Path | None, resume: bool, overwrite: bool) -> Iterator[None]:
    """Hold `out` for one run, and refuse to replace results unless told to."""
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other; choose one")
    if out is None:
        if resume:
            raise ValueError("resume needs out, the file of the run to resume")
        yield
        return
    if out.is_dir():
        raise ValueError(f"out must name a file, such as {out / 'hydro.nc'}, but {out} is a folder")
    with exclusive(out):
        if out.exists() and not (resume or overwrite):
            raise FileExistsError(
                f"{out} already holds results. Resume it, overwrite it, or write to another place "
                "(resume=True, overwrite=True, out=; on the command line --resume, --overwrite, --out)."
            )
        yield


def resumable(out: Path, case: Mapping[str, Any], tau: np.ndarray) -> Checkpoint | None:
    """The checkpoint to go on from, if there is one and `out` still holds the frames before it."""
    saved = load_checkpoint(checkpoint_path(out), case)
    written = _frames_on_file(out, case, tau)
    if saved is None:
        return None
    _require_extension(out, saved.arrays["times"], tau)
    return saved if saved.scalars["frames"] <= written else None


def _frames_on_file(out: Path, case: Mapping[str, Any], tau: np.ndarray) -> int:
    """How many frames `out` holds. Refuses a file of another case, or of other times."""
    if not out.exists():
        return 0
    with load(out) as run:
        stored = {name: np.asarray(run.attrs.get(name)).tolist() for name in case}
        for name, value in case.items():
            if isinstance(value, list) and not isinstance(stored[name], list):
                stored[name] = [stored[name]]  # NetCDF reads a list of one back as a number
        require_same_case(out, stored, case)
        _require_extension(out, run["tau"].values, tau)
        return run.sizes["tau"]


def _require_extension(out: Path, stored: np.ndarray, tau: np.ndarray) -> None:
    """Refuse output times that do more than add to the `stored` ones."""
    shared = min(len(stored), len(tau))
    differs = ~np.isclose(stored[:shared], tau[:shared], rtol=1e-12, atol=0)
    if differs.any():
        index = int(differs.argmax())
        change = f"tau[{index}] was {stored[index]:g} and is now {tau[index]:g}"
    elif len(tau) < len(stored):
        change = f"tau ended at {stored[-1]:g} and now ends at {tau[-1]:g}"
    else:
        return
    raise ValueError(
        f"cannot resume {out}, because the case has changed: {change}. Output times can only be added at "
        "the end."
    )
