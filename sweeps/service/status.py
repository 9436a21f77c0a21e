"""Work out the state of a sweep from its store: how much is done, and whether work goes on."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from capsule import Status as CellStatus
from sweeps.output.html import html_notes, html_table
from sweeps.output.wording import duration, plural
from sweeps.service import liveness
from sweeps.store import status_counts
from sweeps.store.format import records
from sweeps.store.format.metadata import Rewritten
from sweeps.store.format.records import JobFile, JobRecord
from sweeps.store.status_counts import StatusCounts, Thoroughness
from sweeps.store.store import Location, Store, Superseded

if TYPE_CHECKING:
    from cluster import Activity

SweepState = Literal["done", "failed", "running", "waiting", "cancelled", "interrupted", "unknown"]

_MAX_ERRORS = 10
_REARRANGED_COPY = (
    "this is a copy whose coordinates differ from those of its sweep, so it cannot be checked for "
    "damage or resumed"
)
_ADVICE = {
    "failed": "Run or submit the sweep again to retry the failed grid cells.",
    "waiting": "The scheduler has the job, but no worker that can take it. Start a worker.",
    "cancelled": "Run or submit the sweep again to compute the rest.",
    "interrupted": "Nothing is working on the sweep. Run or submit it again to compute the rest.",
    "unknown": "The job's scheduler cannot be asked from here, so the sweep may still be running.",
}


@dataclass(frozen=True)
class Status:
    """How far a sweep has got. Printing it gives a short report.

    Attributes
    ----------
    name : str
        The name of the sweep.
    store : str
        The absolute path or address of its store.
    state : str
        "running", or "waiting" for a worker, while a job has work left. "done" or "failed" when no
        grid cell is pending. "cancelled" or "interrupted" when some are, and nothing is working on
        them. "unknown" if the job's scheduler cannot be asked.
    total : int
        The number of grid cells.
    done : int
        The number of grid cells that have a result.
    failed : int
        The number of grid cells that could not be computed, or whose chunk is damaged.
    pending : int
        The number of grid cells that are still to be computed.
    active : bool or None
        Whether anything is working on the sweep. None means that this cannot be told.
    seconds_left : float or None
        The estimated time until a running sweep is done, in s.
    workers : int or None
        The number of workers that take the tasks of a submitted job.
    damaged_chunks : int
        The number of finished chunks of which a file is missing or corrupt.
    reasons : dict of str to int
        The number of grid cells with each status other than "ok" and "pending".
    errors : list of str
        Why the last job stopped, what grid cells raised, and why workers are not used.
    builds : dict of str to int
        The number of grid cells that each version of this package has computed.
    """

    name: str
    store: str
    state: SweepState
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
        """Convert the status to plain values, as `sweeps status --json` prints them.

        Returns
        -------
        dict
            The attributes by name.
        """
        return asdict(self)

    def _details(self) -> list[str]:
        details = [
            f"{reason} in {plural(count, 'grid cell')}: {CellStatus[reason.upper()].explanation}"
            for reason, count in self.reasons.items()
        ]
        if self.damaged_chunks:
            chunks = plural(self.damaged_chunks, "damaged chunk")
            details.append(f"{chunks}, whose grid cells are counted as failed")
        # What follows an @ in the name of a build says what its grid cells lack.
        if len(self.builds) > 1 or any("@" in name for name in self.builds):
            details += [
                f"{plural(count, 'grid cell')} computed by build {name}"
                for name, count in self.builds.items()
            ]
        return details + self.errors

    def _advice(self) -> list[str]:
        return [_ADVICE[self.state]] if self.state in _ADVICE else []

    def __str__(self) -> str:
        line = f"{self.name}: {self.state}, {self.done:,} of {plural(self.total, 'cell')} done"
        line += f", {self.failed:,} failed" if self.failed else ""
        line += f", {plural(self.workers, 'worker')}" if self.workers else ""
        line += "" if self.seconds_left is None else f", about {duration(self.seconds_left)} left"
        return "\n".join([line, *(f"  {text}" for text in self._details()), *self._advice()])

    def _repr_html_(self) -> str:
        rows = [("Store", self.store), ("Grid cells done", f"{self.done:,} of {self.total:,}")]
        counts = {"Failed": self.failed, "Pending": self.pending, "Workers": self.workers}
        rows += [(label, f"{count:,}") for label, count in counts.items() if count]
        if self.seconds_left is not None:
            rows.append(("Time left", f"about {duration(self.seconds_left)}"))
        table = html_table(f"{self.name}: {self.state}", rows)
        return table + html_notes(self._details() + self._advice())


def _recorded_errors(store: Store, last_job: JobRecord | None) -> list[str]:
    """Return why the last job stopped, and the messages of grid cells that raised an exception."""
    files = store.files
    messages = []
    if last_job and (error := files.read_json(records.key(last_job.id, JobFile.ERROR))):
        messages.append(error["message"])
    elif files.is_full():  # A job cannot record this, as that too needs room.
        messages.append("the store's disk is full; make room")
    for name in sorted(files.keys(records.ERRORS)):
        if name.startswith(f"{store.generation}-") and len(messages) < _MAX_ERRORS:
            messages += (files.read_json(f"{records.ERRORS}/{name}") or {}).get("errors", [])
    return messages[:_MAX_ERRORS]


def _count_cells(store: Store, verify: bool | None) -> tuple[StatusCounts, list[str]]:
    """Count the grid cells as thoroughly as asked, and return any note on why that failed."""
    thoroughness = Thoroughness.CONTENTS if verify else Thoroughness.MARKERS
    if verify is None:
        thoroughness = Thoroughness.affordable(store)
    try:
        return status_counts.count(store, thoroughness), []
    except Rewritten:
        if not store.is_copy:
            raise
        return status_counts.count(store), [_REARRANGED_COPY]


def _seconds_left(store: Store, job: JobRecord, done: int, pending: int) -> float | None:
    """Estimate the time left from the pace of a job so far."""
    if done <= job.done_before or not (seconds := liveness.seconds_at_work(store, job)):
        return None
    return pending * seconds / (done - job.done_before)


def _status_of(store: Store, verify: bool | None, security: Any) -> Status:
    # The jobs are looked at first. Otherwise one that ends between the two looks would seem to have
    # left grid cells undone.
    jobs = liveness.open_jobs(store, security)
    counts, errors = _count_cells(store, verify)
    pending = counts.statuses[CellStatus.PENDING]
    failed = store.size - counts.done - pending
    history = records.history(store.files)
    last_job, last_events = history[-1] if history else (None, set())
    alive: list[tuple[JobRecord, Activity]] = [(r, activity) for r, activity in jobs if activity]
    submitted = [activity for record, activity in alive if record.address]
    workers = sum(activity.workers for activity in submitted) if submitted else None

    state: SweepState
    if alive:
        state = "waiting" if workers == 0 and len(submitted) == len(alive) else "running"
    elif not pending and not counts.damaged_chunks:
        state = "failed" if failed else "done"
    elif jobs:
        state = "unknown"
    elif JobFile.CANCELLED in last_events and JobFile.ERROR not in last_events:
        state = "cancelled"
    else:
        state = "interrupted"

    if state != "done":
        errors += _recorded_errors(store, last_job)
    for activity in submitted:
        errors += [f"worker {w} is not used: {reason}" for w, reason in activity.refused.items()]
    is_running = state == "running"
    notable = (s for s in CellStatus if s not in (CellStatus.OK, CellStatus.PENDING))
    return Status(
        name=store.description.name,
        store=store.url,
        state=state,
        total=store.size,
        done=counts.done,
        failed=failed,
        pending=pending,
        active=None if state == "unknown" else bool(alive),
        seconds_left=_seconds_left(store, alive[0][0], counts.done, pending)
        if is_running
        else None,
        workers=workers,
        damaged_chunks=counts.damaged_chunks,
        reasons={s.name.lower(): counts.statuses[s] for s in notable if counts.statuses[s]},
        errors=errors,
        builds=dict(counts.builds),
    )


def read_status(location: Location, verify: bool | None, security: Any = None) -> Status:
    """Return the status of the sweep in a store. The arguments are those of `Job`."""
    while True:
        try:
            return _status_of(Store(location), verify, security)
        except Superseded:  # The store was extended while it was being counted.
            continue
