"""Connect to what a user names as the scheduler, and report in plain words if that fails."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cluster.errors import ClusterError
from cluster.launch import temporary_cluster
from cluster.remote import dask_internals
from cluster.remote.dask_internals import UnsupportedDask

CONNECT_SECONDS = 5
SILENT_SECONDS = 120  # the wait for an answer from a scheduler that may be busy with a large graph
CONNECTION_ERRORS = (OSError, RuntimeError, TypeError, ValueError)  # Dask raises any of these.
_CHOICES = "threads, processes, an address such as tcp://127.0.0.1:8786, or a scheduler file"


def _address(scheduler: str | Path | None) -> str:
    """Return the address that a string, a scheduler file or (for None) Dask's settings name."""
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


def ask_once(address: str, security: Any, question: Callable[[Any], Awaitable[Any]]) -> Any:
    """Run `question(connection)` over a brief connection, which costs less than a client."""
    from distributed import Security, rpc

    async def call() -> Any:
        arguments = (security or Security()).get_connection_args("client")
        async with (
            asyncio.timeout(4 * CONNECT_SECONDS),
            rpc(address, connection_args=arguments, timeout=CONNECT_SECONDS) as connection,
        ):
            return await question(connection)

    # It needs a thread of its own, since a notebook already has an event loop running.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, call()).result()


def open_client(address: str, security: Any = None) -> Any:
    """Return a Dask client for the scheduler at an address, or raise `ClusterError`."""
    from distributed import Client

    try:
        # Ask first, because a client that fails to connect delays the exit and prints a traceback.
        ask_once(address, security, dask_internals.worker_threads)
        return Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
    except UnsupportedDask as error:
        raise ClusterError(str(error)) from None
    except CONNECTION_ERRORS as error:
        reason = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
        reason = "no certificate is set" if "ssl_context" in reason else reason
        hint = ", and the certificates in Dask's configuration" if "tls" in address else ""
        raise ClusterError(
            f"cannot reach a scheduler at {address} ({reason}); check that it runs, "
            f"check the address{hint}"
        ) from None


def ask(client: Any, question: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
    """Run `question(connection, *arguments)`, and raise `TimeoutError` if there is no answer."""
    return dask_internals.ask_as_client(client, question, *arguments, seconds=SILENT_SECONDS)


def with_time_limit(method: Any, *arguments: Any, **options: Any) -> Any:
    """Call a method of a Dask client, and raise `TimeoutError` if its scheduler stays silent.

    Called directly, such a method would wait for ever on a scheduler that has frozen.
    """
    # Within the client's event loop, the method returns something to await.
    return ask(method.__self__, lambda _: method(*arguments, **options))


def _scheduler_id(client: Any, seconds: float) -> str | None:
    """Return the identity of a client's scheduler, or None if it does not answer."""
    try:
        return dask_internals.ask_as_client(client, dask_internals.scheduler_id, seconds=seconds)
    except UnsupportedDask as error:
        raise ClusterError(str(error)) from None
    except Exception:
        return None


@contextmanager
def reporting_loss(client: Any) -> Iterator[None]:
    """Turn any exception into a `ClusterError` if the scheduler has gone or has been restarted.

    Dask reports that in many ways, which look like errors of a task. So after an exception the
    scheduler is asked whether it is still the same one.
    """
    lost = ClusterError("the connection to the scheduler was lost, or it was restarted")
    if (first_id := _scheduler_id(client, SILENT_SECONDS)) is None:
        raise lost
    try:
        yield
    except UnsupportedDask as error:
        raise ClusterError(str(error)) from None
    except (CancelledError, asyncio.CancelledError):
        raise lost from None  # Futures are cancelled on a loss, even if the client reconnects.
    except Exception:
        if _scheduler_id(client, 2 * CONNECT_SECONDS) == first_id:
            raise
        raise lost from None


@contextmanager
def connect(scheduler: Any = "threads", workers: int | None = None) -> Iterator[Any]:
    """Connect to a scheduler for the length of a `with` block.

    Only what is opened or started here is closed again at the end.

    Parameters
    ----------
    scheduler : str, path, distributed.Client, cluster object or None, default "threads"
        "threads" means this process, and "processes" starts local worker processes. Otherwise give
        an address, a scheduler file, a client or a cluster. None means the scheduler in Dask's
        configuration.
    workers : int, optional
        The number of threads or of processes. By default there is one for each core.

    Yields
    ------
    distributed.Client or None
        The client, or None for "threads".
    """
    if workers is not None and (workers < 1 or scheduler not in ("threads", "processes")):
        raise ClusterError("workers must be at least 1, and goes with threads or processes only")
    if scheduler == "threads":
        yield None
    elif scheduler == "processes":
        with temporary_cluster(workers) as local, connect(local) as client:
            yield client
    elif hasattr(scheduler, "submit"):
        yield scheduler
    elif hasattr(scheduler, "scheduler_address"):
        with open_client(scheduler.scheduler_address, scheduler.security) as client:
            yield client
    else:
        with open_client(_address(scheduler)) as client:
            yield client
