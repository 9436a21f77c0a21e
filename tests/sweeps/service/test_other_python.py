"""A cluster may run another version of Python than its client, and its scheduler need not have us.

Bytecode from another version can crash a process. Most machines have only one Python, so these
schedulers and workers are made to crash on any bytecode that they are sent. To try a real second
Python too, set SWEEPS_OTHER_PYTHON to an interpreter that has the package installed.
"""

import os
import sys
from pathlib import Path

import pytest

import cluster
import sweeps
from tests.processes import Processes, kill, until
from tests.sweeps.support import assert_same, spectrum

CRASH_ON_BYTECODE = """
import os, sys

def crash_on_bytecode(event, arguments):
    if event == "pickle.find_class" and arguments[1] in ("_make_function", "_builtin_type"):
        os._exit(139)

sys.addaudithook(crash_on_bytecode)
"""
NOT_INSTALLED = "sys.modules.update(capsule=None, cluster=None, sweeps=None)\n"


def test_no_bytecode_is_sent_and_the_scheduler_needs_no_package(start, expected, tmp_path):
    (foreign := tmp_path / "foreign.py").write_text(CRASH_ON_BYTECODE)
    (bare := tmp_path / "bare.py").write_text(CRASH_ON_BYTECODE + NOT_INSTALLED)
    scheduler = start.scheduler("--preload", bare)
    job = sweeps.submit(spectrum(), tmp_path / "a", scheduler=scheduler.address, chunk_cells=12)
    bare_worker = start.worker(scheduler.address, "--preload", bare)
    assert "it lacks a matching capsule-sweeps" in until(lambda: job.status().errors)[0]
    worker = start.worker(scheduler.address, "--preload", foreign)
    assert job.wait().state == "done"
    assert_same(job.store, expected)
    assert list((tmp_path / "a").glob("jobs/*.ended"))
    assert [process.poll() for process in (scheduler, bare_worker, worker)] == [None] * 3

    with cluster.connect(scheduler.address) as client:
        kill(bare_worker)
        until(lambda: len(client.nthreads()) == 1)
        sweeps.run(spectrum(), tmp_path / "b", scheduler=client, chunk_cells=12)
        assert_same(tmp_path / "b", expected)
        # This shows that the trap works.
        future = client.submit(lambda: None)
        assert until(scheduler.poll) == 139
        future.release()


@pytest.mark.skipif("SWEEPS_OTHER_PYTHON" not in os.environ, reason="needs a second Python")
@pytest.mark.parametrize("other_is_client", [True, False])
def test_a_real_second_python(long, tmp_path, other_is_client):
    pythons = [sys.executable, os.environ["SWEEPS_OTHER_PYTHON"]]
    for name in ("cluster", "client"):
        (tmp_path / name).mkdir()
    with (
        Processes(tmp_path / "cluster", pythons[not other_is_client]) as servers,
        Processes(tmp_path / "client", pythons[other_is_client]) as clients,
    ):
        for processes in (servers, clients):
            processes.environment["PYTHONPATH"] = str(Path(sweeps.__file__).parents[1])
        scheduler = servers.scheduler()
        servers.worker(scheduler.address)
        for command in ("run", "submit"):
            store = tmp_path / command
            options = ("--store", store, "--scheduler", scheduler.address)
            assert clients.sweeps(command, long.file, *options).wait() == 0
            assert sweeps.wait(store).state == "done"
            assert_same(store, long.expected)
        assert scheduler.poll() is None
