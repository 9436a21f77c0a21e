"""Watch, wait for and cancel the work on a store, from any process."""

import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import cluster
from sweeps.errors import SweepError
from sweeps.output.progress import progress_display, say
from sweeps.service.liveness import ask_scheduler, ticket, unended
from sweeps.service.status import Status, read_status
from sweeps.store import records
from sweeps.store.store import Location, Store

if TYPE_CHECKING:
    import xarray as xr

_POLL_SECONDS = 0.3
_STOP_SECONDS = 10


class Job:
    """A handle on the work on a store. It holds no connection, so `Job(path)` reattaches.

    `security` is a `distributed.Security`, for TLS settings that are not in Dask's configuration.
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

    def status(self, *, verify: bool | None = None) -> Status:
        """How far the sweep has got. `verify` checks every chunk; small stores get that anyway."""
        return read_status(self.store, verify, self._security)

    def wait(self, *, timeout: float | None = None, progress: bool = True) -> Status:
        """Wait until nothing is working on the store, or for `timeout` seconds."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        status, told = self.status(verify=False), ""
        with progress_display(status.name, status.total, status.done, progress) as show:
            pause = _POLL_SECONDS
            while status.active is not False and time.monotonic() < deadline:
                if progress and status.state not in ("running", told):
                    say(str(status))
                told = status.state
                time.sleep(max(min(pause, deadline - time.monotonic()), 0))
                began = time.monotonic()
                status = self.status(verify=False)
                # A large store is looked at less often, so that looking stays a small load.
                pause = max(_POLL_SECONDS, 5 * (time.monotonic() - began))
                show(status.done + status.failed)
        return self.status()

    def cancel(self) -> Status:
        """Stop the work. Chunks that have begun are finished, and all that is finished is kept."""
        store = Store(self.store)
        for record in unended(store):
            # The mark alone stops a job, even one that gives no sign of life from here.
            records.mark(store.files, record.id, "cancelled")
            if record.address is not None:
                activity = ask_scheduler(record, self._security)
                if activity is not None and activity.tasks:
                    with suppress(cluster.ClusterError):
                        ticket(record).cancel(self._security)
                records.mark(store.files, record.id, "ended")
        return self.wait(timeout=_STOP_SECONDS, progress=False)

    def result(self) -> "xr.Dataset":
        """The results so far. Call `wait` first for all of them."""
        from sweeps.analysis.datasets import open_results  # the commands do without xarray

        return open_results(self.store)


def status(store: Location, *, verify: bool | None = None) -> Status:
    """See `Job.status`."""
    return Job(store).status(verify=verify)


def wait(store: Location, *, timeout: float | None = None, progress: bool = True) -> Status:
    """See `Job.wait`."""
    return Job(store).wait(timeout=timeout, progress=progress)


def cancel(store: Location) -> Status:
    """See `Job.cancel`."""
    return Job(store).cancel()


def jobs(scheduler: Any = None) -> list[Job]:
    """The sweeps that have been submitted to a scheduler and whose stores can be seen from here."""
    if scheduler in ("threads", "processes"):
        raise SweepError(f"{scheduler} keep no jobs; give the address of a scheduler")
    try:
        with cluster.connect(scheduler) as client:
            urls = dict.fromkeys(found.label for found in cluster.list_tickets(client))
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
