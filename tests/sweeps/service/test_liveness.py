"""Jobs as another host sees them, whose clock may be far off, and beats through an outage."""

import socket
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

import sweeps
from sweeps.service import liveness
from sweeps.store.access.files import Files
from sweeps.store.format import records
from sweeps.store.store import Store
from tests.processes import until
from tests.sweeps.support import spectrum

DAY = 86400


@pytest.fixture
def opened(store, monkeypatch):
    sweeps.run(spectrum(), store)
    monkeypatch.setattr(records, "HEARTBEAT_SECONDS", 0.02)
    return Store(store)


@pytest.fixture
def clock(monkeypatch):
    """The reader's time, in which sleeping takes none. `meanwhile` is called in each sleep."""

    def sleep(seconds):
        clock.now += seconds
        clock.meanwhile()

    clock = SimpleNamespace(now=0.0, sleep=sleep, meanwhile=lambda: None)
    clock.time = clock.monotonic = lambda: clock.now
    monkeypatch.setattr(liveness, "time", clock)
    return clock


def job_elsewhere(opened, **fields):
    record = records.JobRecord(opened.url, 1, 0, **{"host": "elsewhere"} | fields)
    record.save(opened.files)
    return record


def beat(opened, record, when):
    opened.files.write_json(records.key(record.id, "beat"), {"time": when})


@pytest.mark.parametrize("skew", [-DAY, -100, 0, 100, DAY])
def test_a_job_lives_while_it_beats_whatever_its_clock_says(opened, clock, skew):
    record = job_elsewhere(opened, started=skew)
    clock.meanwhile = lambda: beat(opened, record, skew + clock.now // 3 * 3)
    for _ in range(5):
        assert liveness.open_jobs(opened)[0][1].tasks
        clock.sleep(50)
    assert liveness.open_jobs(opened)
    clock.meanwhile = lambda: None
    clock.sleep(61)
    assert liveness.open_jobs(opened) == []


@pytest.mark.parametrize("skew", [-DAY, DAY])
def test_dead_jobs_are_watched_together_and_only_until_that_is_noted(opened, clock, skew):
    for _ in range(3):
        beat(opened, record := job_elsewhere(opened), skew)
    liveness.note_silent_jobs(opened)
    assert 6 < (watched := clock.now) < 10
    liveness._seen.clear()  # as in another process
    assert (liveness.open_jobs(opened), clock.now) == ([], watched)
    beat(opened, record, skew + 3)
    assert [found.id for found, _ in liveness.open_jobs(opened)] == [record.id]


def test_a_process_number_means_nothing_in_another_container(opened):
    job_elsewhere(opened, host=socket.gethostname(), space="another", pid=2**22 + 1)
    assert liveness.open_jobs(opened)


def test_a_process_that_seems_younger_than_its_job_is_judged_by_the_heartbeat(opened, clock):
    # The start of a process moves with the clock, so this is how a job looks after a step forward.
    record = job_elsewhere(opened, host=socket.gethostname(), started=-DAY)
    clock.meanwhile = lambda: beat(opened, record, clock.now // 3 * 3)
    assert sweeps.status(opened.url).state == "running"
    # Without a heartbeat, the process has only inherited the number of the job's.
    clock.meanwhile = lambda: None
    clock.sleep(61)
    assert liveness.open_jobs(opened) == []


def test_a_scheduler_that_cannot_beat_is_not_taken_for_dead(opened, clock):
    record = job_elsewhere(opened, address="tcp://127.0.0.1:1")
    assert liveness.open_jobs(opened) == [(record, None)]


def test_jobs_are_in_the_order_of_their_start_not_of_their_clocks(opened):
    jobs = [job_elsewhere(opened, started=when) for when in (time.time() + DAY, 0)]
    assert [record for record, _ in records.history(opened.files)][1:] == jobs


def test_the_beat_and_the_end_get_through_after_an_outage(opened, monkeypatch):
    record = replace(records.history(opened.files)[0][0], id="0" * 12)
    record.save(opened.files)
    write, outage = Files.write_json, SimpleNamespace(on=True, calls=0)

    def unreliable(*arguments, **options):
        if outage.on:
            outage.calls += 1
            raise RuntimeError("could not connect")  # as with botocore, no OSError
        write(*arguments, **options)

    monkeypatch.setattr(Files, "write_json", unreliable)
    with records.heartbeat(opened.files, record.id):
        until(lambda: outage.calls > 2)
        outage.on = False
        until(lambda: opened.files.exists(records.key(record.id, "beat")))
        outage.on = True
    assert liveness.open_jobs(opened)
    outage.on = False
    until(lambda: not liveness.open_jobs(opened))


def test_a_job_on_loopback_is_watched_and_cancelled_from_a_second_host(start, store, monkeypatch):
    scheduler = start.scheduler()
    job = sweeps.submit(spectrum(), store, scheduler=scheduler.address)
    ticket = liveness.ticket_of(records.history(Files(store))[0][0])
    monkeypatch.setattr(socket, "gethostname", lambda: "second")
    with monkeypatch.context() as there:
        there.setattr(type(ticket), "activity", None)  # its own loopback is not to be asked
        until(lambda: any(store.glob("jobs/*.beat")))
        assert (job.status().state, job.status().active) == ("waiting", True)
        assert job.cancel().state == "cancelled"
    until(lambda: not ticket.activity().tasks)
