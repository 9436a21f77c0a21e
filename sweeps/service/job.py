"""Report on, wait for and cancel the work on a store, from any process that can see the store."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import cluster
from capsule import Status as CellStatus
from capsule._docstrings import with_descriptions
from sweeps.errors import SweepError
from sweeps.output.html import html_notes, html_table
from sweeps.output.progress import progress_display, say
from sweeps.output.wording import duration, plural
from sweeps.service import liveness
from sweeps.store import status_counts
from sweeps.store.access.files import STORE_DESCRIPTION
from sweeps.store.format import records
from sweeps.store.format.metadata import Rewritten
from sweeps.store.format.records import JobFile, JobRecord
from sweeps.store.status_counts import StatusCounts, Thoroughness
from sweeps.store.store import Location, Store, Superseded

if TYPE_CHECKING:
    import xarray as xr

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

documented = with_descriptions(
    STORE_DESCRIPTION,
    """
sweep : Sweep, str or path
    The sweep, or the path of a sweep file.
chunk_cells : int, optional
    The number of grid cells in a chunk, which is the work of one task. It counts only when the
    store is created or extended. By default a chunk takes between 0.7 and 2 s.
recompute : bool, default False
    Whether to discard the results that another version of this package has computed, and to
    compute them again.
progress : bool, default True
    Whether to show the progress.
verify : bool, optional
    With True, every chunk is read and checked for damage. With False, only the list of finished
    chunks is read. By default as much is checked as takes a second or two.
timeout : float, optional
    The longest time to wait, in s. By default there is no limit.
""",
)

_POLL_SECONDS = 0.3
_POLL_PAUSE_FACTOR = 5  # After each look at a large store, `wait` pauses this many times as long.
_STOP_SECONDS = 10  # how long `cancel` waits for the chunks that have begun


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


def _status_of(store: Store, verify: bool | None, security: Any) -> Status:
    # The jobs are looked at first. Otherwise one that ends between the two looks would seem to have
    # left grid cells undone.
    jobs = liveness.open_jobs(store, security)
    counts, errors = _count_cells(store, verify)
    pending = counts.statuses[CellStatus.PENDING]
    failed = store.size - counts.done - pending
    history = records.history(store.files)
    last_job, last_events = history[-1] if history else (None, set())
    alive = [(record, activity) for record, activity in jobs if activity]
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
    seconds_left = None
    if state == "running" and (gained := counts.done - alive[0][0].done_before) > 0:
        seconds = liveness.seconds_at_work(store, alive[0][0])
        seconds_left = pending * seconds / gained if seconds else None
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
        seconds_left=seconds_left,
        workers=workers,
        damaged_chunks=counts.damaged_chunks,
        reasons={s.name.lower(): counts.statuses[s] for s in notable if counts.statuses[s]},
        errors=errors,
        builds=dict(counts.builds),
    )


@documented
class Job:
    """A handle on the work on a store.

    It holds no connection and no state, so `Job(path)` finds the work again in any process.

    Parameters
    ----------
    {store}
    security : distributed.Security, optional
        TLS settings for the job's scheduler. By default they come from Dask's configuration.

    Attributes
    ----------
    store : str
        The absolute path or address of the store.
    """

    def __init__(self, store: Location, *, security: Any = None) -> None:
        self.store = Store(store).url
        self._security = security

    def __repr__(self) -> str:
        try:
            status = self.status(verify=False)
        except SweepError:
            return f"Job({self.store!r}: gone)"
        return f"Job({self.store!r}: {status.state}, {status.done:,} of {status.total:,} cells)"

    @documented
    def status(self, *, verify: bool | None = None) -> Status:
        """Find out how far the sweep has got, and whether anything is working on it.

        Parameters
        ----------
        {verify}

        Returns
        -------
        Status
            The present state.
        """
        while True:
            with suppress(Superseded):  # The store was extended while it was being counted.
                return _status_of(Store(self.store), verify, self._security)

    @documented
    def wait(self, *, timeout: float | None = None, progress: bool = True) -> Status:
        """Wait until nothing is working on the store.

        Parameters
        ----------
        {timeout}
        {progress}

        Returns
        -------
        Status
            The state at the end of the wait. The sweep may have failed, or still be running.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        status = self.status(verify=False)
        previous_state = ""
        pause = _POLL_SECONDS
        with progress_display(status.name, status.total, status.done, progress) as show:
            while status.active is not False and time.monotonic() < deadline:
                if progress and status.state not in ("running", previous_state):
                    say(str(status))
                previous_state = status.state
                time.sleep(max(min(pause, deadline - time.monotonic()), 0))
                began = time.monotonic()
                status = self.status(verify=False)
                pause = max(_POLL_SECONDS, _POLL_PAUSE_FACTOR * (time.monotonic() - began))
                show(status.done + status.failed)
        return self.status()

    def cancel(self) -> Status:
        """Stop the work. Chunks that have begun are finished, and all finished ones are kept.

        Returns
        -------
        Status
            The state once the work has stopped, or after 10 s.
        """
        store = Store(self.store)
        for record in liveness.unended_jobs(store):
            # Every task looks for this file, so it stops even a job that cannot be reached.
            records.write_event(store.files, record.id, JobFile.CANCELLED)
            if record.address is not None:
                activity = liveness.ask_scheduler(record, self._security)
                if activity is not None and activity.tasks:
                    with suppress(cluster.ClusterError):
                        liveness.ticket_of(record).cancel(self._security)
                records.write_event(store.files, record.id, JobFile.ENDED)
        return self.wait(timeout=_STOP_SECONDS, progress=False)

    def result(self) -> "xr.Dataset":
        """Open the results so far. To get all of them, call `wait` first.

        Returns
        -------
        xarray.Dataset
            The results, as `open_results` gives them.
        """
        from sweeps.analysis.datasets import open_results  # The commands do without xarray.

        return open_results(self.store)


