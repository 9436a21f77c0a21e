"""The plugins for Dask's scheduler: one watchdog, and a supervisor for each detached job."""

import asyncio
import logging
import pickle
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import SchedulerPlugin

from .dask_internals import SchedulerInternals
from .job_state import FROZEN, JOBS, PROBLEMS, TASK_PREFIX, unusable_workers

logger = logging.getLogger("distributed.scheduler")

_PATROL_SECONDS = 1
_SHARE_OF_TTL = 0.1
_MISSED_HEARTBEATS = 4  # A worker has always missed at least this many when it counts as frozen.
_MOST_MOVES = 3  # A task that itself makes every worker fall silent is left to run in the end.

_HEARTBEAT_SECONDS = 3
_FIRST_HEARTBEAT_SECONDS = 10  # the longest that a client waits for it
_POLL_SECONDS = 0.1
_LAST_TASK_SECONDS = 20  # A worker that takes longer is passed over for the next.
_RETRY_SECONDS = 2


class BackgroundPlugin(SchedulerPlugin):
    """A plugin whose coroutine `run` goes on until it returns or the scheduler closes."""

    async def start(self, scheduler: Any) -> None:
        """Start `run`. The scheduler calls this when the plugin is registered."""
        self.scheduler = scheduler
        self.internals = SchedulerInternals(scheduler)
        await self.prepare()
        self._running = asyncio.create_task(self.run())

    async def before_close(self) -> None:
        """Stop `run`."""
        self._running.cancel()

    async def prepare(self) -> None:
        """Do what must be done before the client that registers the plugin goes on."""

    async def run(self) -> None:
        """Do the plugin's work."""
        raise NotImplementedError


def _ours(keys: list[Any]) -> list[Any]:
    return [key for key in keys if str(key).startswith(TASK_PREFIX)]


