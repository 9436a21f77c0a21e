"""Start the work on a sweep: `run` waits for it, and `submit` leaves it with a scheduler.

Both go through the same steps. They check the sweep, the location of the store and the workers,
before anything is written. They then lock the store, prepare it, and record a new job in it.
Finally there is one task for each chunk, which does nothing if its chunk is already finished.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import cluster
from cluster.connection import with_time_limit
from sweeps.definition.sweep import Sweep, resolve
from sweeps.errors import RunError, SweepError, SweepWarning
from sweeps.measures.sizing import choose_chunks
from sweeps.output.files import PathLike
from sweeps.output.progress import say
from sweeps.service import dispatch, liveness, tasks
from sweeps.service._docstrings import documented
from sweeps.service.job import Job
from sweeps.service.status import Status, read_status
from sweeps.store import builds, status_counts
from sweeps.store.access.files import Files, is_store_error
from sweeps.store.changing import prepare
from sweeps.store.changing.locking import locked
from sweeps.store.changing.prepare import StoreRequest
from sweeps.store.format import provenance, records
from sweeps.store.format.layout import Description
from sweeps.store.format.records import JobFile, JobRecord
from sweeps.store.store import Location, Store

if TYPE_CHECKING:
    import xarray as xr

_HOW_TO_RESUME = "The finished grid cells are kept. Remove the cause, and run the sweep again."


def _request(sweep: Sweep | PathLike, chunk_cells: int | None, recompute: bool) -> StoreRequest:
    name, definition, plan = resolve(sweep)
    if chunk_cells is not None:
        choose_chunks(plan, chunk_cells)  # only to refuse a bad size early
    provenance.refresh()
    description = Description(name, definition)
    return StoreRequest(plan, description, provenance.build(), chunk_cells, recompute)


@contextmanager
def _explaining_store_errors(action: str, remedy: str) -> Iterator[None]:
    """Turn an error of the store's disk into a `SweepError` that names the action and a remedy."""
    try:
        yield
    except OSError as error:
        if isinstance(error, SweepError) or not is_store_error(error):
            raise
        raise SweepError(f"cannot {action}: {error.strerror or error}; {remedy}") from None


def _refuse_workers(reasons: dict[str, str], remedy: str) -> None:
    """Raise an error that names the first of some unsuitable workers, if there are any."""
    for worker, reason in reasons.items():
        others = f" and {len(reasons) - 1} more" if len(reasons) > 1 else ""
        raise SweepError(f"worker {worker}{others} cannot take part: {reason}; {remedy}")


@contextmanager
def _checked_connection(
    request: StoreRequest, location: Location, scheduler: Any, workers: int | None
) -> Iterator[tuple[Files, Any]]:
    """Check the location and the workers, and yield the store's files and the Dask client."""
    with _explaining_store_errors(f"use {location}", "check the path and your access"):
        files = prepare.check_location(location, request.plan)
    try:
        with cluster.connect(scheduler, workers) as client:
            if client is not None and scheduler != "processes":
                _refuse_workers(
                    cluster.survey(client, partial(tasks.check_worker, request.build)),
                    "install the same version everywhere, and restart the workers",
                )
            yield files, client
    except cluster.ClusterError as error:
        raise SweepError(str(error)) from None


@contextmanager
def _prepared_store(request: StoreRequest, files: Files, client: Any) -> Iterator[Store]:
    """Prepare the store, and keep it locked so that a job can be recorded before others look."""

    def is_busy(store: Store) -> bool:
        jobs = liveness.open_jobs(store, client and client.security)
        return any(activity for _, activity in jobs)

    remedy = "check the path, your access and the free space"
    with _explaining_store_errors(f"write to {files.url}", remedy), locked(files):
        yield prepare.prepare(files, request, is_busy)


def _record_job(store: Store, build: str, client: Any, address: str | None = None) -> JobRecord:
    """Record a new job in a store, and warn if its results will be mixed with another build's."""
    counts = status_counts.count(store)
    has_work_left = counts.done < store.size
    if warning := builds.warning_about_builds(store, counts.builds, build, has_work_left):
        warnings.warn(warning, SweepWarning, stacklevel=4)
    liveness.note_silent_jobs(store, client and client.security)
    record = JobRecord(store.url, len(store.chunks), counts.done, address)
    record.save(store.files)
    return record


