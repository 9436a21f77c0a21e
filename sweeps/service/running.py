"""Start work on a sweep: `run` stays with it, and `submit` leaves it with a scheduler."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import cluster
from capsule import mean_rates, observe
from sweeps.definition.sweep import Sweep, resolve
from sweeps.errors import RunError, SweepError, SweepWarning
from sweeps.measures.sizing import choose_chunks
from sweeps.output.files import PathLike
from sweeps.output.progress import progress_display, say
from sweeps.service import liveness, tasks
from sweeps.service.job import Job
from sweeps.service.liveness import open_jobs, ticket
from sweeps.service.status import Status, read_status
from sweeps.store import builds, prepare, provenance, records, status_counts
from sweeps.store.files import Files
from sweeps.store.layout import Description
from sweeps.store.locking import locked
from sweeps.store.prepare import Request
from sweeps.store.records import Record
from sweeps.store.store import Location, Store

if TYPE_CHECKING:
    import xarray as xr

_GOLDEN = (5**0.5 - 1) / 2


class _Cancelled(Exception):
    pass


def _request(sweep: Sweep | PathLike, chunk_cells: int | None, recompute: bool) -> Request:
    name, definition, plan = resolve(sweep)
    choose_chunks(plan, chunk_cells)
    provenance.refresh()
    return Request(plan, Description(name, definition), provenance.build(), chunk_cells, recompute)


@contextmanager
def _storage(verb: str, location: Location, remedy: str) -> Iterator[None]:
    try:
        yield
    except SweepError:
        raise
    except OSError as error:
        raise SweepError(f"cannot {verb} {location}: {error.strerror or error}; {remedy}") from None


@contextmanager
def _session(
    request: Request, location: Location, scheduler: Any, workers: int | None
) -> Iterator[tuple[Files, Any]]:
    """Make every check that needs nothing written, and connect."""
    with _storage("use", location, "check the path and your access"):
        files = prepare.check_place(location, request.plan)
    try:
        with cluster.connect(scheduler, workers) as client:
            if client is not None and scheduler != "processes":
                unfit = cluster.survey(client, partial(tasks.check_worker, request.build))
                _refuse(unfit, "install the same version everywhere, and restart the workers")
            yield files, client
    except cluster.ClusterError as error:
        raise SweepError(str(error)) from None


def _refuse(unfit: dict[str, str], remedy: str) -> None:
    for worker, reason in unfit.items():
        others = f" and {len(unfit) - 1} more" if len(unfit) > 1 else ""
        raise SweepError(f"worker {worker}{others} cannot take part: {reason}; {remedy}")


@contextmanager
def _prepared(request: Request, files: Files, client: Any) -> Iterator[Store]:
    """The sweep's store, locked so that a job can be recorded before anyone else looks."""

    def is_busy(store: Store) -> bool:
        return any(activity for _, activity in open_jobs(store, client and client.security))

    remedy = "check the path, your access and the free space"
    with _storage("write to", files.url, remedy), locked(files):
        yield prepare.prepare(files, request, is_busy)


def _record(store: Store, build: str, client: Any, address: str | None = None) -> Record:
    found = status_counts.count(store)
    if caution := builds.caution(store, found.builds, build, found.done < store.size):
        warnings.warn(caution, SweepWarning, stacklevel=4)
    liveness.note_silent_jobs(store, client and client.security)
    record = Record(store.url, len(store.chunks), found.done, address)
    record.save(store.files)
    return record


def _scattered(store: Store) -> list[int]:
    """All chunks, so ordered that those done are a fair sample of the cost of the rest."""
    return sorted(range(len(store.chunks)), key=lambda chunk: chunk * _GOLDEN % 1)


def _load_kernel(store: Store) -> None:
    """Explain the long silence of a first run, and keep it out of the estimate of the time left."""
    notice = threading.Timer(4, say, ["Compiling the integrator. This is done once, and cached."])
    notice.start()
    try:
        # Each kind of flow has its own code. What a cell raises is for the tasks to report.
        with suppress(ValueError):
            plan = store.plan(tuple(slice(n - 1, n) for n in store.chunks.shape))
            run = plan.run(store.measure.trials(plan.grid.typical_cells())[0]).replace(max_steps=10)
            if wanted := store.settings.observables:
                observe(run, only=wanted)
            else:
                mean_rates(run, verify=False)
    finally:
        notice.cancel()


