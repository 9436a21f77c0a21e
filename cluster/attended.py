"""Run tasks while the caller waits for their results."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count, islice
from queue import Empty, SimpleQueue
from typing import Any

from cluster.errors import ClusterError
from cluster.fitness import Check, Task, guarded, refusals, submit

# Dask gives up on a task after a few workers have died while holding it, whether or not it was the
# cause. Ours seldom is, so it gets further chances.
_RESUBMISSIONS = 3
_TASKS_PER_THREAD = 4
_QUIET_SECONDS, _SILENT_SECONDS = 2, 120


def await_worker(client: Any, announce: Callable[[], None], meanwhile: Callable[[], None]) -> None:
    """Return once a client's scheduler has a worker, calling `announce` first if it has none."""
    with _connection(client):
        if not client.nthreads():
            announce()
        while not client.nthreads():
            meanwhile()
            time.sleep(0.2)


@contextmanager
def _connection(client: Any) -> Iterator[None]:
    """Tell the many errors of a lost scheduler from those that a task has raised."""
    try:
        yield
    except Exception:
        if _answers(client):
            raise
        raise ClusterError("the connection to the scheduler was lost") from None


def _answers(client: Any) -> bool:
    try:
        client.nthreads(callback_timeout=_QUIET_SECONDS * 5)
    except Exception:
        return False
    return True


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

    `on_result` is called in this thread as each finishes, and `on_idle`, with the workers that have
    failed `check`, when none has for a while. Any exception, a task's too, ends the run.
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
            keyed = {f"sweep-{name}-{next(serial)}": task for task in batch}
            for future, task in zip(submit(client, function, keyed), batch, strict=True):
                flying[future] = task, attempt
                future.add_done_callback(finished.put)

    def release() -> None:
        for future in flying:
            future.release()

    with _connection(client), ExitStack() as stack:
        stack.callback(release)
        # Tasks may carry data, so only a few more than the workers can take are in flight.
        while True:
            threads = sum(client.nthreads(callback_timeout=_SILENT_SECONDS).values())
            room = _TASKS_PER_THREAD * max(threads, 1) - len(flying)
            launch(list(islice(waiting, max(room, 0))), 0)
            if not flying:
                return
            try:
                batch = [finished.get(timeout=_QUIET_SECONDS)]
            except Empty:
                on_idle(refusals(name, client))
                continue
            batch += [finished.get() for _ in range(finished.qsize())]
            # One call for all, since a round trip for each would hold up a large cluster.
            results = client.gather({f.key: f for f in batch if f.status == "finished"})
            for future in batch:
                task, attempt = flying.pop(future)
                try:
                    on_result(results[future.key] if future.key in results else future.result())
                except KilledWorker:
                    if attempt == _RESUBMISSIONS:
                        raise ClusterError("workers keep dying; see their logs") from None
                    launch([task], attempt + 1)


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
