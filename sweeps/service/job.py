"""Watch, wait for and cancel the work on a store, from any process that can see the store."""

import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import cluster
from sweeps.errors import SweepError
from sweeps.output.progress import progress_display, say
from sweeps.service._docstrings import documented
from sweeps.service.liveness import ask_scheduler, ticket_of, unended_jobs
from sweeps.service.status import Status, read_status
from sweeps.store.format import records
from sweeps.store.format.records import JobFile
from sweeps.store.store import Location, Store

if TYPE_CHECKING:
    import xarray as xr

_POLL_SECONDS = 0.3
_POLL_PAUSE_FACTOR = 5  # After each look at a large store, `wait` pauses this many times as long.
_STOP_SECONDS = 10  # how long `cancel` waits for the chunks that have begun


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
        return read_status(self.store, verify, self._security)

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
        for record in unended_jobs(store):
            # Every task looks for this file, so it stops even a job that cannot be reached.
            records.write_event(store.files, record.id, JobFile.CANCELLED)
            if record.address is not None:
                activity = ask_scheduler(record, self._security)
                if activity is not None and activity.tasks:
                    with suppress(cluster.ClusterError):
                        ticket_of(record).cancel(self._security)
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
    try:
        with cluster.connect(scheduler) as client:
            urls = dict.fromkeys(ticket.label for ticket in cluster.list_tickets(client))
            security = client.security
    except cluster.ClusterError as error:
        raise SweepError(str(error)) from None
    found = []
    for url in urls:
        try:
            found.append(Job(url, security=security))
        except SweepError:
            say(f"The store {url} cannot be read from here.")
    return found
