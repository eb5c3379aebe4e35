import errno
import fcntl
import json
import socket
import subprocess
import sys

import pytest

from pba_hydro.harness import locks
from pba_hydro.harness.locks import exclusive

HOLDER = """
import fcntl, pathlib, socket, sys
from pba_hydro.harness import locks
code, host = int(sys.argv[2]), sys.argv[3]
def refuse(*_):
    raise OSError(code, "no locks")
if code:
    fcntl.flock = refuse
elif host != socket.gethostname():
    fcntl.flock = lambda *_: None  # granted on that node, and unseen on ours
socket.gethostname, locks.HEARTBEAT = lambda: host, 0.02
with locks.exclusive(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def refusing_locks(monkeypatch):
    def refuse_with(code):
        def refuse(*_):
            raise OSError(code, "no locks")

        monkeypatch.setattr(locks, "HEARTBEAT", 0.2)
        if code:
            monkeypatch.setattr(fcntl, "flock", refuse)

    return refuse_with


@pytest.mark.parametrize(
    ("code", "host"),
    [(0, ""), (errno.ENOSYS, ""), (524, ""), (errno.ENOLCK, "another-node"), (0, "another-node")],
)
def test_a_living_run_keeps_others_out_and_a_killed_one_does_not(tmp_path, refusing_locks, code, host):
    refusing_locks(code)
    command = [sys.executable, "-c", HOLDER, tmp_path / "run.nc", str(code), host or socket.gethostname()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(FileExistsError, match="another run"), exclusive(tmp_path / "run.nc"):
            pass
        holder.kill()
    for _ in range(2):
        with exclusive(tmp_path / "run.nc"):
            pass


def test_a_process_number_that_was_used_again_holds_no_lock(tmp_path, refusing_locks):
    refusing_locks(errno.ENOLCK)
    (tmp_path / ".run.nc.lock").write_text(json.dumps({"process": [socket.gethostname(), 1, 0.0]}))
    with exclusive(tmp_path / "run.nc"), pytest.raises(FileExistsError), exclusive(tmp_path / "run.nc"):
        pass
