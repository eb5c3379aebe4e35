"""The guard on made-up control groups, laid out as the kernel's documentation gives them."""

import pytest

import dsmc
import pba_hydro as pba
from pba_hydro.harness import memory

MB = 10**6
V2 = {"limit": "memory.max", "use": "memory.current", "cache": "inactive_file", "none": "max"}
V1 = {
    "limit": "memory.limit_in_bytes",
    "use": "memory.usage_in_bytes",
    "cache": "total_inactive_file",
    "none": 9223372036854771712,
}


@pytest.fixture
def job(tmp_path, monkeypatch):
    def limit(version, limited, mounted_root="/"):
        """100 MB on the group `limited`, which uses 70 MB, of which 10 MB are cached files."""
        names, mount = (V1, V2)[version - 1], tmp_path / "groups"
        line, source = (
            ("5:cpu,memory", "cgroup cgroup rw,cpu,memory") if version == 1 else ("0:", "cgroup2 none rw")
        )
        (tmp_path / "cgroup").write_text(f"7:pids:/elsewhere\n{line}:/slurm/job/step\n")
        (tmp_path / "mountinfo").write_text(f"36 32 0:33 {mounted_root} {mount} rw shared:9 - {source}\n")
        for group in ("/slurm", "/slurm/job", "/slurm/job/step"):
            if group.startswith(mounted_root):
                folder = mount / group.removeprefix(mounted_root).lstrip("/")
                folder.mkdir(parents=True)
                (folder / names["limit"]).write_text(f"{100 * MB if group == limited else names['none']}\n")
                (folder / names["use"]).write_text(f"{70 * MB}\n")
                (folder / "memory.stat").write_text(f"anon {60 * MB}\n{names['cache']} {10 * MB}\n")
        monkeypatch.setattr(memory, "PROCESS_FOLDER", tmp_path)

    return limit


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("limited", "root"), [("/slurm", "/"), ("/slurm/job/step", "/"), ("/slurm/job", "/slurm/job")]
)
def test_the_limit_of_any_ancestor_counts_less_what_is_in_use(job, version, limited, root):
    job(version, limited, root)
    assert memory.available_memory() == 40 * MB


@pytest.mark.parametrize(
    ("version", "file", "line", "room"),
    [
        (2, "memory.high", f"{80 * MB}", 20),
        (2, "memory.high", "max", 40),
        (2, "memory.stat", f"slab_reclaimable {25 * MB}\nslab_unreclaimable {MB}", 65),
        (1, "memory.stat", f"hierarchical_memory_limit {90 * MB}", 30),
    ],
)
def test_other_limits_and_reclaimable_slab_count(job, tmp_path, version, file, line, room):
    job(version, "/slurm/job", "/slurm/job")
    with (tmp_path / "groups" / file).open("a") as text:
        text.write(f"{line}\n")
    assert memory.available_memory() == room * MB


def test_mounts_may_have_any_name(job, tmp_path):
    job(2, "/slurm")
    (tmp_path / "groups").rename(tmp_path / "my groups")
    mounts = (tmp_path / "mountinfo").read_bytes().replace(b"/groups", rb"/my\040groups")
    (tmp_path / "mountinfo").write_bytes(b"9 1 8:1 / /media/cl\xe9\x0c rw - vfat /dev/sda1 rw\n" + mounts)
    assert memory.available_memory() == 40 * MB


def test_every_engine_asks_the_one_guard(job):
    gas, box = pba.Gas("vhp", 0.1, 2), pba.Box([400, 400], [512, 512])
    start = pba.initial.taylor_green(gas, box)
    job(2, "/slurm/job")
    for engine in (pba.solve, pba.simulate, pba.simulate_particles):
        with pytest.raises(MemoryError, match="40 MB is available"):
            engine(gas, box, start, [0, 1])
    with pytest.raises(MemoryError, match="40 MB is available"):
        dsmc.homogeneous("vhp", 0.1, particles=1e7)
