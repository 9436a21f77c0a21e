"""Workers that freeze, leave or recover, and a scheduler that is restarted."""

import signal
import subprocess
from functools import partial

import pytest

import cluster
from cluster import attended, connection
from tests.processes import Processes, free_port, kill, until

FIT = type(None)  # a check that any worker can unpickle


def shell(line):
    """A task that runs in the test's folder."""
    return partial(subprocess.getoutput, line)


@pytest.fixture
def start(tmp_path):
    with Processes(tmp_path) as processes:
        processes.environment["DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL"] = "25s"
        yield processes


def test_a_frozen_worker_holds_up_nothing_and_returns(start, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_FROZEN_SECONDS", 1)
    monkeypatch.setattr(attended, "_FETCH_SECONDS", 1)
    scheduler = start.scheduler()
    frozen, _ = (start.worker(scheduler.address) for _ in range(2))
    ticket = cluster.Ticket(scheduler.address, "left", 8, "")
    with cluster.connect(scheduler.address) as client:
        frozen.send_signal(signal.SIGSTOP)
        assert list(cluster.survey(client, partial(str, "unfit")).values()) == ["unfit"]
        tasks = [shell(f"touch done-{i}") for i in range(8)]
        cluster.detach(client, ticket, tasks, shell("touch done-last"), check=FIT)
        until(lambda: not ticket.activity().tasks)
        assert len(list(tmp_path.glob("done-*"))) == 9
        assert list(ticket.activity().refused.values()) == ["it has stopped responding"]
        frozen.send_signal(signal.SIGCONT)
        until(lambda: ticket.activity() == cluster.Activity(workers=2))

        def freeze_with_results_in_hand(result):
            if not found:
                until(lambda: not any(client.processing().values()))
                assert all(client.has_what().values())
                frozen.send_signal(signal.SIGSTOP)
            found.append(int(result))

        found, tasks = [], [shell(f"sleep 0.1; echo {i}") for i in range(12)]
        cluster.run_tasks(client, tasks, freeze_with_results_in_hand, name="awaited", check=FIT)
        assert sorted(found) == list(range(12))
        assert client.scheduler_info()["n_workers"] == 2  # so it was not Dask that gave up on it


def test_a_worker_recovers_from_its_check_and_leaves_no_finished_task_behind(start, tmp_path):
    scheduler = start.scheduler()
    worker = start.worker(scheduler.address)
    ticket, log = cluster.Ticket(scheduler.address, "job", 6, ""), tmp_path / "log"
    (tmp_path / "trouble").touch()
    check = partial(eval, "'no disk' if __import__('os').path.exists('trouble') else None")
    gate = "echo >> log; while [ $(wc -l < log) = 4 ]; do sleep 0.05; done"
    with cluster.connect(scheduler.address) as client:
        cluster.detach(client, ticket, [shell(gate)] * 6, shell("touch last"), check=check)
    assert list(until(lambda: ticket.activity().refused).values()) == ["no disk"]
    (tmp_path / "trouble").unlink()
    until(lambda: log.exists() and len(log.read_text()) == 4)
    assert (ticket.activity().workers, ticket.activity().refused) == (1, {})
    kill(worker)
    assert not (tmp_path / "last").exists()
    start.worker(scheduler.address)
    until(lambda: not ticket.activity().tasks)
    assert len(log.read_text()) == 6 + 1  # the one that was under way
    assert (tmp_path / "last").exists()


def test_a_restarted_scheduler_is_reported_as_lost(start):
    port = free_port()
    scheduler = start.scheduler(port=port)

    def restart(refused):
        if scheduler.poll() is None:
            kill(scheduler)
            start.scheduler(port=port)

    with (
        cluster.connect(scheduler.address) as client,
        pytest.raises(cluster.ClusterError, match="connection to the scheduler was lost"),
    ):
        cluster.run_tasks(client, [int], print, name="job", check=FIT, on_idle=restart)


def test_a_call_to_a_scheduler_that_has_frozen_comes_to_an_end(start, monkeypatch):
    scheduler = start.scheduler()
    with cluster.connect(scheduler.address) as client:
        assert connection.with_time_limit(client.nthreads) == {}
        monkeypatch.setattr(connection, "SILENT_SECONDS", 0.2)
        scheduler.send_signal(signal.SIGSTOP)
        with pytest.raises(TimeoutError):
            connection.with_time_limit(client.nthreads)
        scheduler.send_signal(signal.SIGCONT)
