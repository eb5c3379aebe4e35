"""What `dsmc.homogeneous` returns, and its file."""

import dataclasses
import os
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import metadata

import numpy as np

from dsmc.harness.formats import FORMAT_VERSION, migrated
from dsmc.harness.output import Output, as_path, replacing
from dsmc.uniform.case import Case
from dsmc.uniform.control import Realization
from dsmc.uniform.exponents import Exponents, estimate_exponents

_MIGRATIONS: dict[int, Callable[[dict], dict]] = {1: dict}  # format 2 left this file as it was


@dataclass(frozen=True, eq=False)
class HomogeneousRun:
    """The histories of an ensemble of uniform gases, with the arguments that made them.

    Attributes:
        time, density, temperature, kurtosis: t, n, T and a2, of shape (realizations, samples).
        survivors: The particles behind each sample.
        steps, attempts, collisions, bound_violations: For each realization, the time steps, and the pairs
            that were tested, that collided, and whose rate exceeded the bound.
        status: For each realization, "finished", "extinct" (fewer than two particles were left) or
            "frozen" (only equal velocities were). One that stopped early repeats its last sample.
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
    time: np.ndarray = field(repr=False)
    density: np.ndarray = field(repr=False)
    temperature: np.ndarray = field(repr=False)
    kurtosis: np.ndarray = field(repr=False)
    survivors: np.ndarray = field(repr=False)
    steps: np.ndarray = field(repr=False)
    attempts: np.ndarray = field(repr=False)
    collisions: np.ndarray = field(repr=False)
    bound_violations: np.ndarray = field(repr=False)
    status: np.ndarray = field(repr=False)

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
        arrays = {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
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
        names = [entry.name for entry in dataclasses.fields(cls)]
        if not stored.keys() >= set(names):
            raise ValueError(unreadable)
        return cls(**{name: stored[name] for name in names})


def gather(case: Case, states: Sequence[Realization]) -> HomogeneousRun:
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
    )


def _version() -> str:
    try:
        return metadata.version("pba-hydro")
    except metadata.PackageNotFoundError:
        return "unknown"
