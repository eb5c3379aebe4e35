"""What a cluster job meets, on two local processes over loopback: `python -m validation.processes`."""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

_JOINING = """
import resource, sys, time
import jax, numpy as np
import pba_hydro as pba

rank, address = int(sys.argv[1]), sys.argv[2]
resource.setrlimit(resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
jax.distributed.initialize(
    address, 2, rank, coordinator_bind_address=address, cluster_detection_method="deactivate"
)
jax.devices()
"""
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


def run_on_two_processes(
    script: str, devices: Sequence[int], folder: Path, patience: float = 600
) -> list[int]:
    """The exit status of each."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", _JOINING + script, str(rank), address],
            cwd=folder,
            env=environment | {"JAX_NUM_CPU_DEVICES": str(count), "JAX_PLATFORMS": "cpu"},
        )
        for rank, count in enumerate(devices)
    ]
    try:
        return [process.wait(patience) for process in processes]
    finally:
        for process in processes:
            process.kill()
            process.wait()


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
