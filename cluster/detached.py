"""Leave tasks with a scheduler so that they outlive the client, and find them again later."""

import pickle
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from cluster import connection, remote
from cluster.connection import Task, WorkerCheck, ask, open_client, reporting_loss, with_time_limit
from cluster.errors import ClusterError
from cluster.remote import dask_internals
from cluster.remote.dask_internals import UNFINISHED_STATES
from cluster.remote.job_state import JOBS, TASK_PREFIX

_POLL_SECONDS = 0.02


@dataclass(frozen=True)
class Activity:
    """How much of a detached job is left on its scheduler, and which workers can work on it.

    Attributes
    ----------
    tasks : int
        The number of tasks that are waiting or running. It is 0 once the job has ended.
    workers : int
        The number of workers that take the job's tasks.
    refused : dict of str to str
        The address of each other worker, with the reason why it does not.
    found : bool
        False if the address refuses connections, or its scheduler does not know the job. The job
        has then gone with its scheduler, unless the address was that of a port forward.
    """

    tasks: int = 0
    workers: int = 0
    refused: dict[str, str] = field(default_factory=dict)
    found: bool = field(default=True, compare=False)


@dataclass(frozen=True)
class Ticket:
    """All that is needed to find a detached job on its scheduler, from any process.

    Parameters
    ----------
    address : str
        The address of the scheduler.
    name : str
        A name for the job, which no other job on the scheduler has.
    size : int
        The number of tasks, not counting the last one.
    label : str
        Any note of what the job is for. A sweep puts the path of its store here.
    """

    address: str
    name: str
    size: int
    label: str

    @property
    def task_keys(self) -> list[str]:
        """The Dask keys of the tasks, followed by the key that early releases gave the last one."""
        return [f"{TASK_PREFIX}{self.name}-{i}" for i in range(self.size)] + [f"finish-{self.name}"]

    def activity(self, security: Any = None) -> Activity | None:
        """Ask the scheduler how much of the job is left.

        Parameters
        ----------
        security : distributed.Security, optional
            TLS settings. By default they come from Dask's configuration.

        Returns
        -------
        Activity or None
            If the scheduler has gone, the job has no tasks. None means that the scheduler could
            not be asked, so the job may still be running.
        """
        from distributed.comm import get_address_host_port

        try:
            # Dask would keep trying a closed port until its timeout.
            place = get_address_host_port(self.address)
            socket.create_connection(place, connection.CONNECT_SECONDS).close()
        except ConnectionRefusedError:
            return Activity(found=False)
        except OSError:
            return None
        except (NotImplementedError, ValueError):
            pass  # The address is of a kind that has no port.
        try:
            return connection.ask_once(self.address, security, self._ask_for_activity)
        except connection.CONNECTION_ERRORS:
            return None

    async def _ask_for_activity(self, rpc: Any) -> Activity:
        states = await dask_internals.task_states(rpc, self.task_keys)
        # Until the last task has run, the job is open, and that counts as one task.
        job = await dask_internals.get_metadata(rpc, [JOBS, self.name], {})
        tasks = sum(state in UNFINISHED_STATES for state in states) + job.get("open", False)
        return Activity(tasks, *await connection.count_workers(rpc, self.name), bool(tasks or job))

    def cancel(self, security: Any = None) -> None:
        """Take the job's tasks off the scheduler. Those that have begun run to their end.

        Parameters
        ----------
        security : distributed.Security, optional
            TLS settings. By default they come from Dask's configuration.
        """
        from distributed import Future

        with open_client(self.address, security) as client, reporting_loss(client):
            with_time_limit(client.set_metadata, [JOBS, self.name, "open"], False)
            # Detached tasks belong to no client, so cancelling them takes force. The last task of
            # an early release goes first: it keeps the finished ones alive, and Dask cannot cancel
            # a task that is kept only in that way.
            for keys in (self.task_keys[-1:], self.task_keys[:-1]):
                with_time_limit(client.cancel, [Future(key, client) for key in keys], force=True)
            _wait_for_states(client, self.task_keys, UNFINISHED_STATES.isdisjoint)


def _wait_for_states(client: Any, keys: list[str], is_reached: Callable[[Any], bool]) -> None:
    """Wait until the list of the states of some tasks meets a condition."""
    deadline = time.monotonic() + connection.SILENT_SECONDS
    while not is_reached(ask(client, dask_internals.task_states, keys)):
        if time.monotonic() > deadline:
            raise ClusterError("the scheduler does not respond; see its log")
        time.sleep(_POLL_SECONDS)


def detach(
    client: Any,
    ticket: Ticket,
    tasks: Sequence[Task],
    last: Task,
    *,
    check: WorkerCheck,
    pulse: Callable[[int, dict[str, str]], bool] | None = None,
) -> None:
    """Hand tasks over to a scheduler, which runs them whether or not the client stays.

    Dask forgets how such tasks ended, so they must keep their own record of it.

    Parameters
    ----------
    client : distributed.Client
        The connection to the scheduler.
    ticket : Ticket
        Names the job. Its size must be the number of `tasks`.
    tasks : sequence of callable
        Picklable functions without arguments. A task may be run twice if its worker fails.
    last : callable
        A further task, which is run when none of the others is left.
    check : callable
        Decides which workers may take tasks, as in `survey`.
    pulse : callable, optional
        A heartbeat function. The scheduler calls it at once and then every three seconds, if it can
        import it, with the `workers` and `refused` of an `Activity`. If it returns False, the job
        is cancelled.
    """
    from distributed import fire_and_forget

    keys = ticket.task_keys[:-1]
    keyed = dict(zip(keys, tasks, strict=True))
    run_last = remote.portable_call(
        "worker_guard", "run_last_task", pickle.dumps(check), pickle.dumps(last)
    )
    name = f"supervisor-{ticket.name}"
    heartbeat = pulse and pickle.dumps(pulse)
    supervisor = remote.portable_plugin(
        "JobSupervisor", name, ticket.name, keys, run_last, heartbeat
    )
    with reporting_loss(client):
        connection.start_watchdog(client, for_detached_job=True)
        fire_and_forget(connection.submit_guarded(client, ticket.name, check, keyed))
        with_time_limit(client.set_metadata, [JOBS, ticket.name, "ticket"], asdict(ticket))
        # So far the tasks are only queued for sending, and would be lost if this process ended.
        # Messages keep their order, so the arrival of one more task proves that of the others.
        probe = client.submit(int, key=f"receipt-{ticket.name}")
        _wait_for_states(client, [probe.key], any)
        with_time_limit(client.register_plugin, supervisor, name=name)


def list_tickets(client: Any) -> list[Ticket]:
    """List the jobs that have been left with a scheduler, including those that have ended.

    Parameters
    ----------
    client : distributed.Client
        The connection to the scheduler.

    Returns
    -------
    list of Ticket
        The ticket of each job, oldest first.
    """
    with reporting_loss(client):
        jobs = with_time_limit(client.get_metadata, [JOBS], {})
    return [Ticket(**job["ticket"]) for job in jobs.values() if "ticket" in job]
