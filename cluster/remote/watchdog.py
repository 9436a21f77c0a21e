"""A plugin for Dask's scheduler that gives the tasks of a frozen worker to other workers.

A worker may freeze without dying, for instance when its machine is suspended. Dask waits for its
setting `worker-ttl`, five minutes by default, and then ends the worker. The watchdog waits a tenth
of that, and only pauses the worker: our tasks can safely be run twice, and the worker may hold
other users' results. The worker is used again as soon as it sends a heartbeat.
The tasks that wait on a worker which Dask has paused for lack of memory are moved after that time.

If this version of Dask lacks a part that the watchdog needs, frozen workers are left to Dask. The
watchdog records that in the scheduler's metadata, and each client warns of it.
"""

import asyncio
import logging
import time
from collections import Counter
from typing import Any

from distributed import SchedulerPlugin

from .dask_internals import SchedulerInternals
from .job_state import FROZEN, PROBLEMS, TASK_PREFIX

logger = logging.getLogger("distributed.scheduler")

_PATROL_SECONDS = 1
_SHARE_OF_TTL = 0.1
_MISSED_HEARTBEATS = 4  # A worker has always missed at least this many when it counts as frozen.
_MOST_MOVES = 3  # A task that itself makes every worker fall silent is left to run in the end.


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
    """Looks at the workers' heartbeats once a second, for as long as the scheduler lives."""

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
