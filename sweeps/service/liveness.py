"""Whether anything is at work on a store."""

from typing import Any

from cluster import Activity, Ticket
from sweeps.store import records
from sweeps.store.records import Record
from sweeps.store.store import Store


def ticket(record: Record) -> Ticket:
    assert record.address is not None
    return Ticket(record.address, record.id, record.chunks, record.url)


def open_jobs(store: Store, security: Any = None) -> list[tuple[Record, Activity | None]]:
    """The jobs at work on a store. Where that cannot be told, the activity is None."""
    found = []
    for record, marks in records.history(store.files):
        # A copy of a store has the records too, but the work goes on in the original.
        if "ended" in marks or record.url != store.url:
            continue
        activity: Activity | None = Activity(tasks=records.is_attended(store.files, record))
        if record.address is not None:
            activity = ticket(record).activity(security)
        if activity is None or activity.tasks:
            found.append((record, activity))
    return found
