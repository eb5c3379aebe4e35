"""Whether two results are runs of one case, which frames go together, and whether they began alike."""

import numpy as np
import xarray as xr

from pba_hydro.analysis.frames import on_equal_terms, stacked
from pba_hydro.analysis.wave_power import mean_squares
from pba_hydro.harness.checkpoints import fingerprint
from pba_hydro.results.layout import box_of, first_release

_SAME = ("model", "p", "dim", "lengths", "shape", "frozen")
_SAME_TIME = 1e-6  # relative, so that times that were kept in single precision still match
# Frames that differ by less than this share of their waves count as one start. It is the share of a start
# that the solver may drop without a warning.
_SAME_START = 1e-3


def shared_frames(first: xr.Dataset, second: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The indices in each run of the frames to compare. Raises unless the two are runs of one case."""
    for name in _SAME:
        ours, theirs = (np.atleast_1d(run.attrs[name]).tolist() for run in (first, second))
        if ours != theirs:
            raise ValueError(f"the two runs must have the same {name}, got {ours} and {theirs}")
    tau, other = first["tau"].values, second["tau"].values
    nearest = np.rint(np.interp(tau, other, np.arange(len(other)))).astype(int)
    shared = _coincide(tau, other[nearest])
    if not shared.any():
        raise ValueError(f"the two runs must share some tau, got {_span(tau)} and {_span(other)}")
    if _coincide(tau[0], other[0]) and not shared.sum() == len(tau) == len(other):
        raise ValueError(
            f"two runs that begin together must have the same tau, got {_span(tau)} and {_span(other)}. "
            "Select the times that they share, as xarray.align(first, second) does."
        )
    if not _coincide(first["t"].values[shared], second["t"].values[nearest[shared]]).all():
        raise ValueError(
            "the two runs must have the same t at each tau. Give both the same xi_n and xi_T, which set the "
            "clock."
        )
    return np.flatnonzero(shared), nearest[shared]


def begins_at(run: xr.Dataset, tau: float) -> bool:
    return _has_its_start(run) and bool(_coincide(run["tau"].values[0], tau))


def start_alike(first: xr.Dataset, second: xr.Dataset, tau: float) -> bool:
    """Whether both runs had one start, or one took over from the other. They first meet at `tau`.

    A result holds a digest of its start. Where that does not settle it, the frames at `tau` do.
    """
    same_digest = first.attrs["initial_fields"] == second.attrs["initial_fields"]
    if begins_at(first, tau) and begins_at(second, tau):
        may_round_apart = first_release(first) != first_release(second)
        return same_digest or (may_round_apart and _frames_alike(first, second))
    if same_digest and not (_has_its_start(first) and _has_its_start(second)):
        return True
    for earlier, later in ((first, second), (second, first)):
        if times := _times_of_start(later, among=earlier):
            return not _has_its_start(later) or any(begins_at(later, time) for time in times)
    return _frames_alike(*(run.sel(tau=[tau], method="nearest") for run in (first, second)))


def _has_its_start(run: xr.Dataset) -> bool:
    """False if the first frames have been cut off."""
    return not ("steps" in run and run["steps"].values[0])


def _times_of_start(run: xr.Dataset, among: xr.Dataset) -> list[float]:
    """The times of those frames of `among` that are, bit for bit, the start of `run`."""
    return [
        tau
        for index, tau in enumerate(among["tau"].values)
        if fingerprint(stacked(among, index)) == run.attrs["initial_fields"]
    ]


def _frames_alike(first: xr.Dataset, second: xr.Dataset) -> bool:
    ours, theirs = on_equal_terms(first, second, 0)
    difference, grid = theirs.minus(ours), tuple(range(1, ours.fields.ndim))
    allowed = _SAME_START**2 * ours.fields.var(axis=grid).sum() + float(np.finfo(np.float32).eps) ** 2
    # A box mean may be off by five times the error that independent points would give it.
    mean_variance = (difference.error**2).mean(axis=grid) / ours.fields[0].size
    if (difference.fields.mean(axis=grid) ** 2 > allowed + 5**2 * mean_variance).any():
        return False
    squares = mean_squares([ours, theirs, difference], box_of(first))
    return all(square.value <= allowed + square.noise_limit for *_, square in squares.values())


def _coincide(ours: np.ndarray | float, theirs: np.ndarray | float) -> np.ndarray:
    return np.isclose(ours, theirs, rtol=_SAME_TIME, atol=0)


def _span(tau: np.ndarray) -> str:
    return f"{len(tau)} frames from {tau[0]:g} to {tau[-1]:g}"
