"""Every use of Dask that goes beyond its documented interface.

Dask may change any of this without notice, so nothing here may fail silently. The requests check
the scheduler's replies, and raise `UnsupportedDask`. `SchedulerInternals` lists what a scheduler
lacks before it is used.
"""

import asyncio
import inspect
import pickle
import re
from collections.abc import Awaitable, Callable
from typing import Any

# The states of a task that has not finished yet.
UNFINISHED_STATES = {"waiting", "queued", "no-worker", "processing"}
_STIMULUS = "capsule-sweeps"  # by which our changes are known in the scheduler's log


class UnsupportedDask(RuntimeError):
    """The scheduler's version of Dask lacks something that this package relies on."""

    def __init__(self, missing: str) -> None:
        super().__init__(
            f"the scheduler's version of Dask has changed {missing}, which capsule-sweeps needs; "
            "upgrade capsule-sweeps, or install an earlier version of dask and distributed"
        )


# Requests to a scheduler. `connection` is a `distributed.rpc`, such as a client's or a worker's.


async def _request(connection: Any, operation: str, reply_type: type, **arguments: Any) -> Any:
    try:
        reply = await getattr(connection, operation)(**arguments)
    except TypeError as error:
        if not re.search(r"unexpected keyword argument|missing \d+ required", str(error)):
            raise  # Dask also raises this error when a TLS certificate is lacking.
        raise UnsupportedDask(f"the request {operation}") from error
    if not isinstance(reply, reply_type):  # A scheduler answers an unknown request with None.
        raise UnsupportedDask(f"the request {operation}")
    return reply


async def scheduler_id(connection: Any) -> str:
    """Return what tells a scheduler from a later one at the same address."""
    return (await _request(connection, "identity", dict, n_workers=0))["id"]


async def worker_threads(connection: Any) -> dict[str, int]:
    """Return the number of threads of each worker, by its address."""
    return await _request(connection, "ncores", dict)


async def worker_states(connection: Any) -> dict[str, str]:
    """Return the state of each worker, such as "running" or "paused", by its address."""
    workers = (await _request(connection, "identity", dict, n_workers=-1))["workers"]
    return {address: worker["status"] for address, worker in workers.items()}


async def task_states(connection: Any, keys: list[str]) -> list[str | None]:
    """Return the state of each task, or None for one that the scheduler does not know."""
    return list((await _request(connection, "get_task_status", dict, keys=keys)).values())


async def get_metadata(connection: Any, path: list[str], default: Any) -> Any:
    """Return an entry of the scheduler's metadata, which must have the type of `default`."""
    return await _request(connection, "get_metadata", type(default), keys=path, default=default)


async def set_metadata(connection: Any, path: list[str], value: Any) -> None:
    """Set an entry of the scheduler's metadata."""
    await connection.set_metadata(keys=path, value=value)


async def restrict_task(connection: Any, key: str, workers: list[str]) -> None:
    """Name the workers that a task should go to."""
    await connection.set_restrictions(worker={key: workers})


def ask_as_client(
    client: Any, question: Callable[..., Awaitable[Any]], *arguments: Any, seconds: float | None
) -> Any:
    """Run `question(connection, *arguments)` in a client's event loop, and wait for its result."""
    return client.sync(question, client.scheduler, *arguments, callback_timeout=seconds)


