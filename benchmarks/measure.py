"""Timing, memory and child processes pinned to a number of cores (Linux only)."""

import atexit
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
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
    """Peak resident bytes of this process."""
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
    chosen = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    return subprocess.run(
        ["taskset", "-c", chosen, *command],
        cwd=code,
        env={**os.environ, "PYTHONPATH": str(code), **(env or {})},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def in_child(
    function: Callable[..., Any],
    *args: Any,
    cores: int = 1,
    env: Mapping[str, str] | None = None,
    code: Path = ROOT,
) -> Any:
    """`function(*args)` in a fresh pinned process. Arguments and result travel as JSON."""
    module = sys.modules[function.__module__].__spec__
    assert module is not None, "run benchmarks with python -m"
    call = f"m.{function.__name__}(*json.loads(sys.argv[1]))"
    script = f"import json, sys, {module.name} as m; print(json.dumps({call}))"
    output = run_pinned([sys.executable, "-c", script, json.dumps(args)], cores, env, code)
    return json.loads(output.splitlines()[-1])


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
