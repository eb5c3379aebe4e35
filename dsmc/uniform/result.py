"""What `dsmc.homogeneous` returns, and its file."""

import dataclasses
import os
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmc.uniform.archive import Snapshot
from dsmc.uniform.case import Case
from dsmc.uniform.exponents import Exponents, estimate_exponents
from pba_hydro.harness.formats import FORMAT_VERSION, migrated
from pba_hydro.harness.output import Output, as_path, replacing

if TYPE_CHECKING:
    import xarray as xr

_MIGRATIONS: dict[int, Callable[[dict], dict]] = {1: dict, 2: dict}  # later formats left this file as it was
_DIMENSIONS = {1: ("realization",), 2: ("realization", "sample"), 3: ("realization", "particle", "component")}


@dataclass(frozen=True, eq=False, repr=False)
class HomogeneousRun:
    """The histories of an ensemble of uniform gases, with the arguments that made them.

    Attributes:
        time, density, temperature, kurtosis: t, n, T and a2, of shape (realizations, samples).
        survivors: The particles behind each sample.
        steps, attempts, collisions, bound_violations: For each realization, the time steps, and the pairs
            that were tested, that collided, and whose rate exceeded the bound.
        status: For each realization, "finished", "extinct" (fewer than two particles were left) or
            "frozen" (only equal velocities were). One that stopped early repeats its last sample.
        velocities: With `keep_velocities`, those of the last sample about their mean, of shape
            (realizations, particles, dim). NaN follows a realization's last survivor.
    """

    model: str
    p: float
    dim: int
    particles: int
    seed: int
    refill: bool
    dtype: str
    step_size: float
    maxwellian_start: bool
    time: np.ndarray
    density: np.ndarray
    temperature: np.ndarray
    kurtosis: np.ndarray
    survivors: np.ndarray
    steps: np.ndarray
    attempts: np.ndarray
    collisions: np.ndarray
    bound_violations: np.ndarray
    status: np.ndarray
    velocities: np.ndarray | None = None

    def __repr__(self) -> str:
        given = ", ".join(
            f"{name}={value!r}" for name, value in self._entries().items() if not np.ndim(value)
        )
        names = ("time", "density", "temperature", "kurtosis")
        ends = ", ".join(f"{name} {getattr(self, name)[:, -1].mean():.4g}" for name in names)
        return (
            f"HomogeneousRun({given})\n"
            f"  {np.sum(self.status == 'finished')} of {len(self.time)} realizations finished, "
            f"with {self.time.shape[1]} samples each\n  mean of the last sample: {ends}"
        )

    def to_dataset(self) -> "xr.Dataset":
        """The arrays as variables by `realization` and `sample`, and the arguments as attributes."""
        import xarray as xr

        entries = self._entries()
        arrays = {name: (_DIMENSIONS[np.ndim(x)], x) for name, x in entries.items() if np.ndim(x)}
        # NetCDF has no booleans.
        given = {name: int(x) if isinstance(x, bool) else x for name, x in entries.items() if not np.ndim(x)}
        numbers = dict(zip(_DIMENSIONS[2], map(np.arange, self.time.shape), strict=True))
        return xr.Dataset(arrays, numbers, {**given, "source": "homogeneous"})

    def _entries(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def exponents(self, *, below: float | None = None) -> Exponents:
        """The exponents of n ∝ t^(−gamma_n) and √T ∝ t^(−gamma_v), with their standard errors.

        They come from the slope of ln T against ln n, which no offset in time can bias. Hard spheres
        forget their start slowly, so what is left of that transient is fitted and taken off.

        Args:
            below: Use only the samples from this density down. By default all are used if the gas
                starts in its scaling state, and otherwise all but the first few.
        """
        return estimate_exponents(self, below)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every attribute to a `.npz` file, which plain `numpy.load` reads too."""
        path = as_path("path", path)
        Output(path, overwrite=overwrite).require_free()
        arrays = self._entries()
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, version=_version(), **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "HomogeneousRun":
        """Read what `save` wrote."""
        path = as_path("path", path)
        unreadable = (
            f"{path} is truncated, or was not written by HomogeneousRun.save. "
            "A checkpoint is read by dsmc.homogeneous with resume=True."
        )
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                stored = {name: array if array.ndim else array.item() for name, array in archive.items()}
            version = int(stored["format_version"])
        except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
            raise ValueError(unreadable) from error
        stored = migrated(path, version, stored, _MIGRATIONS)
        stored.setdefault("velocities", None)
        names = [entry.name for entry in dataclasses.fields(cls)]
        if not stored.keys() >= set(names):
            raise ValueError(unreadable)
        return cls(**{name: stored[name] for name in names})


def gather(case: Case, endings: Sequence[Snapshot]) -> HomogeneousRun:
    states = [ending.state for ending in endings]
    histories = np.array([state.history(case) for state in states])
    time, density, temperature, kurtosis, survivors = histories.transpose(2, 0, 1).copy()
    given = ("model", "p", "dim", "particles", "seed", "refill", "dtype", "step_size")
    return HomogeneousRun(
        **{name: getattr(case, name) for name in given},
        maxwellian_start=case.velocities is None,
        time=time,
        density=density,
        temperature=temperature,
        kurtosis=kurtosis,
        survivors=survivors.astype(int),
        steps=np.array([state.steps for state in states]),
        attempts=np.array([state.attempts for state in states]),
        collisions=np.array([state.collisions for state in states]),
        bound_violations=np.array([state.bound_violations for state in states]),
        status=np.array([state.status(case) for state in states]),
        velocities=_padded_velocities(endings, case.dim) if case.keep_velocities else None,
    )


def _padded_velocities(endings: Sequence[Snapshot], dim: int) -> np.ndarray:
    padded = np.full((len(endings), max(state.count for state, _ in endings), dim), np.nan)
    for row, (state, velocities) in zip(padded, endings, strict=True):
        row[: state.count] = state.unit * (velocities - np.array([state.mean]))
    return padded


def _version() -> str:
    try:
        return metadata.version("pba-hydro")
    except metadata.PackageNotFoundError:
        return "unknown"
