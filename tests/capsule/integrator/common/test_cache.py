from pathlib import Path

import numba
import pytest
from numba.core import config

from capsule.integrator.common.cache import cached


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def call(version):
    """What a build returns, which should be its version, and whether it came from the cache."""

    def function():
        return version

    compiled = cached(function, f"digest{version}")
    return compiled(), bool(compiled.stats.cache_hits)


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_a_function_is_compiled_once_for_each_source(folder):
    assert [call(1), call(1), call(2), call(2)] == [(1, False), (1, True), (2, False), (2, True)]
    assert len(files(folder)) == 1


def test_a_failed_write_does_not_leave_old_code_under_the_new_name(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    call(1)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        assert call(2) == (2, False)
    assert call(2) == (2, False)


@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:-9], lambda old: old])
def test_an_empty_cut_or_foreign_file_is_compiled_again(folder, damage):
    call(1)
    foreign = files(folder)[0].read_bytes()
    call(2)
    files(folder)[0].write_bytes(damage(foreign))
    assert [call(2), call(2)] == [(2, False), (2, True)]


def test_two_kinds_of_cpu_share_a_folder(monkeypatch):
    call(1)
    with monkeypatch.context() as patch:
        patch.setattr(numba.core.codegen.JITCPUCodegen, "magic_tuple", lambda _: ("another",))
        assert call(1) == (1, False)
    assert call(1) == (1, True)
