"""The driver on an engine that only counts, so that every fault can be placed exactly."""

import signal

import numpy as np
import pytest

from pba_hydro.harness.concerns import Concerns
from pba_hydro.harness.driver import BreakdownError, Engine, Store, drive
from pba_hydro.harness.output import Output


class Counter(Engine):
    label = "counting"

    def __init__(self, events=()):
        self.case, self.concerns, self.events = {"step": 1}, Concerns({"size": RuntimeWarning}), dict(events)

    def start(self):
        self.value = 0

    def restore(self, saved):
        self.value = int(saved.arrays["value"])

    def advance(self, index):
        self.value += 1
        self.events.get(self.value, lambda _: None)(self)
        yield self.value

    def state(self):
        return {"value": np.array(self.value)}, {}

    def share_done(self):
        return self.value / 9


def count(engine, frames, out=None, resume=False, interval=1e6):
    return drive(engine, Store(frames), Output(out, overwrite=False, resume=resume), False, interval)


def note(severity):
    return lambda engine: engine.concerns.note("size", severity, f"it reached {severity}")


def test_a_warning_quotes_the_worst_of_the_whole_run_and_points_at_the_caller(tmp_path):
    with pytest.warns(RuntimeWarning, match="it reached 7") as caught:
        count(Counter({1: note(2), 2: note(7), 3: note(3)}), 3, tmp_path / "run")
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(RuntimeWarning, match="it reached 7"):
        assert count(Counter({4: note(5)}), 2, tmp_path / "run", resume=True) == [4, 5]


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_waits_for_the_checkpoint(tmp_path, number, raised):
    with pytest.raises(raised):
        count(Counter({2: lambda _: signal.raise_signal(number)}), 9, tmp_path / "run")
    assert count(Counter(), 1, tmp_path / "run", resume=True) == [3]


@pytest.mark.parametrize(("interval", "first"), [(0, 4), (np.inf, 1)])
def test_a_crash_loses_only_the_work_since_the_last_checkpoint(tmp_path, interval, first):
    with pytest.raises(ZeroDivisionError):
        count(Counter({4: lambda _: 1 / 0}), 9, tmp_path / "run", interval=interval)
    assert count(Counter(), 1, tmp_path / "run", resume=True) == [first]


def test_a_breakdown_keeps_the_frames():
    with pytest.raises(BreakdownError, match=r"it overflowed\. The 2 frames") as caught:
        count(Counter({2: lambda engine: setattr(engine, "failure", "it overflowed.")}), 9)
    assert caught.value.frames == [1, 2]


def test_a_path_under_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    count(Counter(), 1, "~/runs/run")
    assert (tmp_path / "home/runs/run").exists() and not (tmp_path / "~").exists()
