"""What a worker does with one chunk of a sweep: compute its unfinished grid cells, and write it.

A task is normally told only where the store is and which chunk to do, and reads the rest from the
store. It may be run twice, even at the same time, since both runs write the same bytes. For workers
that cannot see the store, the steps are also available separately: the client calls
`remaining_work` and `save`, and the worker only `compute_for_client`.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from capsule.status import FAILURES, Status
from sweeps.errors import RunError, SweepError
from sweeps.measures.evaluation import UNFINISHED, ChunkResults, evaluate
from sweeps.plan.plan import Plan
from sweeps.store import fits
from sweeps.store.access.files import Files, is_store_error
from sweeps.store.format import provenance, records
from sweeps.store.format.records import JobFile
from sweeps.store.store import Store, Superseded, write_chunk
from sweeps.variables import COMPUTED_BY, Arrays

# If this many grid cells from all over a sweep raise the same exception, the run is stopped.
_SAMPLE_CELLS = 16


class GeneralFailure(RunError):
    """An exception that every grid cell raises, so that there is no use in going on."""


@dataclass(frozen=True)
class TaskOutcome:
    """How many grid cells a task has newly finished, and whether it found its job cancelled."""

    finished: int = 0
    cancelled: bool = False


def check_worker(build: str, url: str | None = None, job: str = "") -> str | None:
    """Return why this process cannot work on a job, or None if it can.

    It must run the same code as the client and, if `url` is given, see the job's store.
    """
    if build != (ours := provenance.build()):
        return f"it has capsule-sweeps {ours}, not {build}"
    # The record's name is random, so an old copy of the store at the same path does not have it.
    if url is not None and not Files(url).exists(records.key(job, JobFile.RECORD)):
        return f"it does not see the store {url}"
    return None


def _require_store(files: Files, job: str) -> None:
    """Raise an error if a job's store has been removed, so that no task creates it again."""
    if not files.exists(records.key(job, JobFile.RECORD)):
        raise RunError(f"the store {files.url} has gone") from None


@lru_cache(maxsize=4)
def _open_store(url: str, job: str) -> Store:
    """Open a job's store. A process does that once for the job, and not for each task."""
    files = Files(url)
    _require_store(files, job)
    store = Store(files, trusted=True)
    files.guard = store.confirm_unless_recent
    return store


def remaining_work(store: Store, chunk: int) -> tuple[bool, Arrays | None]:
    """Return whether a chunk needs work, and its stored results if they can be kept."""
    found = store.intact(chunk, store.layout.stored) or {}
    results = [v.name for v in (*store.measure.results(), COMPUTED_BY)]
    if any(name not in found for name in results):
        return True, None
    lacks_predictions = len(found) < len(store.layout.stored)
    is_needed = lacks_predictions or bool(np.isin(found["status"], UNFINISHED).any())
    return is_needed, {name: found[name] for name in results}


def sample_cells(store: Store) -> list[Plan]:
    """Return a few grid cells from all over a sweep, each as a plan of its own."""
    flat = np.unique(np.linspace(0, store.size - 1, _SAMPLE_CELLS).astype(int))
    places = zip(*np.unravel_index(flat, store.chunks.shape), strict=True) if flat.size > 1 else ()
    return [store.plan(tuple(slice(i, i + 1) for i in place)) for place in places]


def _stop_if_general(sample: Callable[[], list[Plan]], error: Exception) -> None:
    """Raise `GeneralFailure` if all grid cells of a sample raise the same exception too."""
    message = f"{type(error).__name__}: {error}"
    plans = sample()
    if plans and all(any(e.endswith(message) for e in evaluate(p).errors) for p in plans):
        raise GeneralFailure(f"every cell fails with {message}") from error


def _compute(
    plan: Plan, known: Arrays | None, sample: Callable[[], list[Plan]]
) -> tuple[ChunkResults, str]:
    """Compute what is not `known` of a chunk. Return all its variables, and the build used."""
    results = known and {name: v for name, v in known.items() if name != COMPUTED_BY.name}
    computed = evaluate(plan, results, partial(_stop_if_general, sample))
    return computed, provenance.build()  # Only now are all modules loaded that had a part in it.


