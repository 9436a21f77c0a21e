"""The state of a sweep, worked out from its store."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from capsule import Status as CellStatus
from cluster import Activity, Ticket
from sweeps.measures.evaluation import UNFINISHED
from sweeps.output.wording import duration, plural
from sweeps.store import records
from sweeps.store.records import Record
from sweeps.store.store import Location, Store
from sweeps.variables import STATUS

State = Literal["done", "failed", "running", "waiting", "cancelled", "interrupted", "unknown"]

_VERIFY_CELLS, _VERIFY_CHUNKS = 2 * 10**6, 200  # a store this small is checked in a second or two
_MAX_ERRORS = 10

_ADVICE = {
    "failed": "Run or submit it again to retry the failed cells.",
    "waiting": "The scheduler holds the job, but has no worker for it. Start one.",
    "cancelled": "Run or submit it again to go on.",
    "interrupted": "Nothing is working on it. Run or submit it again to go on.",
    "unknown": "Its scheduler cannot be asked from here, so it may still be running.",
}


@dataclass(frozen=True)
class Status:
    """How far a sweep has got. `total`, `done`, `failed` and `pending` count cells.

    `active` is whether anything is still working on it, and None if that cannot be told. `reasons`
    counts the cells whose status is neither ok nor pending.
    """

    name: str
    store: str
    state: State
    total: int
    done: int
    failed: int
    pending: int
    active: bool | None
    seconds_left: float | None = None
    workers: int | None = None
    damaged_chunks: int = 0
    reasons: dict[str, int] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        line = f"{self.name}: {self.state}, {self.done:,} of {plural(self.total, 'cell')} done"
        line += f", {self.failed:,} failed" if self.failed else ""
        line += f", {plural(self.workers, 'worker')}" if self.workers else ""
        line += "" if self.seconds_left is None else f", about {duration(self.seconds_left)} left"
        details = [
            f"{plural(count, 'cell')} {reason}: {CellStatus[reason.upper()].explanation}"
            for reason, count in self.reasons.items()
        ]
        if self.damaged_chunks:
            details.append(f"{plural(self.damaged_chunks, 'damaged chunk')}, counted as not done")
        advice = [_ADVICE[self.state]] if self.state in _ADVICE else []
        return "\n".join([line, *(f"  {text}" for text in details + self.errors), *advice])


def count_cells(store: Store, verify: bool = False) -> tuple[np.ndarray, int]:
    """The number of cells of each status, and that of damaged chunks."""
    counts, damaged = np.zeros(256, np.int64), 0
    for chunk in store.written():
        arrays = store.read(chunk, store.measure.variables() if verify else [STATUS])
        if arrays is None:
            damaged += 1
        else:
            counts += np.bincount(arrays["status"].ravel(), minlength=counts.size)
    counts[CellStatus.PENDING] += store.size - counts.sum()
    return counts, damaged


def count_done(counts: np.ndarray) -> int:
    return int(counts.sum() - counts[list(UNFINISHED)].sum())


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


def _errors(store: Store, last: Record | None) -> list[str]:
    """Why the last job could not write, and what single cells have raised."""
    files, messages = store.files, []
    if last and (error := files.read_json(records.key(last.id, "error"))):
        messages.append(error["message"])
    elif files.is_full():  # which also keeps a job from recording that
        messages.append("the store's disk is full; make room")
    folder = records.errors_key(0, 0).rpartition("/")[0]
    for name in sorted(files.keys(folder)):
        if name.startswith(f"{store.generation}-") and len(messages) < _MAX_ERRORS:
            messages += (files.read_json(f"{folder}/{name}") or {}).get("errors", [])
    return messages[:_MAX_ERRORS]


def read_status(location: Location, verify: bool | None, security: Any = None) -> Status:
    store = Store(location)
    if verify is None:
        verify = store.size <= _VERIFY_CELLS and len(store.chunks) <= _VERIFY_CHUNKS
    # Jobs first: one that ends between the two looks must not seem to have left cells undone.
    jobs = open_jobs(store, security)
    counts, damaged = count_cells(store, verify)
    done, pending = count_done(counts), int(counts[CellStatus.PENDING])
    failed = store.size - done - pending
    history = records.history(store.files)
    last, marks = history[-1] if history else (None, set())
    live = [(record, activity) for record, activity in jobs if activity]
    remote = [activity for record, activity in live if record.address]
    workers = sum(activity.workers for activity in remote) if remote else None

    state: State = "failed" if failed else "done"
    if live:
        state = "waiting" if workers == 0 and len(remote) == len(live) else "running"
    elif pending:
        state = "unknown" if jobs else "cancelled" if "cancelled" in marks else "interrupted"
    seconds_left = None
    if state == "running" and done > (first := live[0][0]).done_before:
        seconds_left = pending * (time.time() - first.started) / (done - first.done_before)
    errors = [] if state == "done" else _errors(store, last)
    errors += [f"worker {w} is not used: {why}" for a in remote for w, why in a.refused.items()]
    remarks = (s for s in CellStatus if counts[s] and s not in (CellStatus.OK, CellStatus.PENDING))
    return Status(
        name=store.description.name,
        store=store.url,
        state=state,
        total=store.size,
        done=done,
        failed=failed,
        pending=pending,
        active=None if state == "unknown" else bool(live),
        seconds_left=seconds_left,
        workers=workers,
        damaged_chunks=damaged,
        reasons={s.name.lower(): int(counts[s]) for s in remarks},
        errors=errors,
    )
