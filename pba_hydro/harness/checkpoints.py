"""Checkpoints: plain arrays and a JSON header in one `.npz` file, replaced atomically."""

import hashlib
import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pba_hydro.harness.formats import FORMAT_VERSION, migrated
from pba_hydro.harness.migrations import CHECKPOINT_MIGRATIONS
from pba_hydro.harness.output import replacing

_HEADER = "header"


@dataclass(frozen=True)
class Checkpoint:
    """`case` holds what may not change on resuming; `arrays` and `scalars` hold the run's state."""

    case: Mapping[str, Any]
    arrays: Mapping[str, Any]
    scalars: Mapping[str, Any] = field(default_factory=dict)


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    header = {"format_version": FORMAT_VERSION, "case": checkpoint.case, "scalars": checkpoint.scalars}
    arrays = {name: np.asarray(value) for name, value in checkpoint.arrays.items()}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, allow_pickle=False, **{_HEADER: np.array(json.dumps(header))}, **arrays)


def load_checkpoint(path: Path, case: Mapping[str, Any]) -> Checkpoint | None:
    """The checkpoint at `path`, or None if there is none. Refuses one made for another `case`."""
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop(_HEADER)))
        version = header["format_version"]
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is truncated or is not a checkpoint. Restore it, or start again with overwrite."
        ) from error
    stored = header.get("case"), arrays, header.get("scalars")
    saved = Checkpoint(*migrated(path, version, stored, CHECKPOINT_MIGRATIONS))
    require_same_case(path, saved.case, case)
    return saved


def require_same_case(path: Path, stored: Mapping[str, Any], case: Mapping[str, Any]) -> None:
    case = json.loads(json.dumps(case))  # tuples become lists, as they did when stored
    changes = [
        f"{name} was {stored.get(name)!r} and is now {case.get(name)!r}"
        for name in sorted({*stored, *case})
        if not _same(stored.get(name), case.get(name))
    ]
    if changes:
        raise ValueError(
            f"cannot resume from {path}, because the case has changed: {'; '.join(changes)}. "
            "Restore the case, or write to another place."
        )


def _same(stored: Any, value: Any) -> bool:
    # Computed coefficients differ in their last digits between machines and JAX versions.
    if isinstance(stored, float) and isinstance(value, float):
        return math.isclose(stored, value, rel_tol=1e-10)
    return stored == value


def fingerprint(*arrays: ArrayLike) -> str:
    """A short digest that stands for large inputs in a checkpoint's case."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()[:16]
