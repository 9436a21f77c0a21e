"""Keep tasks away from workers that are not fit to run them.

A check is a picklable callable that returns None on a fit worker, and the reason otherwise. The
functions sent to workers are nested ones, which Dask pickles by value, and they unpickle the check
and the task themselves. So they run, and can say what is wrong, even where this package is missing.
"""

import pickle
from collections.abc import Callable
from typing import Any

Check = Callable[[], str | None]
Task = Callable[[], Any]

TOPIC = "capsule-sweeps"  # our corner of the scheduler's metadata


def _portable(check: Check) -> Check:
    packed = pickle.dumps(check)

    def verdict() -> str | None:
        try:
            return pickle.loads(packed)()
        except Exception as error:
            return f"it lacks a matching capsule-sweeps ({type(error).__name__}: {error})"

    return verdict


def survey(client: Any, check: Check) -> dict[str, str]:
    """The address of each present worker that fails the check, with the reason."""
    verdict = _portable(check)

    async def ask() -> str | None:
        import asyncio

        # The imports that a check sets off would hold up the worker's event loop.
        return await asyncio.to_thread(verdict)

    answers = client.run(ask, on_error="ignore")  # a worker may leave meanwhile
    return {worker: reason for worker, reason in answers.items() if reason}


def guarded(name: str, check: Check) -> Callable[..., Any]:
    """A function that runs a pickled task on a fit worker, and passes it on from any other."""
    verdict, refused = _portable(check), [TOPIC, name, "refused"]

    async def pass_on(worker: Any, key: str, reason: str) -> None:
        scheduler = worker.scheduler
        await scheduler.set_metadata(keys=[*refused, worker.address], value=reason)
        others = set(await scheduler.ncores()) - set(await scheduler.get_metadata(keys=refused))
        if others:
            await scheduler.set_restrictions(worker={key: sorted(others)})

    def run(task: bytes, *_after: Any) -> Any:
        reason = verdict()
        if reason is None:
            return pickle.loads(task)()
        import time

        from distributed import Reschedule, get_worker
        from distributed.utils import sync

        worker = get_worker()
        # Without the pause this worker, being always idle, would be handed the whole queue.
        time.sleep(1)
        sync(worker.loop, pass_on, worker, worker.get_current_task(), reason)
        raise Reschedule

    return run


def submit(client: Any, function: Callable[..., Any], tasks: dict[str, Task], *after: Any) -> Any:
    """Futures for tasks under their keys, run through a `guarded` function."""
    import dask

    # The restrictions set by `pass_on` must be loose, or a task would wait for ever on workers that
    # have since left.
    with dask.annotate(allow_other_workers=True):
        packed = [pickle.dumps(task) for task in tasks.values()]
        return client.map(function, packed, *([item] for item in after), key=list(tasks))


def refusals(name: str, client: Any) -> dict[str, str]:
    """The workers that have turned down tasks of the job `name`, with the reasons."""
    return client.get_metadata([TOPIC, name, "refused"], {})
