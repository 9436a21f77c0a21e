"""Run tasks while the caller waits for their results."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count, islice
from queue import Empty, SimpleQueue
from typing import Any

from cluster import watchdog
from cluster.connection import SILENT_SECONDS, reporting_loss
from cluster.errors import ClusterError
from cluster.fitness import Check, Task, guarded, roster, submit

# Dask gives up on a task after a few workers have died while holding it, whether or not it was the
# cause. Ours seldom is, so it gets further chances.
_RESUBMISSIONS = 3
_TASKS_PER_THREAD = 4
_QUIET_SECONDS, _FETCH_SECONDS = 2, 10


def await_worker(client: Any, announce: Callable[[], None], meanwhile: Callable[[], None]) -> None:
    """Return once a client's scheduler has a worker, calling `announce` first if it has none."""
    with reporting_loss(client):
        if not _threads(client):
            announce()
        while not _threads(client):
            meanwhile()
            time.sleep(0.2)


def _threads(client: Any) -> int:
    return sum(client.nthreads(callback_timeout=SILENT_SECONDS).values())


def _fetch(client: Any, futures: list[Any], seconds: float) -> dict[str, Any] | None:
    """The results of finished futures, or None if their workers take too long to hand them over."""

    async def gather() -> dict[str, Any]:
        return await client.gather({future.key: future for future in futures}, errors="skip")

    try:
        return client.sync(gather, callback_timeout=seconds)
    except TimeoutError:
        return None


def run_tasks(
    client: Any,
    tasks: Iterable[Task],
    on_result: Callable[[Any], None],
    *,
    name: str,
    check: Check,
    threads: int | None = None,
    on_idle: Callable[[dict[str, str]], None] = lambda refused: None,
) -> None:
    """Run tasks on a client's workers or, without one, on threads.

    `on_result` is called in this thread as each finishes, and `on_idle`, with the workers that fail
    `check` or are frozen, when none has for a while. Any exception, a task's too, ends the run.
    """
    if client is None:
        _on_threads(tasks, on_result, threads)
        return
    from distributed import KilledWorker

    function, waiting, serial = guarded(name, check), iter(tasks), count()
    flying: dict[Any, tuple[Task, int]] = {}
    finished: SimpleQueue[Any] = SimpleQueue()

    def launch(batch: list[Task], attempt: int) -> None:
        if batch:
            keyed = {f"{watchdog.PREFIX}{name}-{next(serial)}": task for task in batch}
            for future, task in zip(submit(client, function, keyed), batch, strict=True):
                flying[future] = task, attempt
                future.add_done_callback(finished.put)

    def release() -> None:
        for future in flying:
            future.release()

    def settle(future: Any, results: dict[str, Any]) -> None:
        task, attempt = flying.pop(future)
        if future.status == "finished" and future.key in results:
            on_result(results[future.key])
        elif future.status not in ("error", "cancelled"):  # the result has gone with its worker
            launch([task], attempt)
        else:
            try:
                future.result()
            except KilledWorker:
                if attempt == _RESUBMISSIONS:
                    raise ClusterError("workers keep dying; see their logs") from None
                launch([task], attempt + 1)
        future.release()

    with reporting_loss(client), ExitStack() as stack:
        stack.callback(release)
        client.run_on_scheduler(watchdog.watch)
        patience = _FETCH_SECONDS
        # Tasks may carry data, so only a few more than the workers can take are in flight.
        while True:
            room = _TASKS_PER_THREAD * max(_threads(client), 1) - len(flying)
            launch(list(islice(waiting, max(room, 0))), 0)
            if not flying:
                return
            try:
                batch = [finished.get(timeout=_QUIET_SECONDS)]
            except Empty:
                on_idle(
                    client.sync(roster, name, client.scheduler, callback_timeout=SILENT_SECONDS)[1]
                )
                continue
            batch += [finished.get() for _ in range(finished.qsize())]
            # One call for all, since a round trip for each would hold up a large cluster.
            results = _fetch(client, [f for f in batch if f.status == "finished"], patience)
            patience = 2 * patience if results is None else _FETCH_SECONDS
            for future in batch:
                if results is None:
                    finished.put(future)
                else:
                    settle(future, results)


def _on_threads(
    tasks: Iterable[Task], on_result: Callable[[Any], None], threads: int | None
) -> None:
    from dask.callbacks import Callback
    from dask.system import CPU_COUNT
    from dask.threaded import get

    graph = {("sweep", i): (task,) for i, task in enumerate(tasks)}
    pool = ThreadPoolExecutor(threads or CPU_COUNT)
    report = Callback(posttask=lambda key, result, *_: on_result(result))
    try:
        get(graph, list(graph), pool=pool, callbacks=[report._callback])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