class Watchdog(BackgroundPlugin):
    """Looks at the workers once a second, and gives the tasks of a frozen one to the others.

    A worker may freeze without dying, for instance when its machine is suspended. Dask waits for
    its setting `worker-ttl`, five minutes by default, and then ends the worker. The watchdog waits
    a tenth of that, and only pauses the worker: our tasks can safely be run twice, and the worker
    may hold other users' results. The worker is used again as soon as it sends a heartbeat. The
    tasks that wait on a worker which Dask has paused for lack of memory are moved after that time.

    If this version of Dask lacks a part that the watchdog needs, frozen workers are left to Dask.
    The watchdog records that in the scheduler's metadata, and each client warns of it.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._problems: dict[str, str] = {}
        self._frozen: dict[str, float] = {}  # with the time of each one's last heartbeat
        # Each worker's last heartbeat, and when we first saw it. That is taken from the monotonic
        # clock, so that a step of the system's clock does not make all workers look frozen.
        self._heard: dict[str, tuple[float, float]] = {}
        self._moves: Counter[Any] = Counter()

    async def prepare(self) -> None:
        """Record what this version of Dask lacks."""
        for_jobs = self.internals.missing_for_detached_jobs()
        self._problems["detached"] = ", ".join(for_jobs)
        self._problems["frozen"] = ", ".join(for_jobs + self.internals.missing_for_frozen_workers())
        self.restart(self.scheduler)

    def restart(self, scheduler: Any) -> None:
        """Enter the records in the metadata. Dask calls this when a restart has erased them."""
        scheduler.set_metadata([PROBLEMS, self.name], self._problems)
        if not self._problems["frozen"]:
            # The watchdogs of several versions of this package share one record.
            self._frozen = self.internals.metadata(FROZEN, default=self._frozen)
            scheduler.set_metadata([FROZEN], self._frozen)

    async def run(self) -> None:
        """Patrol, unless that is impossible. An unexpected error ends it, and is recorded."""
        if self._problems["frozen"] or not self.internals.worker_ttl():
            return
        try:
            while True:
                began = time.monotonic()
                await asyncio.sleep(_PATROL_SECONDS)
                self._note_heartbeats()
                # If the scheduler itself was held up, it still has heartbeats to read.
                if time.monotonic() - began < 2 * _PATROL_SECONDS:
                    self._relieve_silent_workers()
        except Exception as error:
            logger.exception("The watchdog of capsule-sweeps has stopped.")
            self._problems["frozen"] = f"{type(error).__name__}: {error}"
            for address in list(self._frozen):
                self._resume(address)

    def _resume(self, address: str) -> None:
        del self._frozen[address]
        self.internals.change_status(address, "paused", "running")

    def _note_heartbeats(self) -> None:
        """Note which workers have been heard from, and resume those among them that were frozen."""
        heartbeats = self.internals.last_heartbeats()
        now = time.monotonic()
        states = self.internals.workers()
        # A worker that Dask has paused still sends heartbeats, but is of no more use for that.
        unchanged = {
            a: heard
            for a, heard in self._heard.items()
            if heartbeats.get(a) == heard[0]
            or (states.get(a) == "paused" and a not in self._frozen)
        }
        self._heard = {address: (last, now) for address, last in heartbeats.items()} | unchanged
        for address, last in list(self._frozen.items()):
            if heartbeats.get(address) != last:
                self._resume(address)

    def _relieve_silent_workers(self) -> None:
        limit = max(
            _SHARE_OF_TTL * (self.internals.worker_ttl() or 0),
            _MISSED_HEARTBEATS * self.internals.heartbeat_interval(),
        )
        for address, (last, since) in self._heard.items():
            if time.monotonic() - since > limit:
                self._relieve(address, last)
        for key in [key for key in self._moves if not self.internals.is_unfinished(key)]:
            del self._moves[key]

    def _relieve(self, address: str, last_heartbeat: float) -> None:
        """Pause a worker that has tasks or results of ours, and have others run those tasks."""
        assigned = _ours(self.internals.assigned_tasks(address))
        assigned = [key for key in assigned if self._moves[key] < _MOST_MOVES]
        held = _ours(self.internals.held_results(address))
        if (assigned or held) and self.internals.change_status(address, "running", "paused"):
            self._frozen[address] = last_heartbeat
        for key in assigned:
            self._moves[key] += 1
            self.internals.reschedule(address, key)
        for key in held:
            self.internals.forget_result(address, key)


@dataclass(eq=False)
class JobSupervisor(BackgroundPlugin):
    """Sees one detached job to its end, although its client may be gone.

    While the job has tasks, the plugin calls the job's heartbeat function every few seconds. When
    none is left, it has a worker run the job's last task, marks the job as ended, and removes
    itself.

    The last task is not given to Dask as one that depends on all others. Dask would then keep their
    results for it, and run them again whenever a worker that holds some leaves.

    `last` runs the last task and raises an error on a worker that fails the job's check.
    `heartbeat` is a pickled function, which `detach` describes under the name `pulse`.
    """

    name: str
    job: str
    keys: list[str]
    last: Callable[[], None]
    heartbeat: bytes | None

    async def prepare(self) -> None:
        """Mark the job as open, and write a first heartbeat, since the client may leave at once."""
        self._set_open(True)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._beat(), _FIRST_HEARTBEAT_SECONDS)

    def restart(self, scheduler: object) -> None:
        """Mark the job as ended. Dask calls this when a restart has erased its tasks."""
        self._set_open(False)

    def _set_open(self, is_open: bool) -> None:
        self.scheduler.set_metadata([JOBS, self.job, "open"], is_open)

    def _is_open(self) -> bool:
        return self.internals.metadata(JOBS, self.job, "open", default=False)

    def _unusable_workers(self) -> dict[str, str]:
        refused = self.internals.metadata(JOBS, self.job, "refused", default={})
        frozen = self.internals.metadata(FROZEN, default={})
        return unusable_workers(self.internals.workers(), refused, frozen)

    async def run(self) -> None:
        """Wait for the job's tasks and run the last one, unless the job is cancelled first."""
        beating = asyncio.create_task(self._keep_beating())
        left = list(self.keys)
        try:
            while self._is_open():
                while left and not self.internals.is_unfinished(left[-1]):
                    left.pop()
                if not left and await self._run_last_task():
                    break
                await asyncio.sleep(_POLL_SECONDS if left else _RETRY_SECONDS)
            # This ends a cancelled job. Of any other, Dask may still hold tasks that had finished
            # before it heard that nobody waits for them, and they would keep a cluster alive.
            self.internals.drop_detached_tasks(self.keys)
        except Exception:
            logger.exception("The job %s has lost its supervisor.", self.job)
        finally:
            beating.cancel()
            self._set_open(False)
            self.scheduler.remove_plugin(self.name)

    async def _run_last_task(self) -> bool:
        """Offer the last task to one worker after another, and return whether one has run it."""
        unusable = self._unusable_workers()
        for address in sorted(self.internals.workers(), key=lambda worker: worker in unusable):
            with suppress(TimeoutError):
                call = self.internals.call_on_worker(address, self.last)
                if await asyncio.wait_for(call, _LAST_TASK_SECONDS):
                    return True
        return False

    async def _beat(self) -> None:
        """Call the heartbeat function, and close the job if that says so."""
        if (heartbeat := self.heartbeat) is None:
            return
        unusable = self._unusable_workers()
        workers = len(self.internals.workers()) - len(unusable)
        with suppress(Exception):  # The scheduler may lack the function's package, or its files.
            if not await asyncio.to_thread(lambda: pickle.loads(heartbeat)(workers, unusable)):
                self._set_open(False)

    async def _keep_beating(self) -> None:
        while True:
            await asyncio.sleep(_HEARTBEAT_SECONDS)
            await self._beat()