@documented
def status(store: Location, *, verify: bool | None = None) -> Status:
    """Find out how far the sweep in a store has got, and whether anything is working on it.

    Parameters
    ----------
    {store}
    {verify}

    Returns
    -------
    Status
        The present state.
    """
    return Job(store).status(verify=verify)


@documented
def wait(store: Location, *, timeout: float | None = None, progress: bool = True) -> Status:
    """Wait until nothing is working on a store.

    Parameters
    ----------
    {store}
    {timeout}
    {progress}

    Returns
    -------
    Status
        The state at the end of the wait. The sweep may have failed, or still be running.
    """
    return Job(store).wait(timeout=timeout, progress=progress)


@documented
def cancel(store: Location) -> Status:
    """Stop the work on a store. Chunks that have begun are finished, and all results are kept.

    Parameters
    ----------
    {store}

    Returns
    -------
    Status
        The state once the work has stopped, or after 10 s.
    """
    return Job(store).cancel()


@contextmanager
def connected(scheduler: Any, workers: int | None = None) -> Iterator[Any]:
    """Do as `cluster.connect`, but raise any `ClusterError` of the block as a `SweepError`."""
    try:
        with cluster.connect(scheduler, workers) as client:
            yield client
    except cluster.ClusterError as error:
        raise SweepError(str(error)) from None


def jobs(scheduler: Any = None) -> list[Job]:
    """List the sweeps that have been submitted to a scheduler.

    Parameters
    ----------
    scheduler : str, path or distributed.Client, optional
        An address, a scheduler file or a client. By default, the scheduler in Dask's configuration.

    Returns
    -------
    list of Job
        One for each store, oldest first. A store that cannot be read from here is named on
        standard error, and left out.
    """
    if scheduler in ("threads", "processes"):
        raise SweepError(f"{scheduler} keep no jobs; give the address of a scheduler")
    with connected(scheduler) as client:
        urls = dict.fromkeys(ticket.label for ticket in cluster.list_tickets(client))
    found = []
    for url in urls:
        try:
            found.append(Job(url, security=client.security))
        except SweepError:
            say(f"The store {url} cannot be read from here.")
    return found
