"""Leave tasks with a scheduler, and find them again from another process."""

import pickle
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from cluster import watchdog
from cluster.connection import CONNECT_SECONDS, UNREACHABLE, ask, open_client, reporting_loss
from cluster.errors import ClusterError
from cluster.fitness import Check, Task, guarded, if_fit, roster, submit
from cluster.watchdog import LIVE, PREFIX, TOPIC

_ACCEPT_SECONDS = 120


@dataclass(frozen=True)
class Activity:
    """What a scheduler has left of a job, and who could work on it."""

    tasks: int = 0
    workers: int = 0
    refused: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Ticket:
    """All it takes to find a detached job. `label` is the owner's note of what the job is for."""

    address: str
    name: str
    size: int
    label: str

    @property
    def task_keys(self) -> list[str]:
        """The keys of the tasks, and that under which release 0.1.0 left the last one."""
        return [f"{PREFIX}{self.name}-{i}" for i in range(self.size)] + [f"finish-{self.name}"]

    def activity(self, security: Any = None) -> Activity | None:
        """Ask the scheduler. One that is gone has no tasks; None means that it cannot be told."""
        from distributed.comm import get_address_host_port

        try:
            # Dask would keep trying a closed port until its time-out.
            socket.create_connection(get_address_host_port(self.address), CONNECT_SECONDS).close()
        except ConnectionRefusedError:
            return Activity()
        except OSError:
            return None
        except (NotImplementedError, ValueError):
            pass  # a transport without ports
        try:
            return ask(self.address, security, self._activity)
        except UNREACHABLE:
            return None

    async def _activity(self, scheduler: Any) -> Activity:
        states = await scheduler.get_task_status(keys=self.task_keys)
        is_open = await scheduler.get_metadata(keys=[TOPIC, self.name, "open"], default=False)
        tasks = sum(state in LIVE for state in states.values()) + is_open
        return Activity(tasks, *await roster(self.name, scheduler))

    def cancel(self, security: Any = None) -> None:
        """Take the job's tasks off the scheduler. Those that have begun run to their end."""
        from distributed import Future

        with open_client(self.address, security) as client, reporting_loss(client):
            client.set_metadata([TOPIC, self.name, "open"], False)
            # Detached tasks belong to no client, hence the force. A last task goes first: it keeps
            # finished tasks alive, and Dask cannot cancel a task that is kept only in that way.
            for keys in (self.task_keys[-1:], self.task_keys[:-1]):
                client.cancel([Future(key, client) for key in keys], force=True)
            _until(lambda: LIVE.isdisjoint(_states(client, self.task_keys)))


def _states(client: Any, keys: list[str]) -> list[str | None]:
    return list(client.sync(client.scheduler.get_task_status, keys=keys).values())


def _until(condition: Any) -> None:
    deadline = time.monotonic() + _ACCEPT_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise ClusterError("the scheduler does not respond; see its log")
        time.sleep(0.02)


def detach(
    client: Any,
    ticket: Ticket,
    tasks: Sequence[Task],
    last: Task,
    *,
    check: Check,
    pulse: Callable[[int, dict[str, str]], bool] | None = None,
) -> None:
    """Hand over tasks, and `last` to run once none is left. They outlive the client.

    Dask forgets how such tasks ended, so they must keep their own record. Meanwhile the scheduler
    calls `pulse` every few seconds, if it can import it, with the `workers` and `refused` of an
    `Activity`. The job is cancelled when that returns False.
    """
    from distributed import fire_and_forget

    function, keys = guarded(ticket.name, check), ticket.task_keys[:-1]
    with reporting_loss(client):
        fire_and_forget(submit(client, function, dict(zip(keys, tasks, strict=True))))
        client.set_metadata([TOPIC, ticket.name, "ticket"], asdict(ticket))
        # The tasks are only queued for sending, and a client that died now would take them along.
        # Messages keep their order, so the arrival of one more task proves that of the others.
        receipt = client.submit(int, key=f"receipt-{ticket.name}")
        _until(lambda: any(_states(client, [receipt.key])))
        client.run_on_scheduler(watchdog.watch)
        packed = pulse and pickle.dumps(pulse)
        client.run_on_scheduler(watchdog.keep, ticket.name, keys, if_fit(check, last), packed)


def list_tickets(client: Any) -> list[Ticket]:
    """The jobs that have been left with a client's scheduler, oldest first."""
    with reporting_loss(client):
        jobs = client.get_metadata([TOPIC], {})
    return [Ticket(**job["ticket"]) for job in jobs.values() if "ticket" in job]
