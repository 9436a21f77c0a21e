"""The cache must never serve code from other sources, whatever happens to its files or to numba."""

import ctypes
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numba
import psutil
import pytest
from numba.core import config

from capsule.integrator.common import numba_internals
from capsule.integrator.common.cache import cached
from tests.processes import Processes, until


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


def test_a_file_that_is_still_being_written_is_not_used(folder):
    call(1)
    (file,) = files(folder)
    file.write_bytes(file.read_bytes()[:-100])
    assert call(1) == (1, False)


def test_two_kinds_of_cpu_share_a_folder(monkeypatch):
    call(1)
    with monkeypatch.context() as patch:
        patch.setattr(numba.core.codegen.JITCPUCodegen, "magic_tuple", lambda _: ("another",))
        assert call(1) == (1, False)
    assert call(1) == (1, True)


@pytest.mark.parametrize(
    "private",
    [
        "numba.core.compiler.CompileResult._reduce",
        "numba.core.compiler.CompileResult._rebuild",
        "numba.core.codegen.CPUCodegen.magic_tuple",
        "numba.core.caching.FunctionCache",
    ],
)
def test_a_change_in_numba_is_reported_and_serves_no_old_code(monkeypatch, private):
    call(1)
    monkeypatch.setattr(private, None)
    with pytest.warns(RuntimeWarning, match="compiled on every start"):
        assert [call(1)[0], call(2)[0]] == [1, 2]


def test_a_function_whose_cache_numba_has_renamed_is_reported():
    class Dispatcher:
        pass

    with pytest.warns(RuntimeWarning, match="compiled on every start"):
        numba_internals.attach_cache(Dispatcher(), None, "")


def test_numba_s_own_compiler_takes_over_if_ours_fails_its_check(monkeypatch):
    def renamed():
        raise AttributeError("_finalize_final_module")

    monkeypatch.setattr(numba_internals, "_pipelines", renamed)
    unchecked = numba_internals._checked_pipelines.__wrapped__
    monkeypatch.setattr(numba_internals, "_checked_pipelines", unchecked)
    with pytest.warns(RuntimeWarning, match="takes longer"):
        assert call(3) == (3, False)


def test_a_loop_has_an_address_even_if_numba_hides_it():
    plus_one = numba.njit("int64(int64)", no_cfunc_wrapper=True)(lambda number: number + 1)
    with pytest.warns(RuntimeWarning, match="compiled on every start"):
        address = numba_internals.address_of(plus_one)
    assert ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(address)(41) == 42


IN_BACKGROUND = """
from capsule.integrator.common.cache import cached, compile_in_background

def add(x):
    return x + 1

entry = cached(add, "digest")

def warm_up():
    entry(1)

def main():
    import os
    os.sched_getaffinity = lambda process: {0, 1}  # one core would start no child
    compile_in_background(entry, warm_up)
    print(entry(41), bool(entry.stats.cache_hits))
"""


def test_a_child_process_fills_the_cache(folder):
    (folder / "kernel.py").write_text(IN_BACKGROUND)
    program = f"import sys; sys.path.append({str(folder)!r}); import kernel; kernel.main()"
    line = [sys.executable, "-c", program]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    assert subprocess.check_output(line, env=variables, text=True).split() == ["42", "True"]


def test_the_child_ends_with_a_parent_that_is_killed(tmp_path):
    program = (
        "import time; from capsule.integrator.common.cache import _CacheFiles\n"
        "_CacheFiles('.', 'name', 'digest').fill_in_child('import time; time.sleep(600)')\n"
        "time.sleep(600)"
    )
    with Processes(tmp_path) as start:
        parent = start.python("-c", program)
        (child,) = until(psutil.Process(parent.pid).children)
        until(lambda: "threading" in " ".join(child.cmdline()))
        parent.kill()
        with suppress(psutil.NoSuchProcess):
            until(lambda: child.status() == psutil.STATUS_ZOMBIE, 30)
