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

Clients of earlier releases use the same names, so they must not change. `Client.restart` erases
all of it, and the plugins then enter again what still holds.
"""

from collections.abc import Collection

JOBS = "capsule-sweeps"
FROZEN = "capsule-sweeps-frozen"
PROBLEMS = "capsule-sweeps-problems"
TASK_PREFIX = "sweep-"  # begins the key of each of our tasks

_PAUSED = (
    "Dask has paused it for lack of memory; start workers with a higher --memory-limit, such as 1GB"
)


def unusable_workers(
    states: dict[str, str], refused: dict[str, str | None], frozen: Collection[str]
) -> dict[str, str]:
    """Return those of the present workers that take no tasks of a job, each with the reason.

    `states` are those that Dask gives the workers.
    """
    paused = {worker: _PAUSED for worker, state in states.items() if state == "paused"}
    reasons = refused | paused | dict.fromkeys(frozen, "it has stopped responding")
    return {worker: reason for worker, reason in reasons.items() if reason and worker in states}
