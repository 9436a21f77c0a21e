"""Keep tasks away from workers that cannot run them, or that have stopped responding.

Each job has a check: a function that returns None on a suitable worker, and otherwise the reason,
such as a wrong version of a package. `survey` applies it to all present workers before a job
starts. Workers may join later, so `submit_guarded` has it applied again before every task. This
module is the client's side. The workers' and the scheduler's sides are in `cluster.remote`.
"""

import asyncio
import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from cluster import remote
from cluster.connection import CONNECT_SECONDS, SILENT_SECONDS, ask, reporting_loss, with_time_limit
from cluster.remote import dask_internals
from cluster.remote.job_state import FROZEN, JOBS, PROBLEMS, unusable_workers

logger = logging.getLogger(__name__)

WorkerCheck = Callable[[], str | None]
Task = Callable[[], Any]

_CHECK_SECONDS = 60  # enough to import the libraries from a slow shared disk


@contextmanager
def needing_a_worker(client: Any) -> Iterator[None]:
    """Keep a task on the scheduler, since an adaptive cluster has no worker without one."""
    placeholder = client.submit(int, pure=False)
    try:
        yield
    finally:
        placeholder.release()


def survey(client: Any, check: WorkerCheck) -> dict[str, str]:
    """Apply a check to all present workers, and report those that fail it.

    A worker that does not answer is passed over. It is checked when it takes a task.

    Parameters
    ----------
    client : distributed.Client
        The connection to the scheduler.
    check : callable
        A picklable function without arguments. It returns None on a suitable worker, and
        otherwise the reason as text.

    Returns
    -------
    dict of str to str
        The address of each worker that fails the check, with the reason.
    """
    run_check = remote.portable_call("worker_guard", "run_check", pickle.dumps(check))

    async def check_one(worker: str) -> str | None:
        def call(*function_and_arguments: Any) -> Any:
            return client.run(*function_and_arguments, workers=[worker], on_error="ignore")

        with suppress(TimeoutError):
            # A question that takes no time tells a frozen worker from one whose check is slow.
            await asyncio.wait_for(call(int), CONNECT_SECONDS)
            # The check runs in a thread, since its imports would block the worker's event loop.
            answers = await asyncio.wait_for(call(asyncio.to_thread, run_check), _CHECK_SECONDS)
            return answers.get(worker)
        return None

    async def ask_all(connection: Any) -> dict[str, str]:
        workers = await asyncio.wait_for(dask_internals.worker_threads(connection), SILENT_SECONDS)
        reasons = await asyncio.gather(*map(check_one, workers))
        return {worker: reason for worker, reason in zip(workers, reasons, strict=True) if reason}

    with reporting_loss(client), needing_a_worker(client):
        return dask_internals.ask_as_client(client, ask_all, seconds=None)


def submit_guarded(client: Any, job: str, check: WorkerCheck, tasks: dict[str, Task]) -> Any:
    """Submit tasks under their keys, to run only where `check` passes. Return their futures."""
    import dask

    run_task = remote.portable_call("worker_guard", "run_task", job, pickle.dumps(check))
    arguments = [{"task": pickle.dumps(task)} for task in tasks.values()]
    # A worker that fails the check directs its task to certain others. That must be only a
    # preference, or the task would wait for ever if those have left.
    with dask.annotate(allow_other_workers=True):
        return client.map(run_task, arguments, key=list(tasks))


def start_watchdog(client: Any, *, for_detached_job: bool = False) -> None:
    """Make sure that the scheduler watches for frozen workers, and warn if it cannot.

    Raises `UnsupportedDask` if the scheduler could not look after a detached job.
    """
    name = f"watchdog{remote.PACKAGE}"
    watchdog = remote.portable_plugin("watchdog", "Watchdog", name)
    with_time_limit(client.register_plugin, watchdog, name=name)
    problems = ask(client, dask_internals.get_metadata, [PROBLEMS, name], {})
    if for_detached_job and problems["detached"]:
        raise dask_internals.UnsupportedDask(problems["detached"])
    if problems["frozen"]:
        logger.warning(
            "warning: frozen workers cannot be detected with the scheduler's version of Dask (%s). "
            "Their tasks will wait until Dask ends them. Upgrading capsule-sweeps may help.",
            problems["frozen"],
        )


async def count_workers(connection: Any, job: str) -> tuple[int, dict[str, str]]:
    """Return the number of workers that take a job's tasks, and why each other one does not."""
    workers = await dask_internals.worker_states(connection)
    refused = await dask_internals.get_metadata(connection, [JOBS, job, "refused"], {})
    frozen = await dask_internals.get_metadata(connection, [FROZEN], {})
    unusable = unusable_workers(workers, refused, frozen)
    return len(workers) - len(unusable), unusable
