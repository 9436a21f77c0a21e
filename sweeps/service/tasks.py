"""What runs on a worker. A task is told where the store is, and reads the rest from there."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from capsule.status import FAILURES, Status
from sweeps.errors import RunError, SweepError
from sweeps.measures.evaluation import UNFINISHED, Block, evaluate
from sweeps.plan.plan import Plan
from sweeps.store import provenance, records
from sweeps.store.files import Files
from sweeps.store.store import Store, Superseded, write_chunk
from sweeps.variables import COMPUTED_BY, Arrays

_PROBES = 16


class Fault(RunError):
    """An exception that is not the fault of any cell."""


@dataclass(frozen=True)
class Tally:
    """What a task did: how many cells it newly finished, and whether it found the job cancelled."""

    finished: int = 0
    cancelled: bool = False


def check_worker(build: str, url: str | None = None, job: str = "") -> str | None:
    """Why this process is not fit for a job, if it is not."""
    if build != (ours := provenance.build()):
        return f"it has capsule-sweeps {ours}, not {build}"
    # The record's name is random, so a stale copy of the store at the same path does not have it.
    if url is not None and not Files(url).exists(records.key(job, "job")):
        return f"it does not see the store {url}"
    return None


def _gone(url: str) -> FileNotFoundError:
    return FileNotFoundError(f"the store {url} has gone")


@lru_cache(maxsize=4)
def _opened(url: str, job: str) -> Store:
    """A process reads the metadata and the coordinates once a job, not once a task."""
    files = Files(url)
    if not files.exists(records.key(job, "job")):
        raise _gone(url)
    store = Store(files, trusted=True)
    files.guard = store.confirm_after_a_pause
    return store


def outstanding(store: Store, chunk: int) -> tuple[bool, Arrays | None]:
    """Whether a chunk needs work, and the results that can be kept."""
    found = store.intact(chunk, store.layout.stored) or {}
    kept = [v.name for v in (*store.measure.results(), COMPUTED_BY)]
    if any(name not in found for name in kept):
        return True, None
    whole = len(found) == len(store.layout.stored)
    needed = not whole or bool(np.isin(found["status"], UNFINISHED).any())
    return needed, {name: found[name] for name in kept}


def probes(store: Store) -> list[Plan]:
    """A few cells from all over a sweep, each as a plan."""
    flat = np.unique(np.linspace(0, store.size - 1, _PROBES).astype(int))
    places = zip(*np.unravel_index(flat, store.chunks.shape), strict=True) if flat.size > 1 else ()
    return [store.plan(tuple(slice(i, i + 1) for i in place)) for place in places]


def _stop_if_general(sample: Callable[[], list[Plan]], error: Exception) -> None:
    message, plans = describe(error, plainly=True), sample()
    if plans and all(any(e.endswith(message) for e in evaluate(p).errors) for p in plans):
        raise Fault(f"every cell fails with {message}") from error


def compute(
    plan: Plan, known: Arrays | None, sample: Callable[[], list[Plan]]
) -> tuple[Block, str]:
    """The variables of a chunk, and the build that has computed them."""
    results = known and {name: v for name, v in known.items() if name != COMPUTED_BY.name}
    block = evaluate(plan, results, partial(_stop_if_general, sample))
    return block, provenance.build()  # only now are all modules loaded that had a part in it


def _write(store: Store, chunk: int, known: Arrays | None, block: Block, build: str) -> Tally:
    status = block.arrays["status"]
    before = np.full_like(status, Status.PENDING) if known is None else known["status"]
    fresh = np.isin(before, UNFINISHED)
    builds = np.where(np.isin(status, UNFINISHED), -1, store.layout.builds.index(build))
    builds = builds if known is None else np.where(fresh, builds, known[COMPUTED_BY.name])
    errors = records.errors_key(store.generation, chunk)
    if block.errors:
        store.files.write_json(errors, {"errors": block.errors})
    for receipt in store.receipts_of(chunk) if known is not None and fresh.any() else ():
        store.files.remove(receipt.key)  # its counts are about to change
    write_chunk(store.files, store.layout, chunk, block.arrays | {COMPUTED_BY.name: builds})
    if not block.errors and np.isin(before, FAILURES).any():
        store.files.remove(errors)
    return Tally(int(fresh.sum()))


def save(
    store: Store, job: str, chunk: int, known: Arrays | None, block: Block, build: str
) -> Tally:
    """Write what `compute` has given, unless the store has moved on meanwhile."""
    try:
        store.confirm()
        return _write(store, chunk, known, block, build)
    except (Superseded, FileNotFoundError):
        if not store.files.exists(records.key(job, "job")):
            raise _gone(store.url) from None
        if Store(store.url).layout.id == store.layout.id:
            raise
        return Tally(cancelled=True)


def is_cancelled(files: Files, job: str) -> bool:
    return files.exists(records.key(job, "cancelled"))


def work(url: str, job: str, chunk: int) -> Tally:
    """Bring one chunk of a store up to date. Doing so twice, even at once, does no harm."""
    store = _opened(url, job)
    if is_cancelled(store.files, job) or chunk >= len(store.chunks):
        return Tally(cancelled=True)
    needed, known = outstanding(store, chunk)
    if not needed:
        return Tally()
    try:
        plan = store.plan(store.chunks.region(chunk))
    except Superseded:
        return Tally(cancelled=True)
    return save(store, job, chunk, known, *compute(plan, known, partial(probes, store)))


def work_detached(url: str, job: str, chunk: int) -> None:
    """`work` with nobody to raise to."""
    try:
        work(url, job, chunk)
    except Exception as error:
        files = Files(url)
        records.try_mark(files, job, "error", describe(error))
        if isinstance(error, Fault):
            records.try_mark(files, job, "cancelled")


def work_remote(
    chunk: int, plan: Plan, known: Arrays | None, sample: list[Plan]
) -> tuple[int, Arrays | None, Block, str]:
    """`work` for a worker that does not see the store. The client does the writing."""
    needed = known and {name: known[name] for name in ("status", COMPUTED_BY.name)}
    return chunk, needed, *compute(plan, known, lambda: sample)


def finish(url: str, job: str) -> None:
    records.try_mark(Files(url), job, "ended")


def describe(error: Exception, plainly: bool = False) -> str:
    if plainly or not isinstance(error, OSError | RunError | SweepError):
        return f"{type(error).__name__}: {error}"
    if isinstance(error, RunError | SweepError):
        return str(error)
    cause = os.strerror(error.errno) if error.errno else error
    return f"reading from or writing to the store failed: {cause}"
