"""Where tasks run: threads, local processes, a Dask scheduler or a batch queue.

A task is a picklable callable without arguments. `run_tasks` runs some and waits; `detach` leaves
them with a scheduler, and a `Ticket` finds them again from any process.
"""

from cluster.attended import await_worker, run_tasks
from cluster.connection import connect
from cluster.detached import Activity, Ticket, detach, list_tickets
from cluster.errors import ClusterError
from cluster.fitness import survey
from cluster.launch import is_loopback, local_cluster, slurm_cluster

__all__ = [
    "Activity",
    "ClusterError",
    "Ticket",
    "await_worker",
    "connect",
    "detach",
    "is_loopback",
    "list_tickets",
    "local_cluster",
    "run_tasks",
    "slurm_cluster",
    "survey",
]