def _write(
    store: Store, chunk: int, known: Arrays | None, computed: ChunkResults, build: str
) -> TaskOutcome:
    """Write a chunk, with the build of each grid cell and the messages of those that failed."""
    status = computed.arrays["status"]
    status_before = np.full_like(status, Status.PENDING) if known is None else known["status"]
    is_new = np.isin(status_before, UNFINISHED)
    build_number = store.layout.builds.index(build)
    builds = np.where(np.isin(status, UNFINISHED), COMPUTED_BY.fill, build_number)
    if known is not None:
        builds = np.where(is_new, builds, known[COMPUTED_BY.name])
    errors_key = records.errors_key(store.generation, chunk)
    if computed.errors:
        store.files.write_json(errors_key, {"errors": computed.errors})
    if known is not None and is_new.any():
        for marker in store.markers_of(chunk):
            store.files.remove(marker.key)  # The counts in its name are about to change.
    write_chunk(store.files, store.layout, chunk, computed.arrays | {COMPUTED_BY.name: builds})
    if not computed.errors and np.isin(status_before, FAILURES).any():
        store.files.remove(errors_key)
    return TaskOutcome(int(is_new.sum()))


def save(
    store: Store, job: str, chunk: int, known: Arrays | None, computed: ChunkResults, build: str
) -> TaskOutcome:
    """Write a computed chunk. If the store has been extended meanwhile, the job is over."""
    try:
        store.confirm()
        return _write(store, chunk, known, computed, build)
    except (Superseded, FileNotFoundError):  # An extension also removes our temporary files.
        _require_store(store.files, job)
        if Store(store.url).layout.id == store.layout.id:
            raise
        return TaskOutcome(cancelled=True)


def is_cancelled(files: Files, job: str) -> bool:
    """Whether a job has been cancelled."""
    return files.exists(records.key(job, JobFile.CANCELLED))


def work(url: str, job: str, chunk: int) -> TaskOutcome:
    """Bring one chunk of a store up to date. This is the task of `run`."""
    store = _open_store(url, job)
    if is_cancelled(store.files, job) or chunk >= len(store.chunks):
        return TaskOutcome(cancelled=True)
    is_needed, known = remaining_work(store, chunk)
    if not is_needed:
        return TaskOutcome()
    try:
        plan = store.plan(store.chunks.region(chunk))
    except Superseded:
        return TaskOutcome(cancelled=True)
    return save(store, job, chunk, known, *_compute(plan, known, partial(sample_cells, store)))


def _fit_if_ready(store: Store, chunk: int, is_new: bool) -> None:
    """Fit the specimen of a chunk once its grid is complete. Submitted tasks have no order."""
    from sweeps import fitting  # Most sweeps need not load it.

    specimen = chunk // len(fitting.chunks_of(store, 0))
    chunks, status = fitting.chunks_of(store, specimen), store.layout.arrays["status"]
    is_due = (is_new or chunk == chunks[-1]) and all(
        store.files.exists(status.key(c)) for c in chunks
    )
    if is_due and "fit" not in fitting.read_record(store, specimen):
        record = fitting.make_record(fitting.landscape_of(store, specimen))
        store.files.write_json(fits.record_key(store, specimen), record)


def work_detached(url: str, job: str, chunk: int) -> None:
    """Do `work` for `submit`. No client is waiting, so an exception is recorded in the store."""
    try:
        outcome, store = work(url, job, chunk), _open_store(url, job)
        if store.settings.measurements and not outcome.cancelled:
            _fit_if_ready(store, chunk, outcome.finished > 0)
    except Exception as error:
        files = Files(url)
        records.try_write_event(files, job, JobFile.ERROR, describe(error))
        if isinstance(error, GeneralFailure):
            records.try_write_event(files, job, JobFile.CANCELLED)


def compute_for_client(
    chunk: int, plan: Plan, known: Arrays | None, sample: list[Plan]
) -> tuple[int, Arrays | None, ChunkResults, str]:
    """Compute a chunk without the store, and return the last four arguments of `save`."""
    needed_to_save = known and {name: known[name] for name in ("status", COMPUTED_BY.name)}
    return chunk, needed_to_save, *_compute(plan, known, lambda: sample)


def fit_for_client(specimen: int, fit: Callable[[], dict[str, Any]]) -> tuple[int, dict[str, Any]]:
    """Fit a specimen whose data come with the task, and return its number and its record."""
    return specimen, fit()


def record_end(url: str, job: str) -> None:
    """Store the fit, if there is one, and record that a submitted job has ended."""
    try:
        if (store := _open_store(url, job)).settings.measurements:
            from sweeps import fitting

            fitting.publish(store)
    except Exception as error:
        records.try_write_event(Files(url), job, JobFile.ERROR, describe(error))
    records.try_write_event(Files(url), job, JobFile.ENDED)


def describe(error: Exception) -> str:
    """Say in one line why a run or a task has stopped."""
    if isinstance(error, RunError | SweepError):
        return str(error)
    if isinstance(error, OSError) and is_store_error(error):
        cause = os.strerror(error.errno) if error.errno else error
        return f"reading from or writing to the store failed: {cause}"
    return f"{type(error).__name__}: {error}"
