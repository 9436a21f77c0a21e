"""Turn what a user calls a scheduler into a Dask client."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cluster.errors import ClusterError
from cluster.launch import passing_cluster

CONNECT_SECONDS = 5
SILENT_SECONDS = 120  # a scheduler may be busy for long with a large graph
UNREACHABLE = (OSError, RuntimeError, TypeError, ValueError)  # what a failed connection raises
_CHOICES = "threads, processes, an address such as tcp://127.0.0.1:8786, or a scheduler file"


def _address(scheduler: str | Path | None) -> str:
    """The address that a string, a scheduler file or, for None, Dask's configuration names."""
    import dask

    if scheduler is None:
        named = (dask.config.get(key, None) for key in ("scheduler-address", "scheduler-file"))
        scheduler = next(filter(None, named), None)
        if scheduler is None:
            raise ClusterError(
                "no scheduler is named; give the address that `sweeps cluster` prints"
            )
    if Path(scheduler).is_file():
        try:
            return str(json.loads(Path(scheduler).read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            raise ClusterError(
                f"{scheduler} is not a Dask scheduler file; give {_CHOICES}"
            ) from None
    if ":" not in str(scheduler):
        raise ClusterError(f"unknown scheduler {str(scheduler)!r}; give {_CHOICES}")
    return str(scheduler)


def ask(address: str, security: Any, question: Callable[[Any], Awaitable[Any]]) -> Any:
    """Put a question to a scheduler over a connection of its own: a client costs more."""
    from distributed import Security, rpc

    async def call() -> Any:
        arguments = (security or Security()).get_connection_args("client")
        async with (
            asyncio.timeout(4 * CONNECT_SECONDS),
            rpc(address, connection_args=arguments, timeout=CONNECT_SECONDS) as scheduler,
        ):
            return await question(scheduler)

    # A thread of its own, since a notebook already has an event loop running.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, call()).result()


def open_client(address: str, security: Any = None) -> Any:
    from distributed import Client

    try:
        # A client that has failed to connect holds up the exit, and ends in a traceback.
        ask(address, security, lambda scheduler: scheduler.ncores())
        return Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
    except UNREACHABLE as error:
        reason = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
        reason = "no certificate is set" if "ssl_context" in reason else reason
        hint = ", and the certificates in Dask's configuration" if "tls" in address else ""
        raise ClusterError(
            f"cannot reach a scheduler at {address} ({reason}); check that it runs, "
            f"check the address{hint}"
        ) from None


def _identity(client: Any, seconds: float) -> str | None:
    """What tells a scheduler from a later one at its address, or None if it does not answer."""
    try:
        return client.sync(client.scheduler.identity, n_workers=0, callback_timeout=seconds)["id"]
    except Exception:
        return None


@contextmanager
def reporting_loss(client: Any) -> Iterator[None]:
    """Tell the many errors of a lost or restarted scheduler from those that a task has raised."""
    lost = ClusterError("the connection to the scheduler was lost")
    if (first := _identity(client, SILENT_SECONDS)) is None:
        raise lost
    try:
        yield
    except (CancelledError, asyncio.CancelledError):  # of futures, even if the client has got back
        raise lost from None
    except Exception:
        if _identity(client, 2 * CONNECT_SECONDS) == first:
            raise
        raise lost from None


@contextmanager
def connect(scheduler: Any = "threads", workers: int | None = None) -> Iterator[Any]:
    """A client for `scheduler`, or None for "threads". Only what is opened here is closed again.

    `scheduler` is "threads", "processes", an address, a scheduler file, a `Client`, a cluster
    object, or None for the one in Dask's configuration.
    """
    if workers is not None and (workers < 1 or scheduler not in ("threads", "processes")):
        raise ClusterError("workers must be at least 1, and goes with threads or processes only")
    if scheduler == "threads":
        yield None
    elif scheduler == "processes":
        with passing_cluster(workers) as local, connect(local) as client:
            yield client
    elif hasattr(scheduler, "submit"):
        yield scheduler
    elif hasattr(scheduler, "scheduler_address"):
        with open_client(scheduler.scheduler_address, scheduler.security) as client:
            yield client
    else:
        with open_client(_address(scheduler)) as client:
            yield client
