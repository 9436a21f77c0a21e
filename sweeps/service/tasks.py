"""What runs on a worker. A task is told where the store is, and reads the rest from there."""

import os
from dataclasses import dataclass

import numpy as np

from capsule.status import FAILURES
from sweeps.measures.evaluation import UNFINISHED, Block, evaluate
from sweeps.plan.plan import Plan
from sweeps.store import provenance, records
from sweeps.store.files import Files
from sweeps.store.store import Store
from sweeps.variables import Arrays

# Taken as the module is loaded, so that a long-lived worker reports the code it runs and not the
# code that is on disk by now.
BUILD = provenance.build()


@dataclass(frozen=True)
class Tally:
    """What a task did: how many cells it newly finished, and whether it found the job cancelled."""

    finished: int = 0
    cancelled: bool = False


def check_worker(build: str, url: str | None = None, job: str = "") -> str | None:
    """Why this process is not fit for a job, if it is not."""
    if build != BUILD:
        return f"it has capsule-sweeps {BUILD}, not {build}"
    # The record's name is random, so a stale copy of the store at the same path does not have it.
    if url is not None and not Files(url).exists(records.key(job, "job")):
        return f"it does not see the store {url}"
    return None


def outstanding(store: Store, chunk: int) -> tuple[bool, Arrays | None]:
    """Whether a chunk needs work, and the results that can be kept."""
    known = store.read(chunk, store.measure.results())
    if known is None or np.isin(known["status"], UNFINISHED).any():
        return True, known
    return store.read(chunk, store.measure.comparison()) is None, known


def save(store: Store, job: str, chunk: int, block: Block, known: Arrays | None) -> Tally:
    # Zarr would gladly make a new folder in the place of a store that has been removed meanwhile.
    if not store.files.exists(records.key(job, "job")):
        raise FileNotFoundError(f"the store {store.url} has gone")
    if Store(store.url).generation != store.generation:
        return Tally(cancelled=True)
    errors = records.errors_key(store.generation, chunk)
    if block.errors:
        store.files.write_json(errors, {"errors": block.errors})
    store.write(chunk, block.arrays)
    if not block.errors and known is not None and np.isin(known["status"], FAILURES).any():
        store.files.remove(errors)
    before = 0 if known is None else np.count_nonzero(~np.isin(known["status"], UNFINISHED))
    return Tally(int(block.arrays["status"].size - before))


def is_cancelled(files: Files, job: str) -> bool:
    return files.exists(records.key(job, "cancelled"))


def work(url: str, job: str, chunk: int) -> Tally:
    """Bring one chunk of a store up to date. Doing so twice, even at once, does no harm."""
    store = Store(url)
    if is_cancelled(store.files, job):
        return Tally(cancelled=True)
    needed, known = outstanding(store, chunk)
    if not needed:
        return Tally()
    return save(store, job, chunk, evaluate(store.plan(store.chunks.region(chunk)), known), known)


def work_detached(url: str, job: str, chunk: int) -> None:
    """`work` with nobody to raise to."""
    try:
        work(url, job, chunk)
    except Exception as error:
        records.try_mark(Files(url), job, "error", describe(error))


def work_remote(chunk: int, plan: Plan, known: Arrays | None) -> tuple[int, Block, Arrays | None]:
    """`work` for a worker that does not see the store. The client does the writing."""
    return chunk, evaluate(plan, known), known and {"status": known["status"]}


def finish(url: str, job: str) -> None:
    records.try_mark(Files(url), job, "ended")


def describe(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"writing to the store failed: {os.strerror(error.errno) if error.errno else error}"
    return f"{type(error).__name__}: {error}"