def _work(store: Store, record: Record, client: Any, workers: int | None, progress: bool) -> None:
    """Run all chunks of a store, until they are done or the job is cancelled."""
    job, done, build = record.id, record.done_before, provenance.build()
    told: set[str] = set()
    check = partial(tasks.check_worker, build, store.url, job)
    chunks = _scattered(store)

    def stop_if_cancelled() -> None:
        if tasks.is_cancelled(store.files, job):
            raise _Cancelled

    def on_idle(refused: dict[str, str]) -> None:
        stop_if_cancelled()
        for worker in refused.keys() - told:
            say(f"Worker {worker} is not used: {refused[worker]}.")
        told.clear()
        told.update(refused)

    def shipped() -> Iterator[Callable[[], Any]]:
        sample = tasks.probes(store)
        for chunk in chunks:
            stop_if_cancelled()
            needed, known = tasks.outstanding(store, chunk)
            if needed:
                plan = store.plan(store.chunks.region(chunk))
                yield partial(tasks.work_remote, chunk, plan, known, sample)

    if client is not None:
        cluster.await_worker(client, partial(say, _NO_WORKERS), stop_if_cancelled)
    elif progress and done < store.size:
        _load_kernel(store)
    shared = client is None or not cluster.survey(client, check)
    if not shared:
        check = partial(tasks.check_worker, build)
        say("Not every worker sees the store, so results are written from here.")

    with progress_display(store.description.name, store.size, done, progress) as show:

        def on_result(result: Any) -> None:
            nonlocal done
            tally = result if shared else tasks.save(store, job, *result)
            if tally.cancelled:
                raise _Cancelled
            done = min(done + tally.finished, store.size)
            show(done)

        work = (partial(tasks.work, store.url, job, c) for c in chunks) if shared else shipped()
        cluster.run_tasks(
            client, work, on_result, name=job, check=check, threads=workers, on_idle=on_idle
        )


_NO_WORKERS = "The scheduler has no workers yet. The sweep starts when one joins."
_RESUME = "Finished cells are kept: mend the cause, and run it again."


def execute(
    sweep: Sweep | PathLike,
    store: Location,
    scheduler: Any,
    workers: int | None,
    chunk_cells: int | None,
    progress: bool,
    recompute: bool = False,
) -> Status:
    """`run`, without opening the result."""
    request = _request(sweep, chunk_cells, recompute)
    with _session(request, store, scheduler, workers) as (files, client):
        with _prepared(request, files, client) as prepared:
            record = _record(prepared, request.build, client)
        with records.attending(files, record.id):
            try:
                _work(prepared, record, client, workers, progress)
            except _Cancelled:
                pass
            except Exception as error:
                known = isinstance(error, cluster.ClusterError)
                cause = str(error) if known else tasks.describe(error)
                records.try_mark(files, record.id, "error", cause)
                raise RunError(f"{cause}. {_RESUME}") from error
    return read_status(store, verify=False)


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
    """Compute a sweep, or a sweep file, into a Zarr store, compare it with theory, and open it.

    An existing store is resumed or extended: only missing, failed and damaged cells are computed.
    `scheduler` is "threads", "processes", an address, a scheduler file or a Dask `Client`.
    `chunk_cells` sets the size of a task when the store is created or extended. `recompute`
    discards the cells that another build of this package has computed, and computes them again.
    """
    status = execute(sweep, store, scheduler, workers, chunk_cells, progress, recompute)
    if status.done < status.total:
        warnings.warn(str(status), SweepWarning, stacklevel=2)
    return Job(store).result()


def submit(
    sweep: Sweep | PathLike,
    store: Location,
    *,
    scheduler: Any = None,
    chunk_cells: int | None = None,
    recompute: bool = False,
) -> Job:
    """Leave a sweep with a running scheduler, and return at once. The workers must see the store.

    `scheduler` is an address, a scheduler file or a Dask `Client`; by default, the one in Dask's
    configuration. If that scheduler is already at work on the store, nothing more is submitted.
    The other arguments are those of `run`.
    """
    if scheduler in ("threads", "processes"):
        raise SweepError(f"{scheduler} end with this process; use run, or start `sweeps cluster`")
    request = _request(sweep, chunk_cells, recompute)
    with (
        _session(request, store, scheduler, None) as (files, client),
        _prepared(request, files, client) as prepared,
    ):
        address, url = client.scheduler.address, prepared.url
        if not any(r.address == address and a for r, a in open_jobs(prepared, client.security)):
            record = _record(prepared, request.build, client, address)
            check = partial(tasks.check_worker, request.build, url, record.id)
            if unfit := cluster.survey(client, check):
                files.remove(records.key(record.id, "job"))
                _refuse(unfit, "put it on a shared disk or S3, or use run, which writes from here")
            work = [partial(tasks.work_detached, url, record.id, c) for c in _scattered(prepared)]
            last = partial(tasks.finish, url, record.id)
            pulse = partial(records.pulse, url, record.id)
            cluster.detach(client, ticket(record), work, last, check=check, pulse=pulse)
        if not client.nthreads():
            say(_NO_WORKERS)
        return Job(url, security=client.security)
