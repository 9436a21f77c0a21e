"""Start the work on a sweep: `run` waits for it, and `submit` leaves it with a scheduler.

Both go through the same steps. They check the sweep, the location of the store and the workers,
before anything is written. They then lock the store, prepare it, and record a new job in it.
Finally they hand out one task for each chunk, which does nothing if its chunk is already finished.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import cluster
from capsule import mean_rates, observe
from capsule.integrator.common.interrupts import shared_interrupt
from cluster.connection import with_time_limit
from sweeps.definition.sweep import Sweep, resolve
from sweeps.errors import RunError, SweepError, SweepWarning
from sweeps.measures import measure_of
from sweeps.measures.sizing import choose_chunks
from sweeps.output.files import PathLike
from sweeps.output.progress import activity, progress_display, say
from sweeps.service import liveness, tasks
from sweeps.service.job import Job, Status, connected, documented
from sweeps.store import fits, status_counts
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

_NO_WORKERS = "The scheduler has no workers yet. The sweep starts when one joins."

_GOLDEN_RATIO = (5**0.5 - 1) / 2  # The fractional parts of its multiples fill 0 to 1 evenly.
_COMPILING = "Compiling the integrator for this kind of sweep. Later runs will start at once."
_COMPILING_SECONDS = 2  # Loading code that is already compiled takes far less.
_TYPICAL_CELLS = 64
_WARM_UP_STEPS = 10

_HOW_TO_RESUME = "The finished grid cells are kept. Remove the cause, and run the sweep again."


class _Cancelled(Exception):
    """The job was cancelled while it ran."""


def _chunks_in_scattered_order(store: Store) -> list[int]:
    """Order the chunks so that the first few are spread evenly over the whole grid.

    The cost of a grid cell varies over the grid. In this order, the chunks that are done are a fair
    sample of the rest, and so the estimate of the time left holds from the start.
    """
    return sorted(range(len(store.chunks)), key=lambda chunk: chunk * _GOLDEN_RATIO % 1)


def _load_integrator(store: Store) -> None:
    """Integrate some grid cells for a few steps, which compiles the integrator on a first run.

    That explains the silence to the user, and keeps it out of the estimate of the time left.
    """
    notice = threading.Timer(_COMPILING_SECONDS, say, [_COMPILING])
    notice.start()
    try:
        with suppress(ValueError):  # An error in a grid cell is for its task to report.
            plan = store.plan()
            cells = plan.grid.typical_cells(_TYPICAL_CELLS)
            typical = plan.run(measure_of(plan.settings).trials(cells)[0])
            store.measure.compile_ahead(typical)  # The theory is compiled in another process.
            run = typical.replace(max_steps=_WARM_UP_STEPS)
            if wanted := store.measure.observables():
                observe(run, only=wanted)
            else:
                mean_rates(run, verify=False)
    finally:
        notice.cancel()


def _stop_if_cancelled(store: Store, job: str) -> None:
    if tasks.is_cancelled(store.files, job):
        raise _Cancelled


def _tasks_with_data(store: Store, job: str) -> Iterator[Callable[[], Any]]:
    """Yield tasks that carry their grid cells with them, for workers that cannot see the store."""
    sample = tasks.sample_cells(store)
    for chunk in _chunks_in_scattered_order(store):
        _stop_if_cancelled(store, job)
        is_needed, known = tasks.remaining_work(store, chunk)
        if is_needed:
            plan = store.plan(store.chunks.region(chunk))
            yield partial(tasks.compute_for_client, chunk, plan, known, sample)


def _run_chunks(
    store: Store, record: JobRecord, client: Any, threads: int | None, progress: bool
) -> None:
    """Run a task for each chunk, on a client's workers or, if `client` is None, on threads.

    Raises `_Cancelled` if the job is cancelled meanwhile.
    """
    job = record.id
    done = record.done_before
    build = provenance.build()
    stop_if_cancelled = partial(_stop_if_cancelled, store, job)
    if client is not None:
        cluster.await_worker(client, partial(say, _NO_WORKERS), stop_if_cancelled)
    elif progress and done < store.size:
        _load_integrator(store)

    check = partial(tasks.check_worker, build, store.url, job)
    workers_see_store = client is None or not cluster.survey(client, check)
    work: Iterator[Callable[[], Any]]
    if workers_see_store:
        work = (partial(tasks.work, store.url, job, c) for c in _chunks_in_scattered_order(store))
    else:
        say("Not every worker sees the store, so results are written from here.")
        check = partial(tasks.check_worker, build)
        work = _tasks_with_data(store, job)

    reported: set[str] = set()

    def on_idle(unusable: dict[str, str]) -> None:
        nonlocal reported
        stop_if_cancelled()
        for worker in unusable.keys() - reported:
            say(f"Worker {worker} is not used: {unusable[worker]}.")
        reported = set(unusable)

    name = store.description.name
    with progress_display(name, store.size, done, progress) as show, shared_interrupt() as call:
        if client is None:
            work = (partial(call, task) for task in work)

        def on_result(result: Any) -> None:
            nonlocal done
            outcome = result if workers_see_store else tasks.save(store, job, *result)
            if outcome.cancelled:
                raise _Cancelled
            done = min(done + outcome.finished, store.size)
            with suppress(OSError):  # A terminal that has gone is no reason to stop.
                show(done)

        cluster.run_tasks(
            client, work, on_result, name=job, check=check, threads=threads, on_idle=on_idle
        )


def _run_fits(store: Store, job: str, client: Any, threads: int | None, progress: bool) -> None:
    """Run a task for each specimen that has no fit yet, and then gather the fits in the store."""
    from sweeps import fitting  # Most sweeps need not load it.

    total = len(fitting.specimen_names(store))
    due = [i for i in range(total) if "fit" not in fitting.read_record(store, i)]
    done = total - len(due)
    with (
        progress_display("Fitting", total, done, progress and total > 1, "specimens") as show,
        activity("Fitting", progress and total == 1) as describe,
        shared_interrupt() as call,
    ):

        def task(specimen: int) -> Callable[[], Any]:
            _stop_if_cancelled(store, job)
            fit = partial(fitting.make_record, fitting.landscape_of(store, specimen))
            if client is None:
                fit = partial(call, partial(fit, describe))
            return partial(tasks.fit_for_client, specimen, fit)

        def on_result(result: tuple[int, dict[str, Any]]) -> None:
            nonlocal done
            store.files.write_json(fits.record_key(store, result[0]), result[1])
            done += 1
            with suppress(OSError):
                show(done)

        check = partial(tasks.check_worker, provenance.build())
        cluster.run_tasks(
            client, map(task, due), on_result, name=f"{job}-fit", check=check, threads=threads
        )
    fitting.publish(store)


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
    with connected(scheduler, workers) as client:
        if client is not None and scheduler != "processes":
            unfit = cluster.survey(client, partial(tasks.check_worker, request.build))
            _refuse_workers(unfit, "install the same version everywhere, and restart the workers")
        yield files, client


@contextmanager
def _prepared_store(request: StoreRequest, files: Files, client: Any) -> Iterator[Store]:
    """Prepare the store, and keep it locked so that a job can be recorded before others look."""

    def is_busy(store: Store) -> bool:
        jobs = liveness.open_jobs(store, client and client.security)
        return any(alive for _, alive in jobs)

    remedy = "check the path, your access and the free space"
    with _explaining_store_errors(f"write to {files.url}", remedy), locked(files):
        yield prepare.prepare(files, request, is_busy)


def _record_job(store: Store, build: str, client: Any, address: str | None = None) -> JobRecord:
    """Record a new job in a store, and warn if its results will be mixed with another build's."""
    counts = status_counts.count(store)
    if warning := status_counts.warning_about_builds(store, counts, build):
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
                _run_chunks(prepared, record, client, workers, progress)
                if prepared.settings.measurements:
                    _run_fits(prepared, record.id, client, workers, progress)
            except _Cancelled:
                pass
            except Exception as error:
                is_plain = isinstance(error, cluster.ClusterError)
                cause = str(error) if is_plain else tasks.describe(error)
                records.try_write_event(files, record.id, JobFile.ERROR, cause)
                raise RunError(f"{cause}. {_HOW_TO_RESUME}") from error
    return Job(store).status(verify=False)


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
    if unfit := cluster.survey(client, check):
        store.files.remove(records.key(job, JobFile.RECORD))
        _refuse_workers(unfit, "put it on a shared disk or S3, or use run, which writes from here")
    chunks = _chunks_in_scattered_order(store)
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
        if not any(record.address == address and alive for record, alive in jobs):
            record = _record_job(prepared, request.build, client, address)
            _detach(prepared, record, request.build, client)
        with suppress(TimeoutError):  # The job has been accepted, so it is still returned.
            if not with_time_limit(client.nthreads):
                say(_NO_WORKERS)
        return Job(prepared.url, security=client.security)
