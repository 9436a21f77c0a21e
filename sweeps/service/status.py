"""The state of a sweep, worked out from its store."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from capsule import Status as CellStatus
from sweeps.output.wording import duration, plural
from sweeps.service import liveness
from sweeps.store import records, status_counts
from sweeps.store.layout import FORMAT_1
from sweeps.store.metadata import Rewritten
from sweeps.store.records import Record
from sweeps.store.status_counts import Depth
from sweeps.store.store import Location, Store, Superseded

State = Literal["done", "failed", "running", "waiting", "cancelled", "interrupted", "unknown"]

_MAX_ERRORS = 10
_SORTED = "this copy has other coordinates than its sweep, so it cannot be checked or carried on"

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
    counts the cells whose status is neither ok nor pending. Those of damaged chunks count as
    failed. `builds` counts the finished cells by the build that computed them.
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
    builds: dict[str, int] = field(default_factory=dict)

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
            details.append(f"{plural(self.damaged_chunks, 'damaged chunk')}, counted as failed")
        if len(self.builds) > 1 or any(name.endswith(FORMAT_1) for name in self.builds):
            details += [f"{plural(n, 'cell')} by build {name}" for name, n in self.builds.items()]
        advice = [_ADVICE[self.state]] if self.state in _ADVICE else []
        return "\n".join([line, *(f"  {text}" for text in details + self.errors), *advice])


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
    while True:
        try:
            return _status(Store(location), verify, security)
        except Superseded:
            continue


def _status(store: Store, verify: bool | None, security: Any) -> Status:
    depths = {None: Depth.affordable(store), True: Depth.CONTENTS, False: Depth.RECEIPTS}
    # Jobs first: one that ends between the two looks must not seem to have left cells undone.
    jobs = liveness.open_jobs(store, security)
    notes = []
    try:
        found = status_counts.count(store, depths[verify])
    except Rewritten:
        if not store.is_copy:
            raise
        found, notes = status_counts.count(store), [_SORTED]
    counts, done = found.statuses, found.done
    pending = counts[CellStatus.PENDING]
    failed = store.size - done - pending
    history = records.history(store.files)
    last, marks = history[-1] if history else (None, set())
    live = [(record, activity) for record, activity in jobs if activity]
    remote = [activity for record, activity in live if record.address]
    workers = sum(activity.workers for activity in remote) if remote else None

    state: State = "failed" if failed else "done"
    if live:
        state = "waiting" if workers == 0 and len(remote) == len(live) else "running"
    elif pending or found.damaged_chunks:
        cancelled = "cancelled" in marks and "error" not in marks
        state = "unknown" if jobs else "cancelled" if cancelled else "interrupted"
    seconds_left = None
    if state == "running" and done > (first := live[0][0]).done_before:
        seconds = liveness.seconds_at_work(store, first)
        seconds_left = seconds and pending * seconds / (done - first.done_before)
    errors = notes + ([] if state == "done" else _errors(store, last))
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
        damaged_chunks=found.damaged_chunks,
        reasons={s.name.lower(): int(counts[s]) for s in remarks},
        errors=errors,
        builds=dict(found.builds),
    )
