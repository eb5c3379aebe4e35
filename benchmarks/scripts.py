"""Whole scripts in fresh processes: `python -m benchmarks.scripts [--dedalus PYTHON] [--only NAME ...]`.

A cold script finds an empty cache. A warm one follows it, with another p, other lengths and other numbers
of output times. The last release does the same in between. No script has any setting.
"""

import argparse
import importlib.util
import json
import os
import statistics
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import RELEASE, ROOT, release, report, run_pinned, seconds

_VORTEX = ROOT / "tests" / "data" / "vortex2d.npz"
_CASES = [
    "p, lengths, count = 0.1, [400.0, 400.0], 11",
    "p, lengths, count = 0.08, [350.0, 450.0], 14",
]
_START = """
import numpy as np
import pba_hydro as pba

gas, box = pba.Gas("vhp", p, dim=2), pba.Box(lengths, [64, 64])
start = pba.initial.taylor_green(gas, box, amplitude=0.1)
"""
_SIMULATE = """
run = pba.simulate(gas, box, start, np.linspace(0, 20, count))
print(pba.diagnose(run))
"""
_SOLVE = """
for frames in (count - 8, count + 5, count + 30):
    print(np.asarray(pba.solve(gas, box, start, np.linspace(0, 20, frames)).fields.density)[-1].std())
"""
_GRADIENT = """
import jax

def contrast(p):
    solution = pba.solve(pba.Gas("vhp", p, dim=2), box, start, np.linspace(0, 20, count))
    return solution.fields.density[-1].std()

print(jax.grad(contrast)(p))
"""
_PARTICLES = """
import numpy as np
import pba_hydro as pba

gas, box = pba.Gas("vhp", p, dim=2), pba.Box([length / 20 for length in lengths], [8, 8])
start = pba.initial.taylor_green(gas, box, amplitude=0.1)
print(pba.simulate_particles(gas, box, start, np.linspace(0, 1, count), particles=40_000, realizations=2))
"""
_REFERENCE_RUN = f"""
import numpy as np
import pba_hydro as pba

reference = np.load({str(_VORTEX)!r})
gas, box = pba.Gas("vhp", reference["p"], dim=2), pba.Box(reference["lengths"], [40, 40])
start = pba.initial.from_file(gas, box, {str(_VORTEX)!r}, frame=0, resample=True)
print(np.asarray(pba.solve(gas, box, start, reference["tau"], rtol=4e-6).fields.density)[-1].std())
"""
SCRIPTS = {
    "simulate": ("import, a start at 64², `simulate` and `diagnose`", _START + _SIMULATE),
    "solve": ("the same, then `solve` for three numbers of times", _START + _SIMULATE + _SOLVE),
    "gradient": ("`grad` by p through `solve` at 64²", _START + _GRADIENT),
    "particles": ("`simulate_particles`, 2 × 40,000 particles", _PARTICLES),
}


def _timed(script: str, caches: str, code: Path = ROOT) -> float:
    command, cores = [sys.executable, "-c", script], len(os.sched_getaffinity(0))
    return seconds(lambda: run_pinned(command, cores, {"XDG_CACHE_HOME": caches}, code))


def _medians(rounds: Sequence[Sequence[float]]) -> list[float]:
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def _report(work: str, peer: str, rounds: Sequence[Sequence[float]]) -> None:
    """Each round has the seconds of the cold script, of the peer's if there is one, and of the warm one."""
    cold, *theirs, warm = _medians(rounds)
    times = f"{cold:.1f} s cold and {warm:.1f} s warm"
    if not theirs:
        return report(work, times)
    gains = _medians([(other / cold, other / warm) for cold, other, warm in rounds])
    report(work, "{:.1f}; {:.1f} times {}".format(*gains, peer), f"{times}, against {theirs[0]:.1f} s")


def beside_the_release(work: str, script: str, repeats: int) -> None:
    trees = [ROOT, old] if (old := release()) else [ROOT]
    rounds: dict[str, list[list[float]]] = {"cold": [], "warm": []}
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as caches:
            for times, case in zip(rounds.values(), _CASES, strict=True):
                times.append([_timed(case + script, f"{caches}/{tree.name}", tree) for tree in trees])
    for state, times in rounds.items():
        share = statistics.median(each[0] / each[-1] for each in times)
        report(f"{work}, {state}", f"{_medians(times)[0]:.1f} s", f"{share:.2f} of {RELEASE}'s" * bool(old))


def beside_dedalus(python: str | None, repeats: int) -> None:
    """The case of `benchmarks.solver`, which checks that both reach 10⁻⁶. It has one p, cold and warm."""
    from benchmarks.solver_work import coefficients

    peer = [
        str(ROOT / "benchmarks/peers/dedalus_peer.py"),
        json.dumps(coefficients(2)),
        "vortex",
        str(_VORTEX),
    ]

    def dedalus(python: str) -> float:
        return seconds(lambda: run_pinned([python, *peer], env={"OMP_NUM_THREADS": "1"}))

    rounds = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as caches:
            cold = _timed(_REFERENCE_RUN, caches)
            theirs = [dedalus(python)] if python else []
            rounds.append([cold, *theirs, _timed(_REFERENCE_RUN, caches)])
    _report("`vortex2d` to 10⁻⁶, as a whole script", "Dedalus", rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    here = sys.executable if importlib.util.find_spec("dedalus") else None
    parser.add_argument("--dedalus", default=here, help="a Python that has Dedalus")
    parser.add_argument("--only", nargs="+", choices=[*SCRIPTS, "vortex"], default=[*SCRIPTS, "vortex"])
    parser.add_argument("--repeats", type=int, default=3, help="rounds, of which the median is given")
    options = parser.parse_args()
    for name in list(os.environ):
        if name.startswith(("JAX_", "XLA_", "PBA_HYDRO_", "PYTHONDONTWRITEBYTECODE")):
            del os.environ[name]
    for name in options.only:
        if name == "vortex":
            beside_dedalus(options.dedalus, options.repeats)
        else:
            beside_the_release(*SCRIPTS[name], options.repeats)


if __name__ == "__main__":
    main()
