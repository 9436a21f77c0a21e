"""Keep a number of SLURM jobs running, each with Dask workers in it.

The library dask-jobqueue writes and submits job scripts, but only once. The classes here extend it:
they ask `squeue` about jobs that have no worker, and replace those that have ended. That needs some
private methods of dask-jobqueue and of Dask's cluster classes. They are used in this module only,
and `_check_libraries` makes sure that they exist.
"""

import asyncio
import logging
import math
import os
import re
import shlex
import time
from typing import Any, NamedTuple

import dask
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Security, Status
from distributed.deploy.cluster import Cluster
from tornado.ioloop import PeriodicCallback

from cluster.errors import ClusterError
from cluster.remote.dask_internals import SchedulerInternals
from cluster.remote.job_state import JOBS

logger = logging.getLogger(__name__)


class _LeastAndMost(NamedTuple):
    least: float
    most: float


# A worker retires a tenth of the time limit early, within these bounds. That covers the time which
# the job took to start the worker, and a last task.
_MARGIN_SECONDS = _LeastAndMost(20, 300)
_SQUEUE_PAUSE_SECONDS = _LeastAndMost(2, 30)  # It grows while the same jobs are waiting.
# The pause before a failed job is replaced. It doubles with each failure.
_RETRY_SECONDS = _LeastAndMost(5, 600)
_MOST_ATTEMPTS = 12  # With those pauses, this takes about an hour.
_SQUEUE_TIMEOUT_SECONDS = 60
_CHECK_MILLISECONDS = 500
_USUAL_REASONS_TO_WAIT = {"None", "Priority", "Resources", "BeginTime"}


