"""Dask clusters as users bring them: restarted, adaptive, short of memory, or behind a tunnel."""

import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import dask
import distributed
import pytest
from distributed import Client, LocalCluster

import sweeps
from sweeps import RunError, SweepError
from sweeps.service import liveness
from tests.processes import LOOPBACK, until
from tests.sweeps.support import assert_same, spectrum


@pytest.fixture
def local(tmp_path):
    """A scheduler in this process, without workers so far, and a client of it."""
    quick = {"scheduler.worker-ttl": "20s", "worker.memory.pause": False}
    with (
        dask.config.set({f"distributed.{key}": value for key, value in quick.items()}),
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=tmp_path,
        ) as started,
        Client(started, set_as_default=False) as client,
    ):
        yield client


def test_a_restart_interrupts_jobs_and_later_ones_work(local, expected, store, tmp_path):
    job = sweeps.submit(spectrum(), store, scheduler=local, chunk_cells=6)
    assert job.status().state == "waiting"
    local.restart()
    assert job.status().state == "interrupted"
    sweeps.submit(spectrum(), store, scheduler=local)
    local.cluster.scale(1)
    assert job.wait(timeout=60).state == "done"
    assert_same(store, expected)
    assert_same(sweeps.run(spectrum(), tmp_path / "run", scheduler=local).load(), expected)


def test_a_restart_stops_a_run_with_a_plain_error(local, store):
    local.cluster.scale(1)
    local.wait_for_workers(1)
    set_status(local, "paused")
    with ThreadPoolExecutor(1) as pool:
        address = local.scheduler.address
        run = pool.submit(sweeps.run, spectrum(), store, scheduler=address)
        until(lambda: any(key.startswith("sweep-") for key in list(local.cluster.scheduler.tasks)))
        local.restart(wait_for_workers=False)
        with pytest.raises(RunError, match=r"restarted.*run the sweep again"):
            run.result(60)
    assert sweeps.status(store).state == "interrupted"


def test_an_adaptive_cluster_starts_a_worker_and_lets_it_go(local, expected, store):
    local.cluster.adapt(minimum=0, maximum=1, interval="50ms")
    watch = threading.Timer(60, sweeps.cancel, [store])
    watch.start()
    sweeps.run(spectrum(), store, scheduler=local, chunk_cells=6)
    watch.cancel()
    assert_same(store, expected)
    until(lambda: not local.cluster.scheduler.workers)


def set_status(client, status):
    """Do to the workers what their memory monitor does."""
    client.run(lambda dask_worker: setattr(dask_worker, "status", distributed.Status[status]))
    until(lambda: all(w.status.name == status for w in client.cluster.scheduler.workers.values()))


def test_a_paused_worker_is_named_and_its_tasks_go_to_another(local, expected, store):
    local.cluster.scale(1)
    local.wait_for_workers(1)
    # The worker is paused while it holds the task, which Dask would then leave with it.
    gate = distributed.Event(client=local)
    busy = local.submit(gate.wait)
    until(lambda: next(iter(local.cluster.workers.values())).state.executing_count)
    job = sweeps.submit(spectrum(), store, scheduler=local, chunk_cells=24)
    set_status(local, "paused")
    gate.set()
    busy.result()
    status = job.status()
    assert (status.state, status.workers) == ("waiting", 0)
    assert "for lack of memory; start workers with a higher --memory-limit" in status.errors[0]
    local.cluster.scale(2)
    assert job.wait(timeout=60).state == "done"
    assert_same(store, expected)


def test_tasks_that_finish_before_they_are_detached_are_not_kept(local, store, monkeypatch):
    def late(futures, fire_and_forget=distributed.fire_and_forget):
        until(lambda: all(future.done() for future in futures))
        fire_and_forget(futures)

    monkeypatch.setattr(distributed, "fire_and_forget", late)
    local.cluster.scale(1)
    assert sweeps.submit(spectrum(), store, scheduler=local, chunk_cells=6).wait().state == "done"
    until(lambda: not local.cluster.scheduler.tasks, 20)


@contextmanager
def port_forward(address):
    """Yield the address of a port that leads to a scheduler, as `ssh -L` makes one."""

    def pump(source, target):
        with suppress(OSError), source:
            while data := source.recv(65536):
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    def serve():
        with suppress(OSError):
            while True:
                near, _ = listener.accept()
                far = socket.create_connection((LOOPBACK, int(address.rpartition(":")[2])))
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=pump, args=pair, daemon=True).start()

    with socket.create_server((LOOPBACK, 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://{LOOPBACK}:{listener.getsockname()[1]}"
        with suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)


def test_a_job_outlives_its_port_forward_but_not_its_scheduler(local, store, monkeypatch):
    with port_forward(local.scheduler.address) as address:
        job = sweeps.submit(spectrum(), store, scheduler=address)
    assert job.status().state == "waiting"
    with pytest.raises(SweepError, match="being worked on"):
        sweeps.run(spectrum(rho1=[1.4, 2, 3]), store)
    local.restart()
    time.sleep(0.2)  # for a heartbeat that is being written
    monkeypatch.setattr(liveness, "_seen", {})  # as in another process
    monkeypatch.setattr(liveness, "_WATCH_SECONDS", 0.1)
    assert job.status().state == "interrupted"


def test_ctrl_c_ends_the_long_cells_of_a_run_on_threads(store, computed):
    flow = {"alpha": 0.1, "lam": 0.5, "chi_inv": 0.5, "chi_inv1": 0.2, "omega": [0.77, 0.78]}
    sweep = sweeps.Sweep(parameters=flow | {"sigma_final": 1e8})
    before = set(threading.enumerate())

    def interrupt():
        until(lambda: len(computed) == 2)
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            sweeps.run(sweep, store, workers=2, chunk_cells=1, progress=False)
    finally:
        signal.signal(signal.SIGINT, previous)
    until(lambda: set(threading.enumerate()) <= before, 60)
    status = sweeps.status(store)
    assert (status.state, status.pending) == ("interrupted", 2)
