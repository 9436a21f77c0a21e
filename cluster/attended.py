"""Run tasks on threads or on a Dask cluster, while the caller waits and receives their results."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import chain, count, islice
from queue import Empty, SimpleQueue
from typing import Any

from cluster import connection
from cluster.connection import Task, WorkerCheck, ask, needing_a_worker, reporting_loss
from cluster.errors import ClusterError
from cluster.remote.dask_internals import ask_as_client, worker_threads
from cluster.remote.job_state import TASK_PREFIX

# Dask gives up on a task after a few workers have died while holding it, whether or not the task
# was the cause. Ours seldom are, so they get further chances.
_RESUBMISSIONS = 3
# Tasks may carry data, so only this many for each worker thread are submitted at a time.
_TASKS_PER_THREAD = 4
_POLL_SECONDS = 0.2
_IDLE_SECONDS = 2  # `on_idle` is called when no task has finished for this long.
_FETCH_SECONDS = 10  # the first wait for workers to hand over results; it doubles when it runs out


def _count_threads(client: Any) -> int:
    return sum(ask(client, worker_threads).values())


def await_worker(client: Any, announce: Callable[[], None], meanwhile: Callable[[], None]) -> None:
    """Wait until a scheduler has at least one worker. An adaptive cluster is made to start one.

    Parameters
    ----------
    client : distributed.Client
        The connection to the scheduler.
    announce : callable
        Is called once, without arguments, if there is no worker yet.
    meanwhile : callable
        Is called several times a second during the wait. It may raise an exception to end it.
    """
    with reporting_loss(client), needing_a_worker(client):
        if not _count_threads(client):
            announce()
        while not _count_threads(client):
            meanwhile()
            time.sleep(_POLL_SECONDS)


def run_tasks(
    client: Any,
    tasks: Iterable[Task],
    on_result: Callable[[Any], None],
    *,
    name: str,
    check: WorkerCheck,
    threads: int | None = None,
    on_idle: Callable[[dict[str, str]], None] = lambda refused: None,
) -> None:
    """Run tasks, and return when all have finished. Any exception, also a task's, ends the run.

    Parameters
    ----------
    client : distributed.Client or None
        The connection to a scheduler, or None to use threads of this process.
    tasks : iterable of callable
        Picklable functions without arguments. A task may be run twice if its worker fails.
    on_result : callable
        Is called in this thread with the result of each task, as the tasks finish.
    name : str
        A name for the job, which no other job on the scheduler has.
    check : callable
        Decides which workers may take tasks, as in `survey`. Threads are not checked.
    threads : int, optional
        The number of threads, if there is no client. By default there is one for each core.
    on_idle : callable, optional
        Is called when no task on the cluster has finished for two seconds. It is given the reason
        for each worker that fails the check, is paused or is frozen, by the worker's address.
    """
    if client is None:
        _run_on_threads(tasks, on_result, threads)
    else:
        with reporting_loss(client):
            connection.start_watchdog(client)
            _run_on_cluster(client, iter(tasks), on_result, name, check, on_idle)


def _run_on_threads(
    tasks: Iterable[Task], on_result: Callable[[Any], None], threads: int | None
) -> None:
    """Give each thread one task at a time, so that none is started after an exception."""
    waiting = iter(tasks)
    first = list(islice(waiting, 2))
    waiting = chain(first, waiting)
    if not threads and len(first) > 1:  # A single task does not need this slow import.
        from dask.system import CPU_COUNT  # It heeds the limits of containers and batch systems.

        threads = CPU_COUNT
    threads = threads or 1
    pool = ThreadPoolExecutor(threads)
    running: set[Future[Any]] = set()
    try:
        while running := running | set(map(pool.submit, islice(waiting, threads - len(running)))):
            # Without a timeout, Windows would not notice Ctrl-C during the wait.
            finished, running = wait(running, _POLL_SECONDS, FIRST_COMPLETED)
            for future in finished:
                on_result(future.result())
    finally:
        pool.shutdown(wait=False)


def _run_on_cluster(
    client: Any,
    waiting: Iterator[Task],
    on_result: Callable[[Any], None],
    name: str,
    check: WorkerCheck,
    on_idle: Callable[[dict[str, str]], None],
) -> None:
    """Keep the workers supplied with tasks, and report the results, until none is left."""
    from distributed import KilledWorker

    serial = count()
    pending: dict[Any, tuple[Task, int]] = {}  # each future's task, and its resubmissions
    finished = SimpleQueue[Any]()

    def submit(tasks: list[Task], resubmissions: int = 0) -> None:
        if keyed := {f"{TASK_PREFIX}{name}-{next(serial)}": task for task in tasks}:
            futures = connection.submit_guarded(client, name, check, keyed)
            for future, task in zip(futures, tasks, strict=True):
                pending[future] = (task, resubmissions)
                future.add_done_callback(finished.put)

    async def fetch(_: Any, futures: list[Any]) -> dict[str, Any]:
        """Get all results in one call, as a round trip for each would hold up a large cluster."""
        ready = {future.key: future for future in futures if future.status == "finished"}
        return await client.gather(ready, errors="skip")

    def conclude(future: Any, results: dict[str, Any]) -> None:
        """Report a task's result, raise its exception, or submit it again if its worker failed."""
        task, resubmissions = pending.pop(future)
        if future.status == "finished" and future.key in results:
            on_result(results[future.key])
        elif future.status not in ("error", "cancelled"):  # The result has gone with its worker.
            submit([task], resubmissions)
        else:
            try:
                future.result()
            except KilledWorker:
                if resubmissions == _RESUBMISSIONS:
                    raise ClusterError("workers keep dying; see their logs") from None
                submit([task], resubmissions + 1)
        future.release()

    seconds = _FETCH_SECONDS
    try:
        while True:
            room = _TASKS_PER_THREAD * max(_count_threads(client), 1) - len(pending)
            submit(list(islice(waiting, max(room, 0))))
            if not pending:
                return
            try:
                batch = [finished.get(timeout=_IDLE_SECONDS)]
            except Empty:
                _, unusable = ask(client, connection.count_workers, name)
                on_idle(unusable)
                continue
            batch += [finished.get() for _ in range(finished.qsize())]
            try:
                results = ask_as_client(client, fetch, batch, seconds=seconds)
            except TimeoutError:  # A worker is too slow to answer, so these are fetched later.
                seconds *= 2
                for future in batch:
                    finished.put(future)
                continue
            seconds = _FETCH_SECONDS
            for future in batch:
                conclude(future, results)
    finally:
        for future in pending:  # The scheduler may drop the tasks that are left.
            future.release()
