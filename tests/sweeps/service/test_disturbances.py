"""Whatever happens to a run, going on gives the store of an undisturbed one."""

import resource
import signal

import pytest

import sweeps
from tests.processes import free_port, kill, until
from tests.sweeps.support import assert_same


def submit(long, store, scheduler):
    return sweeps.submit(
        long.file, store, scheduler=scheduler.address, chunk_cells=long.chunk_cells
    )


def run(start, long, store, *more, **options):
    arguments = ("--store", store, "--chunk-cells", long.chunk_cells, *more)
    return start.sweeps("run", long.file, *arguments, **options)


def test_killed_workers(start, long, store):
    scheduler = start.scheduler()
    worker = start.worker(scheduler.address)
    job = submit(long, store, scheduler)
    long.under_way(store)
    kill(worker)
    until(lambda: job.status().state == "waiting")
    start.worker(scheduler.address)
    assert job.wait().state == "done"
    assert_same(store, long.expected)


def test_a_killed_scheduler(start, long, store):
    port = free_port()
    scheduler = start.scheduler(port=port)
    start.worker(scheduler.address)
    job = submit(long, store, scheduler)
    long.under_way(store)
    kill(scheduler)
    status = job.wait()
    assert (status.state, status.active) == ("interrupted", False)
    scheduler = start.scheduler(port=port)
    assert job.status().state == "interrupted"
    start.worker(scheduler.address)
    assert submit(long, store, scheduler).wait().state == "done"
    assert_same(store, long.expected)


def test_a_run_survives_its_worker_and_reports_a_lost_scheduler(start, long, store):
    scheduler = start.scheduler()
    worker = start.worker(scheduler.address)
    client = run(start, long, store, "--scheduler", scheduler.address)
    long.under_way(store)
    kill(worker)
    done = sweeps.status(store).done
    start.worker(scheduler.address)
    until(lambda: len(list(store.glob("status/c/*"))) > done / long.chunk_cells + 2)
    kill(scheduler)
    assert client.wait() == 1
    assert "connection to the scheduler was lost" in client.output()
    assert "Traceback" not in client.output()
    sweeps.run(long.file, store)
    assert_same(store, long.expected)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_stopped_local_run(start, long, store, number, computed):
    process = run(start, long, store)
    long.under_way(store)
    process.send_signal(number)
    assert process.wait() == (-number if number == signal.SIGKILL else 1)
    assert "Traceback" not in process.output()
    status = sweeps.status(store)
    assert status.state == "interrupted"
    sweeps.run(long.file, store)
    assert sum(computed) == status.pending
    assert_same(store, long.expected)


def test_cancelling_a_submitted_sweep(start, shared, long, store):
    submit(long, store, shared)
    long.under_way(store)
    status = sweeps.cancel(store)
    assert (status.state, status.active) == ("cancelled", False)
    assert submit(long, store, shared).wait().state == "done"
    assert_same(store, long.expected)


def test_cancelling_a_local_run(start, long, store):
    process = run(start, long, store)
    long.under_way(store)
    assert sweeps.cancel(store).state == "cancelled"
    assert process.wait() == 1


def small_disk():
    """The kernel then refuses to write more than the first bytes of any file."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))


def test_a_write_that_fails(start, long, store):
    scheduler = start.scheduler()
    job = sweeps.submit(long.file, store, scheduler=scheduler.address, chunk_cells=480)
    worker = start.worker(scheduler.address, preexec_fn=small_disk)
    status = job.wait()
    assert (status.state, status.done) == ("interrupted", 0)
    assert "writing to the store failed" in status.errors[0]
    kill(worker)
    process = start.sweeps("run", long.file, "--store", store, preexec_fn=small_disk)
    assert process.wait() == 1
    assert "writing to the store failed" in process.output()
    sweeps.run(long.file, store)
    assert_same(store, long.expected)
