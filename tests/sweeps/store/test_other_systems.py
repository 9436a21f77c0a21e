"""The behaviour of Windows and macOS, simulated on whatever system runs the tests."""

import errno
import fcntl
import os
from pathlib import Path, PureWindowsPath

import pytest

import sweeps
from sweeps import SweepError, SweepWarning
from sweeps.output import files as output_files
from sweeps.store.access import files
from sweeps.store.access.files import Files
from sweeps.store.changing import prepare
from tests.sweeps.support import SCALED, assert_same, spectrum


@pytest.fixture
def in_use(monkeypatch):
    """Make a method of Path fail as on Windows, for the first calls on each file."""

    def refuse(method, times):
        function, refused = getattr(Path, method), []

        def call(path, *arguments, **options):
            if refused.count(path) < times:
                refused.append(path)
                raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return function(path, *arguments, **options)

        monkeypatch.setattr(Path, method, call)
        return refused

    return refuse


@pytest.mark.parametrize("method", ["replace", "unlink"])
def test_a_reader_only_delays_a_change(expected, store, in_use, method):
    refused = in_use(method, times=1)
    sweeps.run(spectrum(rho1=[2]), store)
    sweeps.run(spectrum(), store)
    assert len(refused) > 10
    assert_same(store, expected)
    assert not list(store.rglob("*.partial"))


def test_a_file_that_is_being_replaced_is_read_a_moment_later(tmp_path, in_use, monkeypatch):
    opened = Files(tmp_path)  # first, or its path would get a Windows prefix
    monkeypatch.setattr(files, "IS_WINDOWS", True)
    opened.write("folder/a", b"1")
    refused = in_use("read_bytes", times=3)
    assert (opened.read("folder/a"), len(refused)) == (b"1", 3)
    assert (opened.read("folder"), len(refused)) == (None, 3)


def test_a_file_that_stays_open_is_named_and_kept(finished, tmp_path, in_use, monkeypatch):
    monkeypatch.setattr(output_files, "IS_WINDOWS", True)
    monkeypatch.setattr(output_files, "_IN_USE_SECONDS", 0.05)
    (table := tmp_path / "out.csv").write_text("open in a spreadsheet")
    in_use("replace", times=float("inf"))
    with pytest.raises(SweepError, match=r"cannot write .*out.csv.* close any program"):
        sweeps.export(finished, table)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["open in a spreadsheet"]


def test_the_guard_is_asked_again_after_each_delay(tmp_path, in_use):
    store, refused = Files(tmp_path), in_use("replace", times=1)

    def guard():
        if refused:
            raise SweepError("taken over")

    store.guard = guard
    with pytest.raises(SweepError, match="taken over"):
        store.write("a", b"1")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("url", "on_windows", "path"),
    [
        ("file:///C:/my%20data/a.zarr", True, "C:/my data/a.zarr"),
        ("file://C:/a.zarr", True, "C:/a.zarr"),
        ("file://localhost/c:/a.zarr", True, "c:/a.zarr"),
        ("file://server/share/a.zarr", True, "//server/share/a.zarr"),
        ("file:///my%20data/%C2%B5.zarr", False, "/my data/µ.zarr"),
        ("file://localhost/data/a.zarr", False, "/data/a.zarr"),
        ("file://data/a.zarr", False, "data/a.zarr"),
    ],
)
def test_file_urls(url, on_windows, path, monkeypatch):
    monkeypatch.setattr(files, "IS_WINDOWS", on_windows)
    assert files.path_of_file_url(url) == path


def test_a_file_url_and_its_path_are_the_same_store(tmp_path):
    for name in ("a b.zarr", "100%25.zarr"):
        (path := tmp_path / name).mkdir()
        assert Files(path.as_uri()).url == Files(f"file://{path}").url == Files(path).url


@pytest.mark.parametrize(
    ("root", "extended"),
    [
        (r"C:\a.zarr", r"\\?\C:\a.zarr\aux\c\0"),
        (r"\\server\share\a.zarr", r"\\?\UNC\server\share\a.zarr\aux\c\0"),
        (r"\\?\C:\a.zarr", r"\\?\C:\a.zarr\aux\c\0"),
    ],
)
def test_windows_is_given_paths_in_which_aux_is_no_device(root, extended):
    assert str(PureWindowsPath(files.extended_windows_path(root), "aux/c/0")) == extended


def test_a_device_name_warns_on_windows_only(tmp_path, monkeypatch):
    sweep = sweeps.Sweep(variables={"Aux": [1, 2]}, parameters=SCALED | {"omega": "Aux"})
    expected = sweeps.run(sweep, tmp_path / "a").load()
    monkeypatch.setattr(prepare, "IS_WINDOWS", True)
    with pytest.warns(SweepWarning, match="Windows reserves the name Aux"):
        assert_same(sweeps.run(sweep, tmp_path / "b").load(), expected)


@pytest.mark.parametrize("is_supported", [True, False])
def test_macos_flushes_the_drive_before_and_after_a_durable_rename(
    tmp_path, monkeypatch, is_supported
):
    events, replace = [], Path.replace

    def control(descriptor, command):
        events.append(command)
        if not is_supported:
            raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "flush", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: events.append("fsync"))
    monkeypatch.setattr(Path, "replace", lambda *paths: (events.append("rename"), replace(*paths)))
    Files(tmp_path).write("a/b", b"1", durable=True)
    assert events == ["fsync", "flush", "rename", "fsync", "flush"]
    events.clear()
    Files(tmp_path).sync(["a/b"])
    assert events == ["fsync"] * 3 + ["flush"]


@pytest.mark.parametrize("name", [".DS_Store", "Thumbs.db", "desktop.ini", "._out", "lost+found/a"])
def test_a_folder_with_only_a_systems_own_file_takes_a_store(expected, store, name):
    (store / name).parent.mkdir(parents=True)
    (store / name).write_text("the system's")
    assert_same(sweeps.run(spectrum(), store).load(), expected)
    assert (store / name).read_text() == "the system's"


def test_a_hidden_file_of_the_users_is_not_overlooked(store):
    store.mkdir()
    (store / ".bashrc").touch()
    with pytest.raises(SweepError, match="not a sweep store"):
        sweeps.run(spectrum(), store)
