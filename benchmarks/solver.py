"""The solver and its peers: `python -m benchmarks.solver [--dedalus PYTHON] [--only PART ...]`."""

import argparse
import importlib.util
import json
import sys
from typing import Any

from benchmarks import solver_reference as reference
from benchmarks import solver_work as work
from benchmarks.measure import (
    RELEASE,
    ROOT,
    in_child,
    in_turns,
    median_ratio,
    release,
    report,
    report_two_cores,
    run_pinned,
)

_NO_CACHE = {"JAX_ENABLE_COMPILATION_CACHE": "0", "PBA_HYDRO_CACHE": "off"}


def _dedalus(python: str, dim: int, *job: Any) -> dict[str, float]:
    script = ROOT / "benchmarks" / "peers" / "dedalus_peer.py"
    command = [python, str(script), json.dumps(work.coefficients(dim)), *map(str, job)]
    return json.loads(run_pinned(command, env={"OMP_NUM_THREADS": "1"}).splitlines()[-1])


def _label(shape: list[int]) -> str:
    return f"{shape[0]}{' ²³'[len(shape) - 1]}"


def right_hand_sides(dedalus: str | None) -> None:
    for modes in ([256] * 2, [512] * 2, [64] * 3):
        ours = in_child(work.right_hand_side, [3 * count // 2 for count in modes])
        figure, detail = f"{1e3 * ours:.1f} ms", ""
        if dedalus:
            peer = _dedalus(dedalus, len(modes), "stage", *modes)
            detail = (
                f"{figure} against {1e3 * peer['stage']:.0f} ms a stage, "
                f"of which {1e3 * peer['evaluation']:.0f} ms evaluate"
            )
            figure = f"{peer['stage'] / ours:.1f} times Dedalus"
        report(f"right-hand side, {_label(modes)} retained modes", figure, detail)


def _described(run: dict[str, float]) -> str:
    return f"{run['seconds']:.3g} s, {run['steps']} steps, error {run['error']:.1e}"


def reference_run(dedalus: str | None) -> None:
    ours = in_child(reference.vortex, 40, 4e-6)
    if dedalus:
        peer = _dedalus(dedalus, 2, "vortex", reference.VORTEX)
        figure = f"{peer['seconds'] / ours['seconds']:.0f} times Dedalus"
        report("`vortex2d` to 10⁻⁶", figure, f"{_described(ours)}; against {_described(peer)}")
    else:
        report("`vortex2d` to 10⁻⁶", _described(ours))


def beside_diffrax(_dedalus: str | None) -> None:
    """Each takes an rtol at which its error is about the other's, and the row gives both errors."""
    if not importlib.util.find_spec("diffrax"):
        return report("`vortex2d` beside diffrax", "not measured", "pip install diffrax")
    for size, ours, theirs in ((32, 8e-5, 3e-6), (64, 1.5e-5, 1e-6)):
        for mode in ("run", "grad"):
            jobs = [("ours", mode, size, ours), ("diffrax", mode, size, theirs)]
            (fast, error), (slow, other) = in_turns([(ROOT, reference.vortex_job, job) for job in jobs], 3)
            detail = f"{min(fast):.3f} s against {min(slow):.2f} s; errors {error:.1e} and {other:.1e}"
            report(f"`vortex2d` at {size}², {mode}", f"{median_ratio(slow, fast):.1f} times diffrax", detail)


def beside_the_release(_dedalus: str | None) -> None:
    """Each mode over a plain run, and over the same mode in the last release."""
    trees = [ROOT, old] if (old := release()) else [ROOT]
    for size, rtol, modes in ((64, 1e-6, ("run", "jit", "grad", "jvp")), (256, 1e-4, ("run", "jit"))):
        jobs = [(tree, reference.vortex_job, ("ours", mode, size, rtol)) for tree in trees for mode in modes]
        times = [seconds for seconds, _ in in_turns(jobs, 15)]
        for mode, ours, theirs in zip(modes, times, times[-len(modes) :], strict=False):
            detail = f"{min(ours):.2f} s" + f"; {median_ratio(theirs, ours):.2f} times {RELEASE}" * bool(old)
            report(f"`vortex2d` at {size}², {mode}", f"{median_ratio(ours, times[0]):.1f} runs", detail)


def grids(_dedalus: str | None) -> None:
    sizes = (256, 257, 262, 270)
    found = in_turns([(ROOT, reference.steps_job, ([size, size],)) for size in sizes], 3)
    costs = [[seconds / work for seconds in times] for times, work in found]
    for size, cost in zip(sizes[1:], costs[1:], strict=True):
        report(f"a point-step at {size}²", f"{median_ratio(cost, costs[0]):.1f} times 256²")
    jobs = [(ROOT, reference.vortex_job, ("ours", "run", 256, 1e-4, kind)) for kind in ("float64", "float32")]
    (double, error), (single, other) = in_turns(jobs)
    detail = f"errors {other:.1e} and {error:.1e} at rtol = 10⁻⁴"
    report("float32 at 256²", f"{median_ratio(double, single):.1f} times float64", detail)
    report_two_cores(
        "a run at 256²", lambda cores: in_child(reference.vortex, 256, 1e-3, cores=cores)["seconds"]
    )


def output_times(_: str | None) -> None:
    for name, (few, many) in in_child(reference.many_outputs, 64, 5).items():
        detail = f"{many:.2f} s against {few:.3f} s"
        report(f"`{name}` at 64²: 1,000 output times over 5", f"{many / few:.1f}", detail)


def sweeps(_: str | None) -> None:
    report_two_cores("a sweep of 64 runs at 64², less compiling,", lambda n: in_child(work.sweep, cores=n))
    report_two_cores("a scan of 16 runs at 64²", lambda n: in_child(work.scan, cores=n))


def large_boxes(_: str | None) -> None:
    for shape in ([256] * 2, [1024] * 2, [64] * 3, [128] * 3):
        cost = in_child(work.large_box, shape, env=_NO_CACHE)
        detail = f"{cost['bytes']:.0f} bytes a point, compilation included"
        report(f"a point-step at {_label(shape)}", f"{1e6 * cost['seconds']:.2f} µs", detail)


def gradient_memory(_: str | None) -> None:
    (few, small), (many, large) = in_child(work.gradient_memory)
    report(f"a gradient's memory for {many / few:.0f} times the steps", f"{large / small:.2f} times", "96²")


def main() -> None:
    parts = (
        right_hand_sides,
        reference_run,
        beside_diffrax,
        beside_the_release,
        grids,
        output_times,
        sweeps,
        large_boxes,
        gradient_memory,
    )
    parser = argparse.ArgumentParser(description=__doc__)
    here = sys.executable if importlib.util.find_spec("dedalus") else None
    parser.add_argument("--dedalus", default=here, help="a Python that has Dedalus")
    parser.add_argument("--only", nargs="+", choices=[part.__name__ for part in parts])
    options = parser.parse_args()
    for part in parts:
        if not options.only or part.__name__ in options.only:
            part(options.dedalus)


if __name__ == "__main__":
    main()
