"""What a cluster job meets, on two local processes over loopback."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import ROOT
from tests.two_processes import run_on_two_processes
from validation.checks import Row, check

_LATE_MEMBER = """
def member(seconds):
    return jax.pure_callback(lambda s: (time.sleep(float(s)), 2 * s)[1], seconds, seconds)

assert pba.sweep(member, [0.0, {seconds}]).tolist() == [0, 2 * {seconds}]
"""
_MANY_MEMBERS = """
values = np.arange(200.0)
assert (pba.sweep(lambda x: x**2, values) == values**2).all()
"""
_CHECKPOINT = f"sys.path.append({str(ROOT)!r})"  # the job runs in a folder of its own
_CHECKPOINT += """
import psutil
from benchmarks.measure import peak_memory
from dsmc.spatial.realizations import memory_needed

gas, box = pba.Gas("hard_spheres", 0.1, 2), pba.Box([100.0], [8])
sizes = dict(particles=10**6, realizations=16)
start = pba.initial.mode(gas, box)
pba.simulate_particles(gas, box, start, [0], **sizes)  # so that the compiler's memory is not counted
before = psutil.Process().memory_info().rss
pba.simulate_particles(gas, box, start, [0], **sizes, out="particles.nc")
grown = peak_memory() - before
allowed = memory_needed(*sizes.values(), 1, 2, 8, True)
print(f"process {rank} grew by {grown / 1e9:.2f} GB of {allowed / 1e9:.2f} GB allowed", file=sys.stderr)
assert grown < allowed
"""


@check
def jobs() -> Iterator[Row]:
    """Jobs of two processes

    Each passes if both processes end well. A collective would give up after 30 s at the first contact.

    job | devices | exit statuses
    """
    yield _job("members that end 45 s apart", _LATE_MEMBER.format(seconds=45.0), (1, 1))
    yield _job("many devices, and 1,024 descriptors", _MANY_MEMBERS, (32, 32))
    yield _job("unequal numbers of devices", _MANY_MEMBERS, (2, 5))
    yield _job("a particle checkpoint stays within the guard", _CHECKPOINT, (4, 4))


@check
def very_late_member() -> Iterator[Row]:
    """A process that waits for over half an hour

    It passes if both processes end well. A collective would give up after 30 minutes.

    job | devices | exit statuses
    """
    yield _job("members that end 1900 s apart", _LATE_MEMBER.format(seconds=1900.0), (1, 1), patience=2500)


def _job(name: str, script: str, devices: tuple[int, int], patience: float = 645) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        statuses = run_on_two_processes(script, devices, Path(folder), patience)
    return (name, devices, statuses), statuses == [0, 0]
