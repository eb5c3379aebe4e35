"""A case file, as the arguments of a run. See docs/files.md."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import pba_hydro
from pba_hydro import initial
from pba_hydro.cli.case_schema import checked_tables
from pba_hydro.cli.case_text import DECIMAL_COMMA, read_tables
from pba_hydro.cli.settings import with_settings
from pba_hydro.harness.arguments import as_times
from pba_hydro.harness.concerns import warn_user
from pba_hydro.harness.output import as_path
from pba_hydro.problem.box import Box
from pba_hydro.problem.fields import Fields
from pba_hydro.results.start_files import frame_time
from pba_hydro.theory.gas import Gas

_MOST_FRAMES = 10**6


@dataclass(frozen=True)
class Case:
    """`solver`, `kinetic` and `particles` are the keyword arguments of the three engines.

    `hand_over` is the output time at which a second engine takes the solver's frame as its start.
    """

    gas: Gas
    box: Box
    fields: Fields
    tau: np.ndarray
    solver: dict[str, Any]
    kinetic: dict[str, Any]
    particles: dict[str, Any]
    hand_over: float | None

    def run(self, engine: str, out: Path, *, resume: bool, overwrite: bool) -> xr.Dataset:
        name, keywords = {
            "hydro": ("simulate", self.solver),
            "kinetic": ("simulate_kinetic", self.kinetic),
            "particles": ("simulate_particles", self.particles),
        }[engine]
        problem = self.gas, self.box, self.fields, self.tau
        return getattr(pba_hydro, name)(*problem, out=out, resume=resume, overwrite=overwrite, **keywords)


def read_case(path: Path, settings: Sequence[str] = ()) -> Case:
    """`settings` are changes such as "gas.p=0.25"."""
    tables = case_tables(path, settings)
    with _blaming(path):
        hand_over = tables["time"].pop("hand_over", None)
        box, start = _box(**tables["box"]), tables["start"]
        stored = None
        if start["kind"] == "file":
            start["path"] = path.parent / as_path("start.path", start["path"].replace("\\", "/"))
            stored = frame_time(box, start["path"], start.get("frame"))
        tau = _times(**(_from_frame(tables["time"], stored) if stored else tables["time"]))
        # Of a single time, the engine itself warns.
        if start["kind"] != "file" and "start" not in tables["time"] and tau[0] > 0 and len(tau) > 1:
            warn_user(
                f"this case begins at tau = {tau[0]:g}, its first output time, when the mean free path has "
                f"grown. Set time.start = 0 to begin at 0, or time.start = {tau[0]:g} if that is meant."
            )
        overrides = tables["gas"].pop("coefficients", {})
        gas = Gas(**tables["gas"]).with_coefficients(**overrides)
        fields = _fields(gas, box, tau[0], **start)
        hand_over = None if hand_over is None else _output_time(hand_over, tau)
    shared = {name: tables[name] for name in ("title", "checkpoint_interval") if name in tables}
    solver, kinetic, particles = (shared | tables.get(key, {}) for key in ("solver", "kinetic", "particles"))
    return Case(gas, box, fields, tau, solver, kinetic, particles, hand_over)


def case_tables(path: Path, settings: Sequence[str]) -> dict[str, Any]:
    tables = with_settings(read_tables(path), settings)
    with _blaming(path):
        return checked_tables(tables)


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _box(lengths: Any, shape: Any, frozen: bool = False) -> Box:
    if np.size(lengths) > np.size(shape):
        raise ValueError(
            f"box.lengths has {np.size(lengths)} entries and box.shape has {np.size(shape)}; they must "
            f"match. Note that {DECIMAL_COMMA}"
        )
    return Box(lengths, shape, frozen)


def _from_frame(time: dict[str, Any], stored: float) -> dict[str, Any]:
    """The table [time] of a case whose start is a frame that was stored at that τ."""
    if "start" in time or not time.keys() & {"tau", "end"}:
        return time
    if "tau" not in time and time["end"] > stored:
        return {**time, "start": stored}
    first = _times(**time)[0]
    if not math.isclose(first, stored, rel_tol=1e-9):
        remedy = "Begin time.tau with it" if "tau" in time else "Set time.end beyond it"
        warn_user(
            f"the start is a frame at tau = {stored:g}, but this case begins at tau = {first:g}, when the "
            f"mean free path is another. {remedy} to go on from that frame, or give time.start "
            "to choose the time yourself."
        )
    return time


def _times(**time: Any) -> np.ndarray:
    if set(time) - {"start"} == {"tau"}:
        times = np.asarray(as_times(time["tau"]))
        if not 0 <= (start := time.get("start", times[0])) <= times[0]:
            raise ValueError(f"time.start must be from 0 to the first of time.tau, got {start:g}")
        return times if start == times[0] else np.insert(times, 0, start)
    if set(time) - {"start"} != {"end", "every"}:
        raise ValueError("[time] needs either end and every, or the list tau, and perhaps start")
    start, end, every = time.get("start", 0.0), time["end"], time["every"]
    if not (0 <= start < end and every > 0):
        raise ValueError(f"[time] needs 0 <= start < end and every > 0, got {start:g}, {end:g} and {every:g}")
    intervals = (end - start) / every
    if intervals > _MOST_FRAMES:
        raise ValueError(
            f"[time] asks for {intervals:.3g} frames, and the limit is {_MOST_FRAMES}; raise every"
        )
    # Multiples of `every`, so that a later end keeps the earlier times to the last bit.
    times = start + every * np.arange(max(math.ceil(intervals - 1e-9), 1) + 1)
    if not math.isclose(times[-1], end, rel_tol=1e-12):
        times[-1] = end
    return times


def _output_time(hand_over: float, tau: np.ndarray) -> float:
    nearest = float(tau[np.abs(tau - hand_over).argmin()])
    if not math.isclose(nearest, hand_over, rel_tol=1e-9) or nearest == tau[-1]:
        raise ValueError(f"time.hand_over must be one of the output times before the last, got {hand_over:g}")
    return nearest


def _fields(gas: Gas, box: Box, tau: float, kind: str, **options: Any) -> Fields:
    if kind == "eigenmode":
        options["tau"] = tau
    return getattr(initial, "from_file" if kind == "file" else kind)(gas, box, **options)
