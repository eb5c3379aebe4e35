"""What a cluster job meets, on two local processes over loopback: `python -m validation.processes`."""

import sys
import tempfile
from pathlib import Path

from tests.two_processes import run_on_two_processes

_LATE_MEMBER = """
def member(seconds):
    return jax.pure_callback(lambda s: (time.sleep(float(s)), 2 * s)[1], seconds, seconds)

assert pba.sweep(member, [0.0, {seconds}]).tolist() == [0, 2 * {seconds}]
"""
_MANY_MEMBERS = """
values = np.arange(200.0)
assert (pba.sweep(lambda x: x**2, values) == values**2).all()
"""
_CHECKPOINT = """
import psutil
from dsmc.spatial.realizations import memory_needed

gas, box = pba.Gas("hard_spheres", 0.1, 2), pba.Box([100.0], [8])
sizes = dict(particles=10**6, realizations=16)
start = pba.initial.mode(gas, box)
pba.simulate_particles(gas, box, start, [0], **sizes)  # so that the compiler's memory is not counted
before = psutil.Process().memory_info().rss
pba.simulate_particles(gas, box, start, [0], **sizes, out="particles.nc")
grown = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
allowed = memory_needed(*sizes.values(), 1, 2, 8, True)
print(f"  process {rank} grew by {grown / 1e9:.2f} GB, and the guard allowed {allowed / 1e9:.2f} GB")
assert grown < allowed
"""


def main() -> None:
    # A collective would give up after 30 s at the first contact, and after 30 minutes later on.
    seconds = 1900.0 if "--long" in sys.argv else 45.0
    checks = {
        f"members that end {seconds:g} s apart": (_LATE_MEMBER.format(seconds=seconds), (1, 1)),
        "32 devices each, and 1,024 descriptors": (_MANY_MEMBERS, (32, 32)),
        "unequal numbers of devices": (_MANY_MEMBERS, (2, 5)),
        "a particle checkpoint stays within the guard": (_CHECKPOINT, (4, 4)),
    }
    for name, (script, devices) in checks.items():
        with tempfile.TemporaryDirectory() as folder:
            if run_on_two_processes(script, devices, Path(folder), seconds + 600) != [0, 0]:
                sys.exit(f"failed: {name}")
        print(f"passed: {name}", flush=True)


if __name__ == "__main__":
    main()
