"""What the engines that give fields on a grid share: their frames make a dataset, in memory or on file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pba_hydro.harness.arguments import warn_of_single_time
from pba_hydro.harness.checkpoints import Checkpoint
from pba_hydro.harness.driver import BreakdownError, Engine, Store, drive
from pba_hydro.harness.output import Output
from pba_hydro.problem.box import Box
from pba_hydro.results.layout import first_release, skeleton
from pba_hydro.results.loading import load
from pba_hydro.results.recording import Recorder, Variables
from pba_hydro.results.resuming import frames_on_file, is_same_start, require_extension
from pba_hydro.theory.gas import Gas

__all__ = ["BreakdownError", "FieldEngine", "record"]


class FieldEngine(Engine):
    """Its frames, one for each of `times`, hold a value for each of `variables`."""

    gas: Gas
    box: Box
    times: np.ndarray
    variables: Variables
    coordinates: Mapping[str, Any] = {}
    """For the dimensions of `variables` beyond those of the fields."""


def record(
    engine: FieldEngine, output: Output, progress: bool | None, checkpoint_interval: float, title: str
) -> xr.Dataset:
    warn_of_single_time(engine.times)
    origin = _take_earlier_start(engine, output.path) if output.resume and output.path else {}
    attrs = {**engine.case, "title": str(title), **origin}
    store = _Recorded(engine, skeleton(engine.gas, engine.box, engine.times, attrs, **engine.coordinates))
    return drive(engine, store, output, progress, checkpoint_interval)


def _take_earlier_start(engine: FieldEngine, path: Path) -> dict[str, str]:
    """Let a stored run go on under its own digest, if its start was merely computed to other bits.

    Returns the attribute that keeps the version which computed it.
    """
    if not path.is_file():
        return {}
    with load(path) as run:
        digest = run.attrs.get("initial_fields")
        if digest == engine.case["initial_fields"] or not run.sizes["tau"]:
            return {}
        stored = run.isel(tau=0).load()
    case = {**engine.case, "initial_fields": digest}
    frames_on_file(path, case, engine.times)
    engine.start()
    frame = next(iter(engine.advance(0)), None)
    if frame is None or not is_same_start(path, stored, frame):
        return {}  # another start, which the driver refuses by name
    engine.case = case
    return {"started_by": first_release(stored)}


class _Recorded(Store):
    """On resuming, the frames on file all stay, also those past the checkpoint, which are computed again."""

    def __init__(self, engine: FieldEngine, layout: xr.Dataset) -> None:
        super().__init__(len(engine.times))
        self._engine, self._layout = engine, layout
        self._written, self._is_current = 0, False

    def checkpoint_path(self, out: Path) -> Path:
        return out.with_name(out.name + ".checkpoint")

    def accept(self, saved: Checkpoint | None, output: Output) -> Checkpoint | None:
        assert output.path
        self._written = frames_on_file(output.path, self._engine.case, self._engine.times)
        if saved:
            require_extension(output.path, saved.arrays["times"], self._engine.times)
        if saved and saved.scalars["frames"] <= self._written:
            self.count = saved.scalars["frames"]
        else:
            saved, self.count = None, self.total if self._written == self.total else 0
        if self._written:
            with load(output.path) as run:
                attrs = run.attrs
            self._is_current = self.count == self.total and attrs.get("title") == self._layout.attrs["title"]
            self._layout = self._layout.assign_attrs(attrs | self._layout.attrs)  # with any of the user's
        return saved

    def open(self, path: Path | None, writes: bool) -> None:
        self._path, self._recorder = path, None
        if (writes or path is None) and not self._is_current:
            self._recorder = Recorder(self._layout, self._engine.variables, path, self._written)

    def add(self, frame: Mapping[str, Any]) -> None:
        if self._recorder:
            self._recorder.write(self.count, frame)

    def secure(self) -> Mapping[str, Any]:
        if self._recorder:
            self._recorder.sync()
        return {"times": self._engine.times}

    def close(self) -> None:
        self._result = self._recorder.finish(self.count) if self._recorder else None

    def result(self) -> xr.Dataset:
        return load(str(self._path)) if self._result is None else self._result
