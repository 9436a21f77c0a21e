"""What this package keeps in the metadata of a Dask scheduler, which any client or worker can read.

==========================  =================================================================
Path in the metadata        Content
==========================  =================================================================
JOBS, name, "ticket"        The `Ticket` of a detached job
JOBS, name, "open"          True until a detached job has ended or has been cancelled
JOBS, name, "refused"       For each worker, why it fails the job's check, or None
FROZEN                      The workers that have stopped responding
PROBLEMS, watchdog's name   What the watchdog cannot do with this version of Dask
==========================  =================================================================

Clients of earlier releases use the same names, so they must not change.
"""

from collections.abc import Collection

JOBS = "capsule-sweeps"
FROZEN = "capsule-sweeps-frozen"
PROBLEMS = "capsule-sweeps-problems"
TASK_PREFIX = "sweep-"  # begins the key of each of our tasks


def unusable_workers(
    workers: Collection[str], refused: dict[str, str | None], frozen: Collection[str]
) -> dict[str, str]:
    """Return those of the present workers that take no tasks of a job, each with the reason."""
    reasons = refused | dict.fromkeys(frozen, "it has stopped responding")
    return {worker: reason for worker, reason in reasons.items() if reason and worker in workers}
