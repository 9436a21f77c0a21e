"""A version of Dask whose private parts have changed is noticed, and does no harm."""

import operator
from functools import partial

import pytest

import cluster
from cluster.remote.job_state import PROBLEMS
from tests.processes import LOOPBACK, until

FIT = type(None)


@pytest.fixture
def local(tmp_path):
    """A scheduler and a worker in this process, where a test can change them."""
    from distributed import LocalCluster

    place = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "protocol": "tcp://"}
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path,
        **place,
    ) as started:
        yield started


def run_a_task(local):
    found = []
    with cluster.connect(local) as client:
        cluster.run_tasks(client, [partial(operator.neg, 1)], found.append, name="a", check=FIT)
    return found


def test_the_installed_dask_has_every_part_and_a_job_leaves_no_plugin(local, tmp_path, caplog):
    ticket = cluster.Ticket(local.scheduler_address, "job", 1, "")
    with cluster.connect(local) as client:
        cluster.detach(client, ticket, [int], (tmp_path / "last").touch, check=FIT)
        assert list(client.get_metadata([PROBLEMS]).values()) == [{"detached": "", "frozen": ""}]
    until(lambda: not any("supervisor" in name for name in local.scheduler.plugins))
    assert (tmp_path / "last").exists()
    assert ticket.activity().tasks == 0
    assert "cannot be detected" not in caplog.text


def test_without_a_part_of_the_watchdog_tasks_still_run_and_the_user_is_warned(local, caplog):
    local.scheduler.stream_handlers["reschedule"] = lambda renamed: None
    assert run_a_task(local) == [-1]
    assert "frozen workers cannot be detected" in caplog.text
    assert "(reschedule)" in caplog.text


def test_a_watchdog_that_fails_later_is_reported_to_the_next_client(local, caplog, monkeypatch):
    run_a_task(local)
    monkeypatch.setattr(local.scheduler, "worker_ttl", "no longer a number")
    (problems,) = local.scheduler.get_metadata([PROBLEMS]).values()
    until(lambda: problems["frozen"])
    monkeypatch.undo()
    assert run_a_task(local) == [-1]
    assert "version of Dask (TypeError" in caplog.text


def test_a_job_that_could_not_be_looked_after_is_not_submitted(local, monkeypatch):
    monkeypatch.setattr(local.scheduler, "client_releases_keys", lambda renamed: None)
    ticket = cluster.Ticket(local.scheduler_address, "job", 1, "")
    with cluster.connect(local) as client:
        with pytest.raises(cluster.ClusterError, match=r"changed client_releases_keys.*upgrade"):
            cluster.detach(client, ticket, [int], int, check=FIT)
        monkeypatch.undo()
        assert cluster.list_tickets(client) == []


def test_a_request_that_the_scheduler_no_longer_knows_is_named(local, monkeypatch):
    monkeypatch.delitem(local.scheduler.handlers, "ncores")
    with pytest.raises(cluster.ClusterError, match="has changed the request ncores"):
        run_a_task(local)
