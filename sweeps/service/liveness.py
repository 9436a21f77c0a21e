"""Whether anything is at work on a store.

The job's process or its scheduler is asked, where that can be done from here. Otherwise its beat in
the store tells. A beat that is recent by our clock is believed for a minute. Any other is watched
for a change, since the clock that wrote it may be wrong, or ours.
"""

import socket
import time
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import psutil

from cluster import Activity, Ticket, is_loopback
from sweeps.store import records
from sweeps.store.records import Record
from sweeps.store.store import Store

_WATCH_SECONDS = 2 * records.BEAT_SECONDS + 1
_SILENT_SECONDS = 60  # an outage this long makes a job read as interrupted, until it beats again
_POLL_SECONDS = 0.5


@dataclass
class _Sighting:
    """A beat, when this process first and last saw it, and whether it had just replaced another."""

    beat: dict[str, Any]
    since: float
    looked: float
    is_new: bool = False


_sightings: dict[tuple[str, str], _Sighting] = {}


def ticket(record: Record) -> Ticket:
    assert record.address is not None
    return Ticket(record.address, record.id, record.chunks, record.url)


def unended(store: Store) -> list[Record]:
    """The jobs that have not recorded their end, alive or not."""
    # A copy of a store has the records too, but the work goes on in the original.
    history = records.history(store.files)
    return [record for record, marks in history if "ended" not in marks and record.url == store.url]


def ask_scheduler(record: Record, security: Any) -> Activity | None:
    """What the scheduler of a submitted job says, or None if it cannot be asked from here."""
    address = record.address or ""
    host = urlsplit(address if "://" in address else f"//{address}").hostname or ""
    means_this_host = is_loopback(host) or host in ("", "0.0.0.0", "::")
    if means_this_host and record.host != socket.gethostname():
        return None
    return ticket(record).activity(security)


def _is_from_here(record: Record) -> bool:
    return record.host == socket.gethostname() and record.space in ("", records.process_space())


def _ask_process(record: Record) -> Activity | None:
    if not _is_from_here(record):
        return None
    try:
        process = psutil.Process(record.pid)
        # A younger process has merely inherited the number.
        is_ours = process.create_time() < record.started + 2
        return Activity(tasks=int(is_ours and process.status() != psutil.STATUS_ZOMBIE))
    except psutil.Error:
        return Activity()


def _read(store: Store, record: Record, kind: str) -> dict[str, Any]:
    return store.files.read_json(records.key(record.id, kind)) or {}


def _look(store: Store, record: Record) -> _Sighting:
    beat, now = _read(store, record, "beat"), time.monotonic()
    seen = _sightings.setdefault((store.url, record.id), _Sighting(beat, now, now))
    if seen.beat != beat:
        # A change says nothing of the present if we have not looked for hours.
        seen.beat, seen.since, seen.is_new = beat, now, now - seen.looked < _SILENT_SECONDS
    seen.looked = now
    return seen


def _listen(store: Store, record: Record) -> Activity | None:
    """What a job's beat says. A scheduler that has never given one may be unable to."""
    while True:
        seen = _look(store, record)
        beat, silence = seen.beat, time.monotonic() - seen.since
        is_recent = abs(time.time() - beat.get("time", record.started)) < _SILENT_SECONDS
        is_mute = record.address is not None and not beat
        if silence < _SILENT_SECONDS and (seen.is_new or is_recent) and not is_mute:
            return Activity(1, beat.get("workers", 0), beat.get("refused", {}))
        if silence > _WATCH_SECONDS or _read(store, record, "silent").get("beat") == beat:
            return None if is_mute else Activity()
        time.sleep(_POLL_SECONDS)


def _activities(store: Store, security: Any) -> list[tuple[Record, Activity | None]]:
    asked = [
        (record, ask_scheduler(record, security) if record.address else _ask_process(record))
        for record in unended(store)
    ]
    for record, activity in asked:
        if activity is None:
            _look(store, record)  # so that all are watched at once
    return [(record, activity or _listen(store, record)) for record, activity in asked]


def open_jobs(store: Store, security: Any = None) -> list[tuple[Record, Activity | None]]:
    """The jobs at work on a store. Where that cannot be told, the activity is None."""
    return [(r, a) for r, a in _activities(store, security) if a is None or a.tasks]


def note_silent_jobs(store: Store, security: Any = None) -> None:
    """Spare later readers the watch over dead jobs. The note lapses if the job beats again."""
    for record, activity in _activities(store, security):
        if activity is None or not activity.tasks:
            beat = _read(store, record, "beat")
            records.try_mark(store.files, record.id, "silent", beat=beat)


def seconds_at_work(store: Store, record: Record) -> float | None:
    """How long a live job has run, by one clock. None until a job elsewhere has said."""
    if _is_from_here(record):
        return time.time() - record.started
    return _read(store, record, "beat").get("seconds")