def lifetime(walltime: str | None) -> int | None:
    """Return the seconds after which a worker retires, or None if there is no time limit.

    SLURM writes a limit as min[:s], h:min:s or days-h[:min[:s]].
    """
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime))
    if not found:
        return None
    days = found[1]
    parts = [int(part) for part in found[2].split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    seconds = 86400 * int(days or 0) + sum(p * unit for p, unit in zip(parts, units, strict=False))
    seconds = 60 * math.ceil(seconds / 60)  # SLURM rounds up to whole minutes.
    margin = min(max(seconds / 10, _MARGIN_SECONDS.least), _MARGIN_SECONDS.most)
    return round(seconds - margin) if seconds else None


def _slurm_message(error: Exception) -> str:
    """Extract what a SLURM command has printed from dask-jobqueue's report of its failure."""
    lines = str(error).rpartition("stderr:\n")[2].splitlines()
    return "; ".join(line.rpartition("error: ")[2] for line in lines if line) or "no reason given"


def _check_libraries() -> None:
    """Raise `ClusterError` if a private method that this module overrides has gone."""
    needed = [(SLURMJob, "_call"), (SLURMJob, "_job_id_from_submit_output")]
    for kind, name in [*needed, (Cluster, "_update_worker_status")]:
        if not hasattr(kind, name):
            raise ClusterError(
                f"this version of dask-jobqueue or Dask has no {kind.__name__}.{name}, which "
                "capsule-sweeps needs; upgrade capsule-sweeps, or install an earlier version"
            )


class _JobSlot(SLURMJob):
    """A place in the queue, which is filled by one SLURM job after another."""

    def __init__(self, scheduler: str, *, security: Security | None, **options: Any) -> None:
        extra = []
        walltime = options.get("walltime") or dask.config.get("jobqueue.slurm.walltime", None)
        if seconds := lifetime(walltime):
            extra += ["--lifetime", f"{seconds}s"]
        if security is not None:
            # dask-jobqueue would leave the paths unquoted, and write "None" for a missing key.
            files = security.get_tls_config_for_role("worker")
            for name in filter(files.get, ("ca_file", "cert", "key")):
                extra += [f"--tls-{name.replace('_', '-')}", shlex.quote(files[name])]
        options["worker_extra_args"] = extra + options["worker_extra_args"]  # The last one wins.
        super().__init__(scheduler, **options)
        self._plain_cancel_command = self.cancel_command
        self.job_id: str | None = None  # None while the slot is empty
        self.slurm_cluster = ""  # where the job has gone, if not to the default cluster
        self.has_served = False  # whether a worker of the present job has joined the scheduler
        self.failures = 0  # how many jobs in a row have brought no worker
        self.last_failure = ""
        self.retry_at = 0.0

    def note_failure(self, reason: str) -> None:
        """Empty the slot after a job that brought no worker, and set the time of the next try."""
        pause = min(_RETRY_SECONDS.least * 2**self.failures, _RETRY_SECONDS.most)
        self.retry_at = time.monotonic() + pause
        self.job_id = None
        self.last_failure = reason
        self.failures += 1

    async def start(self) -> None:
        """Submit a job. If SLURM refuses it, the slot stays, to be tried again."""
        self.has_served = False
        try:
            await super().start()
        except (OSError, RuntimeError, ValueError) as error:
            self.note_failure(
                f"sbatch refused the job ({_slurm_message(error)}); check the job's options"
            )
            self.status = Status.running

    def _job_id_from_submit_output(self, out: str) -> str:
        # sbatch prints "Submitted batch job 7 on cluster NAME", or "7;NAME" with --parsable.
        found = re.search(r"(?:job \d+ on cluster |^\d+;)(\S+)", out, re.MULTILINE)
        self.slurm_cluster = found[1] if found else ""
        options = shlex.join(_cluster_options(self.slurm_cluster))
        self.cancel_command = f"{self._plain_cancel_command} {options}"
        return super()._job_id_from_submit_output(out)

    async def cancel_job(self) -> None:
        """Cancel the present job, if SLURM still has it."""
        await super().close()

    async def close(self) -> None:
        """Give the slot up."""
        await self.cancel_job()
        self.status = Status.closed

    @staticmethod
    async def _call(cmd: list[str], **options: Any) -> str:
        # Users set these variables to filter what squeue shows and what scancel cancels. A job that
        # is filtered out would seem to have ended, and would be left in the queue.
        hidden = ("SQUEUE_", "SCANCEL_")
        environment = {k: v for k, v in os.environ.items() if not k.startswith(hidden)}
        # In a session of its own, scancel is out of the reach of a hang-up or a second Ctrl-C.
        return await SLURMJob._call(cmd, start_new_session=True, env=environment, **options)


def _cluster_options(slurm_cluster: str) -> list[str]:
    """Return the options with which squeue and scancel address one of a site's clusters."""
    return [f"--clusters={slurm_cluster}"] if slurm_cluster else []


def _tls_settings() -> Security | None:
    """Return the TLS settings of Dask's configuration, or None if it does not require TLS."""
    security = Security()
    if not security.require_encryption:
        return None
    for role in ("scheduler", "worker", "client"):
        files = security.get_tls_config_for_role(role)
        if not (files["ca_file"] and files["cert"]):
            raise ClusterError(
                f"TLS is required, but the {role} has no certificate; set ca-file and "
                f"{role}.cert under distributed.comm.tls in Dask's configuration"
            )
    return security


class RenewingSlurmCluster(SLURMCluster):
    """A `SLURMCluster` that replaces jobs when they end, and takes TLS from Dask's configuration.

    `failure` is None, or says why the cluster has given up.
    """

    job_cls: Any = _JobSlot

    def __init__(self, **options: Any) -> None:
        _check_libraries()
        self.failure: str | None = None
        self._has_served = False
        self._warnings: set[str] = set()
        self._jobs_without_worker: set[str | None] = set()
        self._squeue_pause = 0.0
        self._next_squeue = 0.0
        super().__init__(security=_tls_settings(), **options)

    def launch(self, jobs: int) -> None:
        """Submit the first jobs. If SLURM takes none of them, close the cluster and say why."""
        try:
            self.scale(jobs=jobs)
            self.sync(self._begin)
        except BaseException:
            self.close()
            raise

    async def _begin(self) -> None:
        await self  # which submits the jobs
        refused = [slot for slot in self.workers.values() if slot.job_id is None]
        if refused and len(refused) == len(self.workers):
            raise ClusterError(refused[0].last_failure)
        for slot in refused:
            self._warn_once(slot.last_failure)
        self.periodic_callbacks["renew"] = PeriodicCallback(self._renew_jobs, _CHECK_MILLISECONDS)
        self.periodic_callbacks["renew"].start()

    def _update_worker_status(self, op: str, msg: Any) -> None:
        # Our base class would cancel the job of a worker that has left. By the time it does so, the
        # slot holds that job's replacement.
        Cluster._update_worker_status(self, op, msg)

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            logger.warning("warning: %s", message)

    def _has_work(self) -> bool:
        """Whether the scheduler has tasks, an open detached job, or a client that may submit."""
        internals = SchedulerInternals(self.scheduler)
        jobs = internals.metadata(JOBS, default={}).values()
        return internals.is_in_use() or any(job.get("open") for job in jobs)

    async def _renew_jobs(self) -> None:
        """Replace the jobs that have ended. Give up if that keeps failing, or if this code does."""
        try:
            async with self._lock:
                if self.status == Status.running and not self.failure:
                    await self._fill_empty_slots()
        except (AttributeError, TypeError) as error:
            self.failure = f"jobs cannot be replaced with this version of Dask ({error})"

    async def _fill_empty_slots(self) -> None:
        names = {str(worker["name"]) for worker in self.scheduler_info["workers"].values()}
        # The workers of the slot NAME are called NAME-0, NAME-1 and so on.
        names |= {name.rpartition("-")[0] for name in names}
        slots = list(self.workers.values())
        for slot in slots:
            if slot.name in names:
                self._has_served = slot.has_served = True
                slot.failures = 0
        await self._empty_ended_slots([s for s in slots if s.job_id and s.name not in names])
        empty = [slot for slot in slots if slot.job_id is None]
        # If no job has ever brought a worker, the options are wrong, and trying again is no use.
        attempts = _MOST_ATTEMPTS if self._has_served else 1
        if slots and empty == slots and all(slot.failures >= attempts for slot in slots):
            latest = max(slots, key=lambda slot: slot.retry_at)
            self.failure = f"no SLURM job is left: {latest.last_failure}"
            return
        for slot in empty:
            if slot.failures:
                self._warn_once(slot.last_failure)
            # An idle cluster lets its jobs run out, or it would use up the allocation for ever.
            if time.monotonic() > slot.retry_at and self._has_work():
                await slot.start()

    async def _empty_ended_slots(self, without_worker: list[_JobSlot]) -> None:
        """Among slots whose jobs have no worker, empty those whose jobs have left the queue."""
        if (numbers := {slot.job_id for slot in without_worker}) != self._jobs_without_worker:
            self._jobs_without_worker = numbers
            self._squeue_pause = _SQUEUE_PAUSE_SECONDS.least
            self._next_squeue = time.monotonic() + self._squeue_pause
        if not without_worker or time.monotonic() < self._next_squeue:
            return
        for slurm_cluster in dict.fromkeys(slot.slurm_cluster for slot in without_worker):
            slots = [slot for slot in without_worker if slot.slurm_cluster == slurm_cluster]
            queued = await self._queued_jobs(slurm_cluster, {str(slot.job_id) for slot in slots})
            for slot in slots:
                if slot.job_id not in queued:
                    await self._empty_slot(slot)
        self._squeue_pause = min(1.5 * self._squeue_pause, _SQUEUE_PAUSE_SECONDS.most)
        self._next_squeue = time.monotonic() + self._squeue_pause

    async def _empty_slot(self, slot: _JobSlot) -> None:
        await slot.cancel_job()  # Should squeue be hiding it after all, it is not left behind.
        if slot.has_served:
            slot.job_id = None
        else:
            slot.note_failure(
                f"job {slot.job_id} ended before a worker joined; see its log, and check that "
                f"compute nodes can reach {self.scheduler_address}"
            )

    async def _queued_jobs(self, slurm_cluster: str, numbers: set[str]) -> set[str]:
        """Return those of some jobs that SLURM still has. If squeue fails, all are taken to be."""
        command = ["squeue", "--all", "--noheader", "--format=%i %t %r"]  # --all: hidden partitions
        command += [f"--jobs={','.join(sorted(numbers))}", *_cluster_options(slurm_cluster)]
        try:
            rows = await asyncio.wait_for(_JobSlot._call(command), _SQUEUE_TIMEOUT_SECONDS)
        except (OSError, RuntimeError) as error:
            if "Invalid job id" in str(error):  # its answer for a single job that is long over
                return set()
            self._warn_once(f"jobs cannot be replaced while squeue fails ({_slurm_message(error)})")
            return numbers
        found = re.findall(r"^(\d+) (\S+) (.*)", rows, re.MULTILINE)
        for number, state, reason in found:
            if state == "PD" and reason not in _USUAL_REASONS_TO_WAIT:  # PD means pending.
                self._warn_once(f"SLURM holds job {number} back: {reason}")
        return {number for number, _, _ in found}
