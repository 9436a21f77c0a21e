"""A plugin for Dask's scheduler that looks after one detached job, whose client may be gone.

While the job has tasks, the plugin calls the job's heartbeat function every few seconds. When none
is left, it has a worker run the job's last task, marks the job as ended, and removes itself.

The last task is not given to Dask as one that depends on all others. Dask would then keep their
results for it, and run them again whenever a worker that holds some leaves.
"""

import asyncio
import pickle
from collections.abc import Callable
from contextlib import suppress

from .job_state import FROZEN, JOBS, unusable_workers
from .watchdog import BackgroundPlugin, logger

_HEARTBEAT_SECONDS = 3
_FIRST_HEARTBEAT_SECONDS = 10  # the longest that a client waits for it
_POLL_SECONDS = 0.1
_LAST_TASK_SECONDS = 20  # A worker that takes longer is passed over for the next.
_RETRY_SECONDS = 2


class JobSupervisor(BackgroundPlugin):
    """Sees one job to its end.

    `last` runs the last task and raises an error on a worker that fails the job's check.
    `heartbeat` is a pickled function, which `detach` describes under the name `pulse`.
    """

    def __init__(
        self,
        name: str,
        job: str,
        keys: list[str],
        last: Callable[[], None],
        heartbeat: bytes | None,
    ) -> None:
        self.name = name
        self._job = job
        self._keys = keys
        self._last = last
        self._heartbeat = heartbeat

    async def prepare(self) -> None:
        """Mark the job as open, and write a first heartbeat, since the client may leave at once."""
        self._set_open(True)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._beat(), _FIRST_HEARTBEAT_SECONDS)

    def restart(self, scheduler: object) -> None:
        """Mark the job as ended. Dask calls this when a restart has erased its tasks."""
        self._set_open(False)

    def _set_open(self, is_open: bool) -> None:
        self.scheduler.set_metadata([JOBS, self._job, "open"], is_open)

    def _is_open(self) -> bool:
        return self.internals.metadata(JOBS, self._job, "open", default=False)

    def _unusable_workers(self) -> dict[str, str]:
        refused = self.internals.metadata(JOBS, self._job, "refused", default={})
        frozen = self.internals.metadata(FROZEN, default={})
        return unusable_workers(self.internals.workers(), refused, frozen)

    async def run(self) -> None:
        """Wait for the job's tasks and run the last one, unless the job is cancelled first."""
        beating = asyncio.create_task(self._keep_beating())
        left = list(self._keys)
        try:
            while self._is_open():
                while left and not self.internals.is_unfinished(left[-1]):
                    left.pop()
                if not left and await self._run_last_task():
                    break
                await asyncio.sleep(_POLL_SECONDS if left else _RETRY_SECONDS)
            # This ends a cancelled job. Of any other, Dask may still hold tasks that had finished
            # before it heard that nobody waits for them, and they would keep a cluster alive.
            self.internals.drop_detached_tasks(self._keys)
        except Exception:
            logger.exception("The job %s has lost its supervisor.", self._job)
        finally:
            beating.cancel()
            self._set_open(False)
            self.scheduler.remove_plugin(self.name)

    async def _run_last_task(self) -> bool:
        """Offer the last task to one worker after another, and return whether one has run it."""
        unusable = self._unusable_workers()
        for address in sorted(self.internals.workers(), key=lambda worker: worker in unusable):
            with suppress(TimeoutError):
                call = self.internals.call_on_worker(address, self._last)
                if await asyncio.wait_for(call, _LAST_TASK_SECONDS):
                    return True
        return False

    async def _beat(self) -> None:
        """Call the heartbeat function, and close the job if that says so."""
        if (heartbeat := self._heartbeat) is None:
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
