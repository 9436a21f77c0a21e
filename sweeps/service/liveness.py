"""Find out whether any job, that is, a call of `run` or `submit`, is working on a store.

The store has a record of each job, and a job that was killed never records its end. So the job's
process or its scheduler is asked, if that can be done from this machine. Otherwise the heartbeat
that the job writes into the store decides. A heartbeat that is recent by our clock is believed for
a minute. Any other may come from a machine whose clock is wrong, so we watch whether it changes.

A scheduler that is not found at its address has usually died, but it may only be that a port
forward has closed. So its job counts as alive if the heartbeat is seen to change, and only then.
"""

import socket
import time
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlsplit

import cluster
from sweeps.store.format import records
from sweeps.store.format.records import JobFile, JobRecord
from sweeps.store.store import Store

_WATCH_SECONDS = 2 * records.HEARTBEAT_SECONDS + 1
_SILENT_SECONDS = 60  # After an outage this long, a job reads as interrupted until it beats again.
_POLL_SECONDS = 0.5
_START_TIME_ERROR = 2  # seconds. Linux gives the start of a process only to about one.


@dataclass
class _SeenHeartbeat:
    """The last heartbeat that this process has read of a job. Times are on the monotonic clock."""

    content: dict[str, Any]
    first_seen: float
    last_seen: float
    has_just_changed: bool = False


_seen: dict[tuple[str, str], _SeenHeartbeat] = {}  # by store and job


def ticket_of(record: JobRecord) -> "cluster.Ticket":
    """Return what finds a submitted job on its scheduler."""
    assert record.address is not None
    return cluster.Ticket(record.address, record.id, record.chunks, record.url)


def unended_jobs(store: Store) -> list[JobRecord]:
    """Return the jobs that have not recorded their end, whether they are alive or not."""
    # A copy of a store has the records too, but the work goes on in the original.
    history = records.history(store.files)
    return [r for r, kinds in history if JobFile.ENDED not in kinds and r.url == store.url]


def ask_scheduler(record: JobRecord, security: Any) -> "cluster.Activity | None":
    """Return what the scheduler of a submitted job says, or None if it cannot be asked."""
    address = record.address or ""
    host = urlsplit(address if "://" in address else f"//{address}").hostname or ""
    is_relative_to_host = cluster.is_loopback(host) or host in ("", "0.0.0.0", "::")
    if is_relative_to_host and record.host != socket.gethostname():
        return None
    return ticket_of(record).activity(security)


def _is_from_here(record: JobRecord) -> bool:
    return record.host == socket.gethostname() and record.space in ("", records.pid_namespace())


def _ask_process(record: JobRecord) -> "cluster.Activity | None":
    """Look for the process that runs a job. Return None if that does not settle the matter."""
    import psutil  # It is not needed unless a job seems to be under way.

    if not _is_from_here(record):
        return None
    try:
        process = psutil.Process(record.pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return cluster.Activity()
        is_older_than_job = process.create_time() < record.started + _START_TIME_ERROR
    except psutil.NoSuchProcess:
        return cluster.Activity()
    except psutil.Error:
        return None
    # A process that seems younger may have inherited the number. But start times also move when the
    # clock is set forward, as it is when a laptop wakes. The heartbeat tells which it is.
    return cluster.Activity(tasks=1) if is_older_than_job else None


def _read_event(store: Store, record: JobRecord, kind: JobFile) -> dict[str, Any]:
    return store.files.read_json(records.key(record.id, kind)) or {}


def _read_heartbeat(store: Store, record: JobRecord) -> _SeenHeartbeat:
    """Read a job's heartbeat, and compare it with the one that was read before."""
    content = _read_event(store, record, JobFile.HEARTBEAT)
    now = time.monotonic()
    seen = _seen.setdefault((store.url, record.id), _SeenHeartbeat(content, now, now))
    if seen.content != content:
        seen.content = content
        seen.first_seen = now
        # A change says nothing about the present if we have not looked for hours.
        seen.has_just_changed = now - seen.last_seen < _SILENT_SECONDS
    seen.last_seen = now
    return seen


def _judge_by_heartbeat(
    store: Store, record: JobRecord, is_doubted: bool
) -> "cluster.Activity | None":
    """Decide from its heartbeat whether a job is alive. This may take `_WATCH_SECONDS`.

    A scheduler that has never written a heartbeat may be unable to. The result is then None.
    `is_doubted` says that the job's scheduler was not found at its address.
    """
    while True:
        seen = _read_heartbeat(store, record)
        heartbeat = seen.content
        writer = heartbeat.get("writer") and _ask_process(replace(record, **heartbeat["writer"]))
        if (writer and not writer.tasks) or (is_doubted and not heartbeat):
            return cluster.Activity()
        unchanged_for = time.monotonic() - seen.first_seen
        is_recent = abs(time.time() - heartbeat.get("time", record.started)) < _SILENT_SECONDS
        is_believed = is_recent and not is_doubted
        is_fresh = unchanged_for < _SILENT_SECONDS and (seen.has_just_changed or is_believed)
        cannot_beat = record.address is not None and not heartbeat
        if is_fresh and not cannot_beat:
            return cluster.Activity(1, heartbeat.get("workers", 0), heartbeat.get("refused", {}))
        is_known_silent = _read_event(store, record, JobFile.SILENT).get("beat") == heartbeat
        if is_known_silent or unchanged_for > _WATCH_SECONDS:
            return None if cannot_beat else cluster.Activity()
        time.sleep(_POLL_SECONDS)


def _activities(store: Store, security: Any) -> "list[tuple[JobRecord, cluster.Activity | None]]":
    answers = [
        (record, ask_scheduler(record, security) if record.address else _ask_process(record))
        for record in unended_jobs(store)
    ]
    for record, answer in answers:
        if not (answer and answer.found):
            _read_heartbeat(store, record)  # so that the watch begins for all jobs at once
    return [
        (r, a if a and a.found else _judge_by_heartbeat(store, r, is_doubted=a is not None))
        for r, a in answers
    ]


def open_jobs(
    store: Store, security: Any = None
) -> "list[tuple[JobRecord, cluster.Activity | None]]":
    """Return the jobs that are working on a store. One that only may be has the activity None."""
    return [(r, a) for r, a in _activities(store, security) if a is None or a.tasks]


def note_silent_jobs(store: Store, security: Any = None) -> None:
    """Record which jobs are dead, so that later commands need not watch their heartbeats.

    The note names the last heartbeat, and so stops applying if the job beats again.
    """
    for record, activity in _activities(store, security):
        if activity is None or not activity.tasks:
            heartbeat = _read_event(store, record, JobFile.HEARTBEAT)
            records.try_write_event(store.files, record.id, JobFile.SILENT, beat=heartbeat)


def seconds_at_work(store: Store, record: JobRecord) -> float | None:
    """Return for how long a live job has run, or None if it is elsewhere and has not yet said."""
    # The job's own count is not upset by a step of the clock.
    seconds = _read_event(store, record, JobFile.HEARTBEAT).get("seconds")
    return time.time() - record.started if not seconds and _is_from_here(record) else seconds
