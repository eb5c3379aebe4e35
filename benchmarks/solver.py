"""The solver beside Dedalus: `python -m benchmarks.solver [--dedalus PYTHON] [--only PART ...]`."""

import argparse
import importlib.util
import json
import os
import sys
import tempfile
from typing import Any

from benchmarks import solver_reference as reference
from benchmarks import solver_work as work
from benchmarks.measure import RELEASE, ROOT, in_child, release, report, report_two_cores, run_pinned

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


def steps(_: str | None) -> None:
    coarse, fine = (in_child(reference.vortex, size, 1e-6) for size in (64, 256))
    step = fine["seconds"] / fine["steps"]
    detail = f"{1e3 * step:.1f} ms over {1e6 * fine['transform']:.0f} µs"
    report("a step at 256², in real transforms", f"{step / fine['transform']:.0f}", detail)
    detail = f"{fine['steps']} and {coarse['steps']}"
    report("steps at 256² over 64²", f"{fine['steps'] / coarse['steps']:.2f}", detail)
    double, single = (in_child(reference.vortex, 256, 1e-4, dtype) for dtype in ("float64", "float32"))
    detail = f"errors {single['error']:.1e} and {double['error']:.1e} at rtol = 10⁻⁴"
    report("float32 at 256²", f"{double['seconds'] / single['seconds']:.1f} times float64", detail)


def against_release(_dedalus: str | None) -> None:
    """Each takes the rtol at which its error is just under 2·10⁻⁶, and the row gives both errors."""
    jobs: dict[str, Any] = {
        "ours": (1, ROOT, 1.6e-5),
        "two cores": (2, ROOT, 1.6e-5),
        "release": (1, release(), 9e-6),
    }
    runs: dict[str, list[dict[str, float]]] = {name: [] for name, (_, code, _) in jobs.items() if code}
    with tempfile.TemporaryDirectory() as folder:
        env = {"JAX_COMPILATION_CACHE_DIR": os.environ.get("JAX_COMPILATION_CACHE_DIR", folder)}
        for name in [*runs] * 5:
            cores, code, rtol = jobs[name]
            runs[name].append(
                in_child(reference.vortex, 256, rtol, "float64", 2, cores=cores, code=code, env=env)
            )

    def row(work: str, fast: str, slow: str, unit: str) -> None:
        pairs = zip(runs[fast], runs[slow], strict=True)
        low, _, middle, _, high = sorted(other["seconds"] / one["seconds"] for one, other in pairs)
        best = [_described(min(runs[name], key=lambda run: run["seconds"])) for name in (fast, slow)]
        report(work, f"{middle:.2f} times {unit}", f"{low:.2f} to {high:.2f}; {best[0]}; against {best[1]}")

    if "release" in runs:
        row("`vortex2d` at 256² to 2·10⁻⁶", "ours", "release", RELEASE)
    if len(os.sched_getaffinity(0)) > 1:
        row("the same on two cores", "two cores", "ours", "one core")


def output_times(_: str | None) -> None:
    old = release() and in_child(reference.many_outputs, 64, 1, code=release())
    for size, cores in ((64, 1), (64, 2), (128, 1), (256, 1)):
        for name, (few, many) in in_child(reference.many_outputs, size, 9 * 64 // size, cores=cores).items():
            work = f"`{name}` at {size}² on {cores} core{'s' * (cores > 1)}: 1,000 output times over 5"
            detail = f"{many:.2f} s against {few:.3f} s"
            if old and (size, cores) == (64, 1):
                detail += f"; {old[name][1] / old[name][0]:.0f} in {RELEASE}"
            report(work, f"{many / few:.1f}", detail)


def sweeps(_: str | None) -> None:
    report_two_cores("a sweep of 64 runs at 64², less compiling,", lambda n: in_child(work.sweep, cores=n))
    report_two_cores("a scan of 16 runs at 64²", lambda n: in_child(work.scan, cores=n))


def large_boxes(_: str | None) -> None:
    for shape in ([256] * 2, [1024] * 2, [64] * 3, [128] * 3):
        cost = in_child(work.large_box, shape, env=_NO_CACHE)
        detail = f"{cost['bytes']:.0f} bytes a point, compilation included"
        report(f"a point-step at {_label(shape)}", f"{1e6 * cost['seconds']:.2f} µs", detail)


def derivatives(_: str | None) -> None:
    times = in_child(work.derivatives)
    figure = f"{times['reverse'] / times['run']:.0f}; {times['forward'] / times['run']:.1f}"
    report("`grad`; `jvp`, over a run", figure, f"64², a run takes {times['run']:.2f} s")
    (few, small), (many, large) = in_child(work.gradient_memory)
    report(f"a gradient's memory for {many / few:.0f} times the steps", f"{large / small:.2f} times", "96²")


def main() -> None:
    parts = (
        right_hand_sides,
        reference_run,
        steps,
        against_release,
        output_times,
        sweeps,
        large_boxes,
        derivatives,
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
