"""What runs inside the scheduler: it takes tasks from frozen workers, and sees a detached job out.

The functions are sent by value, as the scheduler need not have this package. So they use nothing
of it, and keep their state on the scheduler.
"""

import asyncio
import pickle
import sys
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

import cloudpickle

cloudpickle.register_pickle_by_value(sys.modules[__name__])

TOPIC = "capsule-sweeps"  # our corner of the scheduler's metadata
FROZEN = "capsule-sweeps-frozen"  # there too: the workers that have been set aside
PREFIX = "sweep-"  # of the keys of our tasks
LIVE = {"waiting", "queued", "no-worker", "processing"}
PULSE_SECONDS = 3

_MOVES = 3  # a task that itself silences each worker is left to run in the end
_ERRAND_SECONDS = 20


def _spawn(scheduler: Any, name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Start `work`, unless it is running under this name."""
    running = vars(scheduler).setdefault("_capsule_sweeps", {})
    if name not in running:
        running[name] = asyncio.create_task(work())
        running[name].add_done_callback(lambda _: running.pop(name))


def _serving(scheduler: Any) -> bool:
    return scheduler.status.name == "running"


def _ours(tasks: Any) -> list[Any]:
    return [task for task in tasks if str(task.key).startswith(PREFIX)]


async def watch(dask_scheduler: Any) -> None:
    """From now on, give our tasks to others when a worker falls silent.

    Dask waits for its `worker-ttl` and then ends the worker. We wait a tenth of that, and only
    pause it: our tasks can be run twice, and the worker may hold other people's results.
    """
    from distributed.scheduler import heartbeat_interval

    scheduler = dask_scheduler
    frozen = scheduler.task_metadata.setdefault(FROZEN, {})  # with the time of the last heartbeat

    def say(message: str, address: str, **content: Any) -> None:
        """Tell the scheduler what the worker would, if it could."""
        scheduler.stream_handlers[message](worker=address, stimulus_id=FROZEN, **content)

    def set_aside(worker: Any) -> None:
        begun, held = _ours(worker.processing), _ours(worker.has_what)
        begun = [task for task in begun if (task.metadata or {}).get(FROZEN, 0) < _MOVES]
        if (begun or held) and worker.status.name == "running":
            frozen[worker.address] = worker.last_seen
            say("worker-status-change", worker.address, status="paused")
        for task in begun:
            task.metadata = task.metadata or {}
            task.metadata[FROZEN] = task.metadata.get(FROZEN, 0) + 1
            say("reschedule", worker.address, key=task.key)
        for task in held:
            say("release-worker-data", worker.address, key=task.key)

    async def patrol() -> None:
        while _serving(scheduler) and scheduler.worker_ttl:
            began = time.monotonic()
            await asyncio.sleep(1)
            for address, seen in list(frozen.items()):
                worker = scheduler.workers.get(address)
                if worker is None or worker.last_seen != seen:
                    del frozen[address]
                    if worker is not None and worker.status.name == "paused":
                        say("worker-status-change", address, status="running")
            if time.monotonic() - began > 2:
                continue  # the scheduler itself was held up, and has heartbeats to read
            limit = max(scheduler.worker_ttl / 10, 4 * heartbeat_interval(len(scheduler.workers)))
            for worker in list(scheduler.workers.values()):
                if time.time() - worker.last_seen > limit:
                    set_aside(worker)

    _spawn(scheduler, FROZEN, patrol)


def unused(workers: Any, refused: dict[str, str | None], frozen: Any) -> dict[str, str]:
    """Those of the present workers that take no tasks of a job, with the reasons."""
    reasons = refused | dict.fromkeys(frozen, "it has stopped responding")
    return {worker: why for worker, why in reasons.items() if why and worker in workers}


def has_work(scheduler: Any) -> bool:
    """Whether a scheduler holds anything for a worker to do, or a client that may wait for one."""
    jobs = scheduler.task_metadata.get(TOPIC, {}).values()
    return bool(scheduler.tasks or scheduler.client_comms) or any(job.get("open") for job in jobs)


async def keep(
    name: str, keys: list[str], last: Callable[[], bool], pulse: bytes | None, dask_scheduler: Any
) -> None:
    """Have a worker call `last` once no task is left, and call the pickled `pulse` until then.

    `last` is no task that depends on the others: Dask would keep their results for it, and run them
    again whenever a worker leaves. It returns whether its worker was fit.
    """
    from distributed.protocol.pickle import dumps

    scheduler = dask_scheduler
    job = scheduler.task_metadata[TOPIC][name]
    job["open"] = True

    async def errand() -> bool:
        return await asyncio.to_thread(last)

    async def sent() -> bool:
        message = {"op": "run", "function": dumps(errand), "args": dumps(()), "kwargs": dumps({})}
        for address in sorted(scheduler.workers, key=lambda w: -scheduler.workers[w].last_seen):
            with suppress(Exception):
                call = scheduler.broadcast(msg=message, workers=[address], on_error="ignore")
                if (await asyncio.wait_for(call, _ERRAND_SECONDS))[address]["result"]:
                    return True
        return False

    async def see_out() -> None:
        left = list(keys)
        while _serving(scheduler) and job["open"]:
            while left and getattr(scheduler.tasks.get(left[-1]), "state", None) not in LIVE:
                left.pop()
            if not left and await sent():
                job["open"] = False
            await asyncio.sleep(0.1 if left else 1)

    async def beat(packed: bytes) -> None:
        def call(*arguments: Any) -> bool:
            return pickle.loads(packed)(*arguments)

        await asyncio.sleep(PULSE_SECONDS)
        while _serving(scheduler) and job["open"]:
            frozen = scheduler.task_metadata.get(FROZEN, {})
            idle = unused(scheduler.workers, job.get("refused", {}), frozen)
            with suppress(Exception):  # the package may be missing here, or the store out of reach
                if not await asyncio.to_thread(call, len(scheduler.workers) - len(idle), idle):
                    job["open"] = False
                    scheduler.client_releases_keys(keys=keys, client="fire-and-forget")
            await asyncio.sleep(PULSE_SECONDS)

    _spawn(scheduler, name, see_out)
    if pulse is not None:
        _spawn(scheduler, f"{name}-pulse", lambda: beat(pulse))
