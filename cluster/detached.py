"""Leave tasks with a scheduler, and find them again from another process."""

import socket
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from cluster.connection import CONNECT_SECONDS, UNREACHABLE, ask, open_client
from cluster.errors import ClusterError
from cluster.fitness import TOPIC, Check, Task, guarded, submit

_LIVE = {"waiting", "queued", "no-worker", "processing"}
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
        return [f"sweep-{self.name}-{i}" for i in range(self.size)] + [f"finish-{self.name}"]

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
        workers = await scheduler.ncores()
        refused = await scheduler.get_metadata(keys=[TOPIC, self.name, "refused"], default={})
        refused = {worker: reason for worker, reason in refused.items() if worker in workers}
        tasks = sum(state in _LIVE for state in states.values())
        return Activity(tasks, len(workers) - len(refused), refused)

    def cancel(self, security: Any = None) -> None:
        """Take the job's tasks off the scheduler. Those that have begun run to their end."""
        from distributed import Future

        with open_client(self.address, security) as client:
            # Detached tasks belong to no client, hence the force. The last one goes first: it keeps
            # finished tasks alive, and Dask cannot cancel a task that is kept only in that way.
            for keys in (self.task_keys[-1:], self.task_keys[:-1]):
                client.cancel([Future(key, client) for key in keys], force=True)
            _until(lambda: _LIVE.isdisjoint(_states(client, self.task_keys)))


def _states(client: Any, keys: list[str]) -> list[str | None]:
    return list(client.sync(client.scheduler.get_task_status, keys=keys).values())


def _until(condition: Any) -> None:
    deadline = time.monotonic() + _ACCEPT_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise ClusterError("the scheduler does not respond; see its log")
        time.sleep(0.02)


def detach(client: Any, ticket: Ticket, tasks: Sequence[Task], last: Task, *, check: Check) -> None:
    """Hand over tasks, and `last` to run once they all have. They outlive the client.

    Dask forgets how such tasks ended, so they must keep their own record.
    """
    from distributed import fire_and_forget

    function, keys = guarded(ticket.name, check), ticket.task_keys
    futures = submit(client, function, dict(zip(keys[:-1], tasks, strict=True)))
    futures += submit(client, function, {keys[-1]: last}, futures)
    fire_and_forget(futures)
    client.set_metadata([TOPIC, ticket.name, "ticket"], asdict(ticket))
    # The tasks are only queued for sending, and a client that died now would take them along.
    # Messages keep their order, so the arrival of one more task proves that of the others.
    receipt = client.submit(int, key=f"receipt-{ticket.name}")
    _until(lambda: any(_states(client, [receipt.key])))


def list_tickets(client: Any) -> list[Ticket]:
    """The jobs that have been left with a client's scheduler, oldest first."""
    jobs = client.get_metadata([TOPIC], {})
    return [Ticket(**job["ticket"]) for job in jobs.values() if "ticket" in job]
