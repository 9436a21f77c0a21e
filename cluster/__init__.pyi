from .attended import await_worker as await_worker, run_tasks as run_tasks
from .connection import connect as connect, survey as survey
from .detached import (
    Activity as Activity,
    Ticket as Ticket,
    detach as detach,
    list_tickets as list_tickets,
)
from .errors import ClusterError as ClusterError
from .launch import (
    is_loopback as is_loopback,
    local_cluster as local_cluster,
    slurm_cluster as slurm_cluster,
)
