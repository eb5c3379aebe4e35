"""The one loop under every engine.

An `Engine` knows the physics and a `Store` keeps its frames. `drive` owns the rest: claiming the output,
resuming, signals, checkpoints, progress, warnings and breakdown.
"""

import abc
import contextlib
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pba_hydro.harness import processes
from pba_hydro.harness.arguments import real_number
from pba_hydro.harness.checkpoints import Checkpoint, load_checkpoint, save_checkpoint
from pba_hydro.harness.concerns import Concerns
from pba_hydro.harness.interrupts import deferred_interrupts
from pba_hydro.harness.output import Output
from pba_hydro.harness.progress import advance_to, announcing, progress_bar


class BreakdownError(RuntimeError):
    """A run stopped short. `frames` is the dataset of what it had reached."""

    frames: Any


class Engine(abc.ABC):
    """A method of simulation. Its constructor checks the arguments, and leaves the work to `start`."""

    label: str
    """Names the progress bar."""
    case: Mapping[str, Any]
    """Plain values that may not change when the run is resumed."""
    concerns: Concerns
    failure = ""
    """Why the run cannot go on, once it cannot."""
    collective = False
    """Whether all processes share the run. The first then writes, and all read."""

    @abc.abstractmethod
    def start(self) -> None: ...

    @abc.abstractmethod
    def restore(self, saved: Checkpoint) -> None:
        """Take up a `state`, in place of `start`."""

    @abc.abstractmethod
    def advance(self, index: int) -> Iterable[Any]:
        """Work for up to about a second, and give the frames reached. The first is number `index`."""

    @abc.abstractmethod
    def state(self) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        """The arrays and the plain values from which the run goes on bit for bit."""

    @abc.abstractmethod
    def share_done(self) -> float: ...


class Store:
    """Keeps `total` frames in a list, so that the output file is the checkpoint itself."""

    def __init__(self, total: int) -> None:
        self.total, self.count = total, 0
        self._frames: list[Any] = []

    def checkpoint_path(self, out: Path) -> Path:
        return out

    def accept(self, saved: Checkpoint | None, output: Output) -> Checkpoint | None:
        """On resuming: `saved`, if the frames that it counts on are still there.

        It sets `count` to the number of frames that need no more work.
        """
        return saved

    def open(self, path: Path | None, writes: bool) -> None:
        """Get ready for frame number `count`."""

    def add(self, frame: Any) -> None:
        self._frames.append(frame)

    def secure(self) -> Mapping[str, Any]:
        """Put the frames on the disk, and return the arrays that `accept` needs in the checkpoint."""
        return {}

    def close(self) -> None:
        """Called after the last frame, also of a run that stops short."""

    def result(self) -> Any:
        return self._frames


def drive(
    engine: Engine, store: Store, output: Output, progress: bool | None, checkpoint_interval: Any
) -> Any:
    """Run `engine` until `store` is full, and return the store's result."""
    interval = checkpoint_interval
    if interval != np.inf:
        interval = real_number("checkpoint_interval", interval, "a number of seconds >= 0", lambda x: x >= 0)
    team = processes.Team(engine.collective)
    show = progress if team.leads else False
    checkpoint = output.path and store.checkpoint_path(output.path)

    def save() -> None:
        if checkpoint:
            arrays, scalars = engine.state()
            with team.together():
                if team.leads:
                    scalars = {**scalars, "frames": store.count, "concerns": engine.concerns.worst}
                    save_checkpoint(
                        checkpoint, Checkpoint(engine.case, {**arrays, **store.secure()}, scalars)
                    )

    with announcing(show), contextlib.ExitStack() as stack:
        with team.together():  # all have read before anything is replaced
            if team.leads:
                stack.enter_context(output.claimed())
            saved = None
            if checkpoint and output.resume:
                saved = store.accept(load_checkpoint(checkpoint, engine.case), output)
        with team.together():
            if checkpoint and checkpoint != output.path and team.leads and not saved:
                checkpoint.unlink(missing_ok=True)
            store.open(output.path, team.leads)
        if not saved and store.count == store.total:  # finished, with no state to take up or to save
            store.close()
            return store.result()
        if saved:
            engine.concerns.worst = dict(saved.scalars["concerns"])
            engine.restore(saved)
        else:
            engine.start()
        del saved  # as large as the engine's own state

        with (
            deferred_interrupts() as interrupt,
            progress_bar(1, engine.label, show, engine.share_done()) as bar,
        ):
            stop, saved_at = False, time.monotonic()
            while store.count < store.total and not (engine.failure or stop):
                for frame in engine.advance(store.count):
                    store.add(frame)
                    store.count += 1
                advance_to(bar, engine.share_done(), engine.concerns.summary())
                due, stop = team.any([time.monotonic() - saved_at >= interval, interrupt.requested])
                if due and not stop:
                    save()
                    saved_at = time.monotonic()
            save()
            with team.together():  # the file is whole before the others read it
                store.close()
        result = store.result()

    engine.concerns.warn()
    if store.count < store.total:
        place = f"in {output.path}" if output.path else "as this error's .frames"
        cause = engine.failure or "another process was interrupted; go on with resume=True."
        error = BreakdownError(f"{cause} The {store.count} frames before that are kept {place}.")
        error.frames = result
        raise error
    return result
