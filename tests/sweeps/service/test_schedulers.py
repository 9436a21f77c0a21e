"""The same sweep on every kind of scheduler, and the life of a submitted job."""

import json
import signal

import numpy as np
import pytest
from distributed import Client

import sweeps
from sweeps import Job, SweepError
from tests.processes import LOOPBACK, free_port, listening, until
from tests.sweeps.support import assert_same, read, spectrum


def test_a_scheduler_by_address_file_or_client(shared, expected, tmp_path):
    with Client(shared.address, set_as_default=False) as client:
        for i, scheduler in enumerate((shared.address, shared.file, client)):
            sweeps.run(spectrum(), tmp_path / str(i), scheduler=scheduler, chunk_cells=4)
            assert_same(tmp_path / str(i), expected)
        assert_same(sweeps.lazy(spectrum(), chunk_cells=6).compute(scheduler=client), expected)


def test_a_tilted_sweep_has_the_same_bits_on_a_cluster(shared, tmp_path):
    fixed = {"alpha": 0.9, "lam": 1.5, "sigma_final": 31}
    sweep = sweeps.Sweep(parameters=fixed | {"chi_inv": [0.2, 0.7, 1.2], "tilt0": [0.1, 1.4]})
    expected = sweeps.run(sweep, tmp_path / "threads").load()
    assert (expected.tilt_max > 0).all()
    job = sweeps.submit(sweep, tmp_path / "cluster", scheduler=shared.address, chunk_cells=2)
    assert job.wait().state == "done"
    assert_same(job.store, expected)


def test_local_processes(start, long, store):
    run = start.sweeps("run", long.file, "--store", store, "--scheduler=processes", "--workers=2")
    assert run.wait() == 0
    assert_same(store, long.expected)
    assert not any(word in run.output() for word in ("Traceback", "Warning", "ERROR"))


def test_a_submitted_sweep_outlives_its_client(start, long, store, capsys):
    scheduler = start.scheduler()
    options = (
        "--store",
        store,
        "--scheduler",
        scheduler.address,
        "--chunk-cells",
        long.chunk_cells,
    )
    twice = [start.sweeps("submit", long.file, *options) for _ in range(2)]
    assert [client.wait() for client in twice] == [0, 0]
    assert "no workers yet" in twice[0].output()
    status = Job(store).wait(timeout=0.1, progress=False)
    assert (status.state, status.active, status.done) == ("waiting", True, 0)
    assert len(list(store.glob("jobs/*.job"))) == 1
    with pytest.raises(SweepError, match="being worked on"):
        definition = json.loads(long.expected.definition)
        definition["parameters"]["omega"]["num"] = 959
        sweeps.run(sweeps.Sweep(**definition), store)

    worker = start.worker(scheduler.address)
    long.under_way(store)
    worker.send_signal(signal.SIGSTOP)
    status, partial = sweeps.status(store), read(store)
    assert (status.state, status.workers) == ("running", 1)
    assert 0 < status.done < status.total
    assert status.seconds_left > 0
    known = partial.tumbling_rate.notnull()
    assert np.array_equal(partial.tumbling_rate[known], long.expected.tumbling_rate[known])
    assert sweeps.plot(store).axes[0].lines
    worker.send_signal(signal.SIGCONT)
    assert sweeps.wait(store).state == "done"
    assert_same(store, long.expected)


def test_sweeps_share_a_cluster_and_are_listed(shared, expected, long, tmp_path, command):
    for name, sweep in (("a", long.file), ("b", spectrum())):
        sweeps.submit(sweep, tmp_path / name, scheduler=shared.address, chunk_cells=12)
    assert command("wait", "a").code == command("wait", "b").code == 0
    assert_same(tmp_path / "a", long.expected)
    assert_same(Job("b").result().load(), expected)
    listed = json.loads(command("jobs", "--scheduler", shared.address, "--json").out)
    assert {job["store"]: job["state"] for job in listed}.items() >= {
        (str(tmp_path / name), "done") for name in "ab"
    }


def test_an_unreachable_scheduler_fails_before_anything_is_written(store):
    with pytest.raises(SweepError, match="cannot reach a scheduler"):
        sweeps.submit(spectrum(), store, scheduler=f"tcp://{LOOPBACK}:{free_port()}")
    assert not store.exists()


def test_run_waits_for_a_first_worker(start, long, store):
    scheduler = start.scheduler()
    run = start.sweeps("run", long.file, "--store", store, "--scheduler", scheduler.address)
    until(lambda: "no workers yet" in run.output())
    start.worker(scheduler.address)
    assert run.wait() == 0
    assert_same(store, long.expected)


def test_the_cluster_command_serves_on_loopback_only(start, expected, store):
    cluster = start.sweeps("cluster", "--workers", 1)
    until(lambda: "Ctrl-C" in cluster.output())
    assert listening(cluster) == {LOOPBACK}
    sweeps.submit(spectrum(), store, scheduler=cluster.output().split()[0]).wait()
    assert_same(store, expected)
    cluster.send_signal(signal.SIGINT)
    assert cluster.wait() == 0
