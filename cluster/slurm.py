"""Keep a number of SLURM jobs alive. dask-jobqueue only submits them, once."""

import logging
import math
import re
import shlex
import time
from typing import Any

import dask
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Security, Status
from distributed.deploy.cluster import Cluster
from tornado.ioloop import PeriodicCallback

from cluster.errors import ClusterError
from cluster.watchdog import has_work

logger = logging.getLogger(__name__)

_LONGEST_MARGIN = 300  # seconds before the time limit, for the start-up and a last chunk
_ASK_SECONDS = 2, 30  # the least and the greatest pause between two calls of squeue
_RETRY_SECONDS = 5, 600  # likewise between attempts to replace a job
_ATTEMPTS = 12  # about an hour of them
_USUAL_WAITS = {"None", "Priority", "Resources", "BeginTime"}


def lifetime(walltime: str | None) -> int | None:
    """The seconds after which a worker retires, or None where SLURM's notation names no limit."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime))
    if not found:
        return None
    days, parts = found[1], [int(part) for part in found[2].split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    seconds = 86400 * int(days or 0) + sum(p * unit for p, unit in zip(parts, units, strict=False))
    seconds = 60 * math.ceil(seconds / 60)  # as SLURM rounds
    return round(seconds - min(max(seconds / 10, 20), _LONGEST_MARGIN)) if seconds else None


def _complaint(error: Exception) -> str:
    """What a SLURM command has printed, out of dask-jobqueue's account of its failure."""
    lines = str(error).rpartition("stderr:\n")[2].splitlines()
    return "; ".join(line.rpartition("error: ")[2] for line in lines if line) or "no reason given"


class _Job(SLURMJob):
    """A place in the queue, which one SLURM job after another fills."""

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
        options["worker_extra_args"] = extra + options["worker_extra_args"]  # the user's prevail
        super().__init__(scheduler, **options)
        self.job_id: str | None = None
        self.has_served = False  # whether a worker of the present job has joined
        self.trouble = ""  # why the last job came to nothing
        self.failures, self.due = 0, 0.0

    def fail(self, trouble: str) -> None:
        shortest, longest = _RETRY_SECONDS
        self.due = time.monotonic() + min(shortest * 2**self.failures, longest)
        self.job_id, self.trouble, self.failures = None, trouble, self.failures + 1

    async def start(self) -> None:
        self.has_served = False
        try:
            await super().start()
        except (OSError, RuntimeError, ValueError) as error:
            self.fail(f"sbatch refused the job ({_complaint(error)}); check the job's options")
            self.status = Status.running  # the place stays, to be tried again

    async def close(self) -> None:
        await super().close()
        self.status = Status.closed

    @staticmethod
    async def _call(cmd: list[str], **options: Any) -> str:
        # In a session of its own, scancel is out of the reach of a hang-up or a second Ctrl-C.
        return await SLURMJob._call(cmd, start_new_session=True, **options)


class TendedCluster(SLURMCluster):
    """A `SLURMCluster` that takes TLS from Dask's configuration, and replaces jobs that end."""

    job_cls: Any = _Job

    def __init__(self, **options: Any) -> None:
        self.failure: str | None = None
        self._has_served = False
        self._told: set[str] = set()
        self._absent: set[str] = set()
        self._pause, self._next_question = 0.0, 0.0
        security = Security()
        if security.require_encryption:
            for role in ("scheduler", "worker", "client"):
                files = security.get_tls_config_for_role(role)
                if not (files["ca_file"] and files["cert"]):
                    raise ClusterError(
                        f"TLS is required, but the {role} has no certificate; set ca-file and "
                        f"{role}.cert under distributed.comm.tls in Dask's configuration"
                    )
        super().__init__(security=security if security.require_encryption else None, **options)

    def launch(self, jobs: int) -> None:
        """Submit the first jobs. If SLURM takes none, close and say why."""
        try:
            self.scale(jobs=jobs)
            self.sync(self._begin)
        except BaseException:
            self.close()
            raise

    async def _begin(self) -> None:
        await self
        refused = [job for job in self.workers.values() if job.job_id is None]
        if refused and len(refused) == len(self.workers):
            raise ClusterError(refused[0].trouble)
        for job in refused:
            self._tell(job.trouble)
        self.periodic_callbacks["tend"] = PeriodicCallback(self._tend, 500)
        self.periodic_callbacks["tend"].start()

    def _update_worker_status(self, op: str, msg: Any) -> None:
        # Our base would cancel the job of a worker that has left, by then its replacement.
        Cluster._update_worker_status(self, op, msg)

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            logger.warning("warning: %s", message)

    async def _tend(self) -> None:
        async with self._lock:
            if self.status != Status.running or self.failure:
                return
            names = {str(worker.name) for worker in self.scheduler.workers.values()}
            names |= {name.rpartition("-")[0] for name in names}  # a job's workers are numbered
            jobs = list(self.workers.values())
            for job in jobs:
                if job.name in names:
                    self._has_served, job.has_served, job.failures = True, True, 0
            await self._notice_ends([job for job in jobs if job.job_id and job.name not in names])
            vacant = [job for job in jobs if job.job_id is None]
            attempts = _ATTEMPTS if self._has_served else 1
            if jobs and vacant == jobs and all(job.failures >= attempts for job in jobs):
                self.failure = f"no SLURM job is left: {max(jobs, key=lambda j: j.due).trouble}"
                return
            for job in vacant:
                if job.failures:
                    self._tell(job.trouble)
                # An idle cluster would use up the allocation for ever.
                if time.monotonic() > job.due and has_work(self.scheduler):
                    await job.start()

    async def _notice_ends(self, absent: list[_Job]) -> None:
        """Of jobs without a worker, find those that have left the queue."""
        numbers, (shortest, longest) = {str(job.job_id) for job in absent}, _ASK_SECONDS
        if numbers != self._absent:
            self._absent, self._pause = numbers, shortest
            self._next_question = time.monotonic() + shortest
        if not absent or time.monotonic() < self._next_question:
            return
        queued = await self._queued(numbers)
        self._pause = min(1.5 * self._pause, longest)
        self._next_question = time.monotonic() + self._pause
        for job in absent:
            if job.job_id in queued:
                continue
            if job.has_served:
                job.job_id = None
            else:
                job.fail(
                    f"job {job.job_id} ended before a worker joined; see its log, and check that "
                    f"compute nodes can reach {self.scheduler_address}"
                )

    async def _queued(self, numbers: set[str]) -> set[str]:
        """Those of some jobs that SLURM still has, or may have."""
        options = ("--noheader", "--format=%i %t %r", f"--jobs={','.join(sorted(numbers))}")
        try:
            rows = await _Job._call(["squeue", *options])
        except (OSError, RuntimeError) as error:
            if "Invalid job id" in str(error):  # its answer for a single job that is long over
                return set()
            self._tell(f"jobs cannot be replaced while squeue fails ({_complaint(error)})")
            return numbers
        found = re.findall(r"^(\d+) (\S+) (.*)", rows, re.M)
        for number, state, reason in found:
            if state == "PD" and reason not in _USUAL_WAITS:
                self._tell(f"SLURM holds job {number} back: {reason}")
        return {number for number, _, _ in found}