def execute(
    sweep: Sweep | PathLike,
    store: Location,
    scheduler: Any,
    workers: int | None,
    chunk_cells: int | None,
    progress: bool,
    recompute: bool = False,
) -> Status:
    """Do the work of `run`, and return the status in place of the results."""
    request = _request(sweep, chunk_cells, recompute)
    with _checked_connection(request, store, scheduler, workers) as (files, client):
        with _prepared_store(request, files, client) as prepared:
            record = _record_job(prepared, request.build, client)
        with records.heartbeat(files, record.id):
            try:
                dispatch.run_chunks(prepared, record, client, workers, progress)
            except dispatch.Cancelled:
                pass
            except Exception as error:
                is_plain = isinstance(error, cluster.ClusterError)
                cause = str(error) if is_plain else tasks.describe(error)
                records.try_write_event(files, record.id, JobFile.ERROR, cause)
                raise RunError(f"{cause}. {_HOW_TO_RESUME}") from error
    return read_status(store, verify=False)


@documented
def run(
    sweep: Sweep | PathLike,
    store: Location,
    *,
    scheduler: Any = "threads",
    workers: int | None = None,
    chunk_cells: int | None = None,
    progress: bool = True,
    recompute: bool = False,
) -> "xr.Dataset":
    """Compute a sweep and the theory's predictions into a store, and open the results.

    If the store exists, it is resumed or extended. Only grid cells that are missing, failed or
    damaged are computed, and those that had not settled if `max_turns` has been raised.

    Parameters
    ----------
    {sweep}
    {store}
    scheduler : str, path or distributed.Client, default "threads"
        Where to compute: on "threads" of this process, in local "processes", or on the Dask
        cluster that an address, a scheduler file or a client stands for.
    workers : int, optional
        The number of threads or of local processes. By default there is one for each core.
    {chunk_cells}
    {progress}
    {recompute}

    Returns
    -------
    xarray.Dataset
        The results, which are read from the store as they are needed.

    Raises
    ------
    SweepError
        If the sweep is wrong, or the store holds a different one. Nothing has been changed.
    RunError
        If the run had to stop. The grid cells that it finished are kept.

    Warns
    -----
    SweepWarning
        If some grid cells have failed or are still pending.

    Examples
    --------
    >>> import sweeps
    >>> parameters = dict(alpha=0.1, lam=0.5, chi_inv=[0.1, 1.2], sigma_final="20*pi")
    >>> results = sweeps.run(sweeps.Sweep(parameters=parameters), "two.zarr", progress=False)
    >>> results.regime.values.tolist()  # 0 is swinging, and 2 is tumbling
    [0.0, 2.0]
    """
    status = execute(sweep, store, scheduler, workers, chunk_cells, progress, recompute)
    if status.done < status.total:
        warnings.warn(str(status), SweepWarning, stacklevel=2)
    return Job(store).result()


def _detach(store: Store, record: JobRecord, build: str, client: Any) -> None:
    """Leave the tasks of a recorded job with a client's scheduler."""
    job = record.id
    check = partial(tasks.check_worker, build, store.url, job)
    if unsuitable := cluster.survey(client, check):
        store.files.remove(records.key(job, JobFile.RECORD))
        _refuse_workers(
            unsuitable, "put it on a shared disk or S3, or use run, which writes from here"
        )
    chunks = dispatch.chunks_in_scattered_order(store)
    cluster.detach(
        client,
        liveness.ticket_of(record),
        [partial(tasks.work_detached, store.url, job, chunk) for chunk in chunks],
        partial(tasks.record_end, store.url, job),
        check=check,
        pulse=partial(records.scheduler_heartbeat, store.url, job),
    )


@documented
def submit(
    sweep: Sweep | PathLike,
    store: Location,
    *,
    scheduler: Any = None,
    chunk_cells: int | None = None,
    recompute: bool = False,
) -> Job:
    """Leave a sweep with a running Dask scheduler, and return at once.

    The workers must be able to see the store. An existing store is resumed or extended, as by
    `run`. If this scheduler is already working on the store, nothing more is submitted.

    Parameters
    ----------
    {sweep}
    {store}
    scheduler : str, path or distributed.Client, optional
        An address, a scheduler file or a client. By default, the scheduler in Dask's configuration.
    {chunk_cells}
    {recompute}

    Returns
    -------
    Job
        A handle with which to watch, wait for or cancel the work.
    """
    if scheduler in ("threads", "processes"):
        raise SweepError(f"{scheduler} end with this process; use run, or start `sweeps cluster`")
    request = _request(sweep, chunk_cells, recompute)
    with (
        _checked_connection(request, store, scheduler, None) as (files, client),
        _prepared_store(request, files, client) as prepared,
    ):
        address = client.scheduler.address
        jobs = liveness.open_jobs(prepared, client.security)
        if not any(record.address == address and activity for record, activity in jobs):
            record = _record_job(prepared, request.build, client, address)
            _detach(prepared, record, request.build, client)
        with suppress(TimeoutError):  # The job has been accepted, so it is still returned.
            if not with_time_limit(client.nthreads):
                say(dispatch.NO_WORKERS)
        return Job(prepared.url, security=client.security)
