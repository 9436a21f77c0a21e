"""Addresses of stores, and locks where flock is not to be had."""

import errno
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import sweeps
from sweeps import SweepError
from sweeps.store.access.files import Files
from sweeps.store.changing import locking
from tests.sweeps.support import assert_same, spectrum


@pytest.mark.parametrize("name", ["a::b.zarr", "a [1]*?#.zarr"])
def test_a_path_is_only_a_path(expected, tmp_path, name):
    assert_same(sweeps.run(spectrum(), tmp_path / name).load(), expected)
    assert sweeps.export(tmp_path / name, tmp_path / "out.nc").exists()


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("memory://key:secret@bucket/a.zarr", "credentials"),
        ("memory://token@bucket/a.zarr", "credentials"),
        ("memory://bucket/a.zarr?token=1", "credentials"),
        ("abfs://key:secret@account/a.zarr", "credentials"),
        ("simplecache::memory://bucket/a.zarr", "chain"),
        ("zip://a.zarr::a.zip", "unpack"),
        ("nothing://a.zarr", "need an fsspec driver"),
    ],
)
def test_addresses_that_are_refused(url, message):
    with pytest.raises(SweepError, match=message):
        Files(url)


def test_an_azure_address_names_a_container_and_is_no_credential(monkeypatch):
    memory = MemoryFileSystem()
    monkeypatch.setattr(fsspec, "url_to_fs", lambda url, **_: (memory, "/results/a.zarr"))
    url = "abfs://results@account.dfs.core.windows.net/a.zarr"
    assert Files(url).url == url


def test_a_zipped_store_is_named_as_such(finished, tmp_path):
    archive = shutil.make_archive(tmp_path / "out.zarr", "zip", finished)
    for call in (sweeps.status, sweeps.open_results, lambda path: sweeps.run(spectrum(), path)):
        with pytest.raises(SweepError, match="is a zip archive; unpack it"):
            call(archive)


@pytest.fixture
def no_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)


def test_runs_take_turns_without_flock(no_flock, expected, store):
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda n: sweeps.run(spectrum(), store, chunk_cells=n), (6, 12, 24)))
    assert_same(store, expected)
    assert [path.name for path in store.glob("jobs/locks/*")] == ["3"]


def test_the_lease_of_a_dead_process_is_taken_at_once(no_flock, store, monkeypatch):
    (dead := subprocess.Popen([sys.executable, "-S", "-c", ""])).wait()
    monkeypatch.setattr(locking, "EXPIRE_SECONDS", float("inf"))
    with monkeypatch.context() as patch:
        patch.setattr("os.getpid", lambda: dead.pid)
        locking._Lease(str(store)).acquire()
    with locking.locked(Files(store)):
        assert [path.name for path in store.glob("jobs/locks/*")] == ["2"]


def test_a_holder_that_stood_still_is_replaced_and_writes_no_more(no_flock, store, monkeypatch):
    monkeypatch.setattr(locking, "EXPIRE_SECONDS", 0.2)
    monkeypatch.setattr(locking, "RENEW_SECONDS", threading.TIMEOUT_MAX)
    frozen, other = Files(store), Files(store)
    with locking.locked(frozen), locking.locked(other):
        other.write("x", b"new")
        with pytest.raises(SweepError, match="took over"):
            frozen.write("x", b"old")
    assert other.read("x") == b"new"
