"""Timing, memory and child processes pinned to a number of cores (Linux only)."""

import atexit
import contextlib
import functools
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]  # also from the link in a copy of the release
RELEASE = "13270e0"
"""The commit of the last release, against which gains are measured."""


def seconds(work: Callable[[], object]) -> float:
    """Wall-clock time of one call. `work` must wait for its result."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    return min(seconds(work) for _ in range(repeats))


def peak_memory() -> int:
    """Peak resident bytes of this process. `getrusage` would give its parent's, if that is higher."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


@functools.cache
def release() -> Path | None:
    """A temporary folder with the packages of `RELEASE` and these benchmarks. None without the history."""
    folder = Path(tempfile.mkdtemp(prefix="pba-hydro-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = folder / "packages.tar"
    try:
        export = ["git", "archive", "--output", str(archive), RELEASE, "dsmc", "pba_hydro"]
        subprocess.run(export, cwd=ROOT, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    subprocess.run(["tar", "-xf", archive], cwd=folder, check=True)
    (folder / "benchmarks").symlink_to(ROOT.resolve() / "benchmarks")
    return folder


def run_pinned(
    command: Sequence[str], cores: int = 1, env: Mapping[str, str] | None = None, code: Path = ROOT
) -> str:
    """The output of `command`, confined to the first `cores` cores that this process may use.

    It imports the packages from the folder `code`, which may be `release()`.
    """
    command, options = _pinned(command, cores, env, code)
    return subprocess.run(command, check=True, **options).stdout


def _pinned(command: Sequence[str], cores: int, env: Mapping[str, str] | None, code: Path) -> tuple[Any, Any]:
    chosen = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    environment = {**os.environ, "PYTHONPATH": str(code), **(env or {})}
    options = {"cwd": code, "env": environment, "stdout": subprocess.PIPE, "text": True}
    return ["taskset", "-c", chosen, *command], options


def _module_of(function: Callable[..., Any]) -> str:
    module = sys.modules[function.__module__].__spec__
    assert module is not None, "run benchmarks with python -m"
    return module.name


def in_child(
    function: Callable[..., Any],
    *args: Any,
    cores: int = 1,
    env: Mapping[str, str] | None = None,
    code: Path = ROOT,
) -> Any:
    """`function(*args)` in a fresh pinned process. Arguments and result travel as JSON."""
    call = f"m.{function.__name__}(*json.loads(sys.argv[1]))"
    script = f"import json, sys, {_module_of(function)} as m; print(json.dumps({call}))"
    output = run_pinned([sys.executable, "-c", script, json.dumps(args)], cores, env, code)
    return json.loads(output.splitlines()[-1])


def in_turns(jobs: Sequence[tuple[Path, Callable[..., Any], Sequence[Any]]], rounds: int = 5) -> list[Any]:
    """Time jobs in turn, each in a process of its own on one core, with the packages of its folder.

    A job's function gives its work, which is run once beforehand, and any notes. The result has, for each
    job, its seconds in each round and its notes.
    """
    with contextlib.ExitStack() as stack:
        children = []
        for code, function, args in jobs:
            script = (
                f"import benchmarks.measure as b, {_module_of(function)} as m; b.serve(m.{function.__name__})"
            )
            command, options = _pinned([sys.executable, "-c", script, json.dumps(args)], 1, None, code)
            child = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, **options))
            children.append((child, json.loads(child.stdout.readline())))

        def time_once(child: Any) -> float:
            print(file=child.stdin, flush=True)
            return float(child.stdout.readline())

        times = [[time_once(child) for child, _ in children] for _ in range(rounds)]
    return [([row[place] for row in times], notes) for place, (_, notes) in enumerate(children)]


def serve(job: Callable[..., tuple[Callable[[], object], Any]]) -> None:
    """A child's side of `in_turns`."""
    work, notes = job(*json.loads(sys.argv[1]))
    work()
    print(json.dumps(notes), flush=True)
    for _ in sys.stdin:
        print(seconds(work), flush=True)


def median_ratio(times: Sequence[float], others: Sequence[float]) -> float:
    return statistics.median(one / other for one, other in zip(times, others, strict=True))


def report_two_cores(work: str, time_on: Callable[[int], float]) -> None:
    """Times on one core and on two are taken in turn, since the machine drifts between them."""
    if len(os.sched_getaffinity(0)) > 1:
        low, middle, high = sorted(time_on(1) / time_on(2) for _ in range(3))
        report(
            f"{work} on two cores",
            f"{middle:.2f} times one core",
            f"median of three; {low:.2f} to {high:.2f}",
        )


def report(work: str, figure: str, detail: str = "") -> None:
    """Print one row of a Markdown table."""
    print(f"| {work} | {figure} | {detail} |", flush=True)
