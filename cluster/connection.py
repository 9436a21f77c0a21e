"""Connect to a scheduler, find out which of its workers can be used, and explain any failure.

Each job has a check: a function that returns None on a suitable worker, and otherwise the reason,
such as a wrong version of a package. `survey` applies it to all present workers before a job
starts. Workers may join later, so `submit_guarded` has it applied again before every task. This
module is the client's side. The workers' and the scheduler's sides are in `cluster.remote`.
"""

import asyncio
import json
import logging
import pickle
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cluster import remote
from cluster.errors import ClusterError
from cluster.launch import temporary_cluster
from cluster.remote import dask_internals
from cluster.remote.dask_internals import UnsupportedDask, ask_as_client
from cluster.remote.job_state import FROZEN, JOBS, PROBLEMS, unusable_workers

CONNECT_SECONDS = 5
SILENT_SECONDS = 120  # the wait for an answer from a scheduler that may be busy with a large graph
CONNECTION_ERRORS = (OSError, RuntimeError, TypeError, ValueError)  # Dask raises any of these.
_CHOICES = "threads, processes, an address such as tcp://127.0.0.1:8786, or a scheduler file"

logger = logging.getLogger(__name__)

WorkerCheck = Callable[[], str | None]
Task = Callable[[], Any]

_FROZEN_SECONDS = 5  # A worker that does not answer in this time is not surveyed.
_CHECK_SECONDS = 60  # enough to import the libraries from a slow shared disk


def _address(scheduler: str | Path | None) -> str:
    """Return the address that a string, a scheduler file or (for None) Dask's settings name."""
    import dask

    if scheduler is None:
        named = (dask.config.get(key, None) for key in ("scheduler-address", "scheduler-file"))
        scheduler = next(filter(None, named), None)
        if scheduler is None:
            raise ClusterError(
                "no scheduler is named; give the address that `sweeps cluster` prints"
            )
    if Path(scheduler).is_file():
        try:
            return str(json.loads(Path(scheduler).read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            message = f"{scheduler} is not a Dask scheduler file; give {_CHOICES}"
            raise ClusterError(message) from None
    if ":" not in str(scheduler):
        raise ClusterError(f"unknown scheduler {str(scheduler)!r}; give {_CHOICES}")
    return str(scheduler)


def ask_once(address: str, security: Any, question: Callable[[Any], Awaitable[Any]]) -> Any:
    """Run `question(connection)` over a brief connection, which costs less than a client."""
    from distributed import Security, rpc

    async def call() -> Any:
        arguments = (security or Security()).get_connection_args("client")
        async with (
            asyncio.timeout(4 * CONNECT_SECONDS),
            rpc(address, connection_args=arguments, timeout=CONNECT_SECONDS) as connection,
        ):
            return await question(connection)

    # It needs a thread of its own, since a notebook already has an event loop running.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, call()).result()


def open_client(address: str, security: Any = None) -> Any:
    """Return a Dask client for the scheduler at an address, or raise `ClusterError`."""
    from distributed import Client

    try:
        # Ask first, because a client that fails to connect delays the exit and prints a traceback.
        ask_once(address, security, dask_internals.worker_threads)
        return Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
    except UnsupportedDask as error:
        raise ClusterError(str(error)) from None
    except CONNECTION_ERRORS as error:
        reason = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
        reason = "no certificate is set" if "ssl_context" in reason else reason
        hint = ", and the certificates in Dask's configuration" if "tls" in address else ""
        raise ClusterError(
            f"cannot reach a scheduler at {address} ({reason}); check that it runs, "
            f"check the address{hint}"
        ) from None


def ask(client: Any, question: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
    """Run `question(connection, *arguments)`, and raise `TimeoutError` if there is no answer."""
    return ask_as_client(client, question, *arguments, seconds=SILENT_SECONDS)


def with_time_limit(method: Any, *arguments: Any, **options: Any) -> Any:
    """Call a method of a Dask client, and raise `TimeoutError` if its scheduler stays silent.

    Called directly, such a method would wait for ever on a scheduler that has frozen.
    """
    # Within the client's event loop, the method returns something to await.
    return ask(method.__self__, lambda _: method(*arguments, **options))


def _scheduler_id(client: Any, seconds: float) -> str | None:
    """Return the identity of a client's scheduler, or None if it does not answer."""
    try:
        return ask_as_client(client, dask_internals.scheduler_id, seconds=seconds)
    except UnsupportedDask as error:
        raise ClusterError(str(error)) from None
    except Exception:
        return None


@contextmanager
def reporting_loss(client: Any) -> Iterator[None]:
    """Turn any exception into a `ClusterError` if the scheduler has gone or has been restarted.

    Dask reports that in many ways, which look like errors of a task. So after an exception the
    scheduler is asked whether it is still the same one.
    """
    lost = ClusterError("the connection to the scheduler was lost, or it was restarted")
    if (first_id := _scheduler_id(client, SILENT_SECONDS)) is None:
        raise lost
    try:
        yield
    except UnsupportedDask as error:
        raise ClusterError(str(error)) from None
    except (CancelledError, asyncio.CancelledError):
        raise lost from None  # Futures are cancelled on a loss, even if the client reconnects.
    except Exception:
        if _scheduler_id(client, 2 * CONNECT_SECONDS) == first_id:
            raise
        raise lost from None


@contextmanager
def connect(scheduler: Any = "threads", workers: int | None = None) -> Iterator[Any]:
    """Connect to a scheduler for the length of a `with` block.

    Only what is opened or started here is closed again at the end.

    Parameters
    ----------
    scheduler : str, path, distributed.Client, cluster object or None, default "threads"
        "threads" means this process, and "processes" starts local worker processes. Otherwise give
        an address, a scheduler file, a client or a cluster. None means the scheduler in Dask's
        configuration.
    workers : int, optional
        The number of threads or of processes. By default there is one for each core.

    Yields
    ------
    distributed.Client or None
        The client, or None for "threads".
    """
    if workers is not None and (workers < 1 or scheduler not in ("threads", "processes")):
        raise ClusterError("workers must be at least 1, and goes with threads or processes only")
    if scheduler == "threads":
        yield None
    elif scheduler == "processes":
        with temporary_cluster(workers) as local, connect(local) as client:
            yield client
    elif hasattr(scheduler, "submit"):
        yield scheduler
    else:
        address = getattr(scheduler, "scheduler_address", None) or _address(scheduler)
        with open_client(address, getattr(scheduler, "security", None)) as client:
            yield client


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
            await asyncio.wait_for(call(int), _FROZEN_SECONDS)
            # The check runs in a thread, since its imports would block the worker's event loop.
            answers = await asyncio.wait_for(call(asyncio.to_thread, run_check), _CHECK_SECONDS)
            return answers.get(worker)
        return None

    async def ask_all(connection: Any) -> dict[str, str]:
        workers = await asyncio.wait_for(dask_internals.worker_threads(connection), SILENT_SECONDS)
        reasons = await asyncio.gather(*map(check_one, workers))
        return {worker: reason for worker, reason in zip(workers, reasons, strict=True) if reason}

    with reporting_loss(client), needing_a_worker(client):
        return ask_as_client(client, ask_all, seconds=None)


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
    watchdog = remote.portable_plugin("Watchdog", name)
    with_time_limit(client.register_plugin, watchdog, name=name)
    problems = ask(client, dask_internals.get_metadata, [PROBLEMS, name], {})
    if for_detached_job and problems["detached"]:
        raise UnsupportedDask(problems["detached"])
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