def ask_as_worker(worker: Any, question: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
    """Run `question(connection, *arguments)` in a worker's event loop, from one of its tasks."""
    call = question(worker.scheduler, *arguments)
    return asyncio.run_coroutine_threadsafe(call, worker.loop.asyncio_loop).result()  # type: ignore[arg-type]


# Inside the scheduler


def _missing_attributes(owner: Any, label: str, *names: str) -> list[str]:
    return [f"{label}.{name}" for name in names if not hasattr(owner, name)]


def _missing_calls(functions: dict[str, Any], expected: dict[str, str]) -> list[str]:
    """List the functions that are absent, or do not take the expected keyword arguments."""
    missing = []
    for name, keywords in expected.items():
        try:
            inspect.signature(functions[name]).bind(**dict.fromkeys(keywords.split()))
        except (KeyError, TypeError):
            missing.append(name)
    return missing


class SchedulerInternals:
    """The state of a scheduler, as a plugin that runs inside it reads and changes it."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def missing_for_detached_jobs(self) -> list[str]:
        """List what the scheduler lacks of the parts that the next five methods use."""
        import distributed.scheduler

        scheduler = self._scheduler
        expected = {
            "get_metadata": "keys default",
            "broadcast": "msg workers on_error",
            "client_releases_keys": "keys client",
        }
        return [
            *_missing_attributes(scheduler, "Scheduler", "tasks", "workers"),
            *_missing_attributes(distributed.scheduler.TaskState, "TaskState", "state"),
            *_missing_attributes(distributed.scheduler.WorkerState, "WorkerState", "status"),
            *_missing_calls({name: getattr(scheduler, name, None) for name in expected}, expected),
        ]

    def metadata(self, *path: str, default: Any) -> Any:
        """Return an entry of the scheduler's metadata. It is the object itself, and not a copy."""
        return self._scheduler.get_metadata(keys=list(path), default=default)

    def workers(self) -> dict[str, str]:
        """Return the state of each worker, such as "running" or "paused", by its address."""
        return {address: worker.status.name for address, worker in self._scheduler.workers.items()}

    def is_unfinished(self, key: str) -> bool:
        """Whether a task is waiting or running."""
        task = self._scheduler.tasks.get(key)
        return task is not None and task.state in UNFINISHED_STATES

    def drop_detached_tasks(self, keys: list[str]) -> None:
        """Cancel or forget tasks that were submitted with `fire_and_forget`."""
        self._scheduler.client_releases_keys(keys=keys, client="fire-and-forget")

    async def call_on_worker(self, address: str, function: Callable[[], None]) -> bool:
        """Call a function in a thread of a worker, and return whether it ended without an error."""
        parts = {"function": asyncio.to_thread, "args": (function,), "kwargs": {}}
        message = {"op": "run"} | {name: pickle.dumps(part) for name, part in parts.items()}
        replies = await self._scheduler.broadcast(msg=message, workers=[address], on_error="ignore")
        return address in replies and replies[address]["status"] == "OK"

    def missing_for_frozen_workers(self) -> list[str]:
        """List what the scheduler lacks of the parts that the remaining methods use."""
        import distributed.scheduler as module

        expected = {
            "worker-status-change": "status worker stimulus_id",
            "reschedule": "key worker stimulus_id",
            "release-worker-data": "key worker stimulus_id",
        }
        worker_state = ("last_seen", "processing", "has_what")
        return [
            *_missing_attributes(self._scheduler, "Scheduler", "worker_ttl"),
            *_missing_attributes(module, "distributed.scheduler", "heartbeat_interval"),
            *_missing_attributes(module.WorkerState, "WorkerState", *worker_state),
            *_missing_calls(getattr(self._scheduler, "stream_handlers", {}), expected),
        ]

    def worker_ttl(self) -> float | None:
        """Return the seconds of silence after which Dask ends a worker, if it ever does."""
        return self._scheduler.worker_ttl

    def heartbeat_interval(self) -> float:
        """Return the seconds between two heartbeats of a worker. They grow with the cluster."""
        from distributed.scheduler import heartbeat_interval

        return heartbeat_interval(len(self._scheduler.workers))

    def last_heartbeats(self) -> dict[str, float]:
        """Return the time of each worker's last heartbeat."""
        return {address: worker.last_seen for address, worker in self._scheduler.workers.items()}

    def assigned_tasks(self, address: str) -> list[Any]:
        """Return the keys of the tasks that a worker has been given and has not finished."""
        return [task.key for task in self._scheduler.workers[address].processing]

    def held_results(self, address: str) -> list[Any]:
        """Return the keys of the tasks whose results a worker holds."""
        return [task.key for task in self._scheduler.workers[address].has_what]

    def _report_for(self, address: str, message: str, **content: Any) -> None:
        """Give the scheduler a message as if it came from a worker."""
        self._scheduler.stream_handlers[message](worker=address, stimulus_id=_STIMULUS, **content)

    def change_status(self, address: str, old: str, new: str) -> bool:
        """Change a worker's status from "running" to "paused" or back. Return whether it did."""
        if self.workers().get(address) != old:
            return False
        self._report_for(address, "worker-status-change", status=new)
        if self.workers()[address] != new:
            raise UnsupportedDask("the message worker-status-change")
        return True

    def reschedule(self, address: str, key: Any) -> None:
        """Take a task away from a worker, so that it is given to another."""
        self._report_for(address, "reschedule", key=key)

    def forget_result(self, address: str, key: Any) -> None:
        """Forget that a worker holds the result of a task, so that the task is run again."""
        self._report_for(address, "release-worker-data", key=key)

    def is_in_use(self) -> bool:
        """Whether the scheduler has any task or any connected client."""
        return bool(self._scheduler.tasks or self._scheduler.client_comms)
