"""A job of two JAX processes over loopback, for the tests and for `validation`."""

import os
import socket
import subprocess
import sys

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


def run_on_two_processes(script, devices, folder, patience=600):
    """The exit status of each. The script finds `rank`, `jax`, `np` and `pba` defined."""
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
