"""On a worker: run a task only if the worker passes the job's check, and otherwise pass it on.

A check is a function that returns None on a suitable worker, and otherwise the reason. Checks and
tasks arrive here as pickles, and are unpickled only inside these functions. So a worker that cannot
import them still gets this far, and can report what it lacks.
"""

import pickle
import time
from contextlib import suppress
from typing import Any

from . import dask_internals
from .job_state import JOBS

# Without a pause an unsuitable worker would always be idle, and be handed the whole queue.
_REFUSAL_SECONDS = 1

# What has been reported to the scheduler, by the worker's address and the job's name.
_reported: dict[tuple[str, str], str | None] = {}


def run_check(check: bytes) -> str | None:
    """Return why this process fails a pickled check, or None if it passes."""
    trouble = "it lacks a matching capsule-sweeps"
    try:
        function = pickle.loads(check)
        trouble = "its check failed"
        return function()
    except Exception as error:
        return f"{trouble} ({type(error).__name__}: {error})"


async def _direct_to_others(connection: Any, job: str, key: str) -> None:
    """Ask the scheduler to give a task to the workers that have not failed the job's check."""
    refused = await dask_internals.get_metadata(connection, [JOBS, job, "refused"], {})
    workers = await dask_internals.worker_threads(connection)
    if others := [worker for worker in workers if not refused.get(worker)]:
        await dask_internals.restrict_task(connection, key, others)


def run_task(job: str, check: bytes, task: bytes) -> Any:
    """Run a pickled task as a Dask task, or give it back if this worker fails the check."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    reason = run_check(check)
    if _reported.get((worker.address, job), "not reported") != reason:
        path = [JOBS, job, "refused", worker.address]
        dask_internals.ask_as_worker(worker, dask_internals.set_metadata, path, reason)
        _reported[worker.address, job] = reason
    if reason is None:
        return pickle.loads(task)()
    time.sleep(_REFUSAL_SECONDS)
    dask_internals.ask_as_worker(worker, _direct_to_others, job, worker.get_current_task())
    raise Reschedule


def run_last_task(check: bytes, task: bytes) -> None:
    """Run the pickled last task of a job. Raise an error only if this worker fails the check."""
    if (reason := run_check(check)) is not None:
        raise RuntimeError(f"this worker cannot end the job: {reason}")
    with suppress(Exception):  # No client is there to hear of it, nor should the task run again.
        pickle.loads(task)()
