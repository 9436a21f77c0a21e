"""Keep tasks away from workers that are not fit to run them.

A check is a picklable callable that returns None on a fit worker, and the reason otherwise. The
functions sent to workers are nested ones, which Dask pickles by value, and they unpickle the check
and the task themselves. So they run, and can say what is wrong, even where this package is missing.
"""

import asyncio
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from cluster.connection import CONNECT_SECONDS, SILENT_SECONDS, reporting_loss
from cluster.watchdog import FROZEN, TOPIC, unused

Check = Callable[[], str | None]
Task = Callable[[], Any]

_CHECK_SECONDS = 60  # enough to import the libraries from a slow shared disk


def _portable(check: Check) -> Check:
    packed = pickle.dumps(check)

    def verdict() -> str | None:
        trouble = "it lacks a matching capsule-sweeps"
        try:
            unpacked = pickle.loads(packed)
            trouble = "its check failed"
            return unpacked()
        except Exception as error:
            return f"{trouble} ({type(error).__name__}: {error})"

    return verdict


def survey(client: Any, check: Check) -> dict[str, str]:
    """The address of each present worker that fails the check, with the reason.

    One that does not answer is passed over. It is checked when it takes a task.
    """
    verdict = _portable(check)

    async def answer() -> str | None:
        # The imports that a check sets off would hold up the worker's event loop.
        return await asyncio.to_thread(verdict)

    async def ask(worker: str) -> str | None:
        answers = {}
        with suppress(TimeoutError):
            # A frozen worker is told from one with a slow check by a question that takes no time.
            for question, seconds in ((int, CONNECT_SECONDS), (answer, _CHECK_SECONDS)):
                call = client.run(question, workers=[worker], on_error="ignore")
                answers = await asyncio.wait_for(call, seconds)
        return answers.get(worker)

    async def ask_all() -> dict[str, str]:
        workers = await asyncio.wait_for(client.scheduler.ncores(), SILENT_SECONDS)
        reasons = await asyncio.gather(*map(ask, workers))
        return {worker: reason for worker, reason in zip(workers, reasons, strict=True) if reason}

    with reporting_loss(client):
        return client.sync(ask_all)


def guarded(name: str, check: Check) -> Callable[[bytes], Any]:
    """A function that runs a pickled task on a fit worker, and passes it on from any other."""
    verdict, refused = _portable(check), [TOPIC, name, "refused"]

    async def report(worker: Any, reason: str | None) -> None:
        await worker.scheduler.set_metadata(keys=[*refused, worker.address], value=reason)

    async def pass_on(scheduler: Any, key: str) -> None:
        reasons = await scheduler.get_metadata(keys=refused)
        if others := [worker for worker in await scheduler.ncores() if not reasons.get(worker)]:
            await scheduler.set_restrictions(worker={key: others})

    def run(task: bytes) -> Any:
        import time

        from distributed import Reschedule, get_worker
        from distributed.utils import sync

        worker, reason = get_worker(), verdict()
        reported = vars(worker).setdefault("_capsule_sweeps", {})
        if name not in reported or reported[name] != reason:
            sync(worker.loop, report, worker, reason)
            reported[name] = reason
        if reason is None:
            return pickle.loads(task)()
        # Without the pause this worker, being always idle, would be handed the whole queue.
        time.sleep(1)
        sync(worker.loop, pass_on, worker.scheduler, worker.get_current_task())
        raise Reschedule

    return run


def if_fit(check: Check, task: Task) -> Callable[[], bool]:
    """A function that runs a task where the check passes, and returns whether it did."""
    verdict, packed = _portable(check), pickle.dumps(task)

    def run() -> bool:
        if fit := verdict() is None:
            with suppress(Exception):  # nobody is there to raise to, nor should it be run again
                pickle.loads(packed)()
        return fit

    return run


def submit(client: Any, function: Callable[[bytes], Any], tasks: dict[str, Task]) -> Any:
    """Futures for tasks under their keys, run through a `guarded` function."""
    import dask

    # The restrictions set by `pass_on` must be loose, or a task would wait for ever on workers that
    # have since left.
    with dask.annotate(allow_other_workers=True):
        packed = [pickle.dumps(task) for task in tasks.values()]
        return client.map(function, packed, key=list(tasks))


async def roster(name: str, scheduler: Any) -> tuple[int, dict[str, str]]:
    """The number of workers that take tasks of the job `name`, and why each other does not."""
    workers = await scheduler.ncores()
    refused = await scheduler.get_metadata(keys=[TOPIC, name, "refused"], default={})
    idle = unused(workers, refused, await scheduler.get_metadata(keys=[FROZEN], default={}))
    return len(workers) - len(idle), idle
