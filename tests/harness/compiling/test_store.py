import errno
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pba_hydro.harness.compiling import store

pytestmark = pytest.mark.usefixtures("folder")

KEYS = [f"{number:064x}" for number in range(40)]
ONE, OTHER = KEYS[:2]


def test_entries_come_back_from_a_private_folder(folder):
    assert store.read(ONE) is None
    store.write(ONE, b"code")
    assert (store.read(ONE), store.read(OTHER)) == (b"code", None)
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, "/home/.cache/pba-hydro"),
        ({"XDG_CACHE_HOME": "/caches"}, "/caches/pba-hydro"),
        ({"XDG_CACHE_HOME": "relative"}, "/home/.cache/pba-hydro"),
        ({"XDG_CACHE_HOME": "/caches", "PBA_HYDRO_CACHE": "~/here"}, "/home/here"),
        ({"PBA_HYDRO_CACHE": "Off"}, None),
        ({"PBA_HYDRO_CACHE": "0"}, None),
    ],
)
def test_where_the_folder_is(variables, expected, monkeypatch):
    for name, value in ({"HOME": "/home", "XDG_CACHE_HOME": "", store.VARIABLE: ""} | variables).items():
        monkeypatch.setenv(name, value)
    assert store.folder() == (expected and Path(expected))


def test_the_folder_stays_put_when_a_script_changes_its_directory(tmp_path, monkeypatch):
    monkeypatch.setenv(store.VARIABLE, "staying")
    for directory in (tmp_path, tmp_path.parent):
        monkeypatch.chdir(directory)
        assert store.folder() == tmp_path / "staying"


def test_the_settings_of_jax_win(folder, setting, monkeypatch):
    setting("jax_enable_compilation_cache", False)
    assert store.folder() is None
    setting("jax_enable_compilation_cache", True)
    setting("jax_compilation_cache_dir", "/theirs")
    assert store.folder() == folder
    monkeypatch.delenv(store.VARIABLE)
    assert store.folder() is None


@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[:-1], lambda old: old[:40] + bytes([old[40] ^ 1]) + old[41:]]
)
def test_a_damaged_entry_is_a_miss(damage, folder):
    store.write(ONE, b"some machine code")
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert store.read(ONE) is None


def test_an_entry_under_another_name_is_a_miss(folder):
    store.write(ONE, b"code")
    (folder / f"{ONE}.entry").rename(folder / f"{OTHER}.entry")
    assert store.read(OTHER) is None


@pytest.mark.parametrize("fault", ["group's folder", "open file", "another owner"])
def test_nothing_is_loaded_that_others_could_have_written(fault, folder, monkeypatch):
    store.write(ONE, b"code")
    if fault == "another owner":
        monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    else:
        (folder / f"{ONE}.entry").chmod(0o606) if fault == "open file" else folder.chmod(0o770)
    assert store.read(ONE) is None


def test_a_full_disk_or_an_impossible_folder_leaves_nothing(folder, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)  # called once the draft exists
    store.write(ONE, b"code")
    assert not list(folder.iterdir())
    (folder / "file").touch()
    monkeypatch.setenv(store.VARIABLE, str(folder / "file" / "cache"))
    store.write(ONE, b"code")
    assert store.read(ONE) is None


def test_the_size_is_bounded_and_what_is_in_use_stays(folder, monkeypatch):
    monkeypatch.setattr(store, "LIMIT_BYTES", 2**20)
    folder.mkdir(0o700)
    (notes := folder / "notes.txt").touch()
    os.utime(notes, (0, 0))
    for age, key in enumerate(KEYS):
        store.write(key, os.urandom(100_000))
        os.utime(folder / f"{key}.entry", (age + 1, age + 1))
        assert store.read(ONE)
        assert sum(path.stat().st_size for path in folder.iterdir()) <= 2**20
    assert notes.exists() and store.read(KEYS[-1]) and not store.read(OTHER)


def test_many_writers_never_show_a_reader_a_part(folder):
    def write_and_read(number):
        store.write(ONE, bytes([number]) * 10**5)
        return len(set(found := store.read(ONE))), len(found)

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(write_and_read, range(64))) == {(1, 10**5)}
    assert len(list(folder.iterdir())) == 1
