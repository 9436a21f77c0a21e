"""The commands that start a Dask cluster and list the sweeps on one: cluster, jobs."""

import json
import signal
import threading
from pathlib import Path
from typing import Annotated, Any

import typer

import cluster as clusters
import sweeps
from sweeps.cli.common import Address, Json
from sweeps.errors import RunError, SweepError
from sweeps.output.progress import say


def _slurm(description: str) -> Any:
    """Declare an option that describes a SLURM job."""
    return typer.Option(help=f"With --slurm: {description}.")


def cluster(
    workers: Annotated[
        int | None, typer.Option(min=0, help="The number of workers.  [default: one per core]")
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The scheduler's port; 0 takes a free one.")
    ] = 0,
    dashboard_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The dashboard's port; 0 takes a free one.")
    ] = 0,
    scheduler_file: Annotated[
        Path | None, typer.Option(help="Write the scheduler's address to this file.")
    ] = None,
    slurm: Annotated[
        int | None, typer.Option(min=1, metavar="JOBS", help="Run the workers in SLURM jobs.")
    ] = None,
    cores: Annotated[int | None, _slurm("cores of a job")] = None,
    memory: Annotated[str | None, _slurm("memory of a job, such as 4GB")] = None,
    queue: Annotated[str | None, _slurm("the partition")] = None,
    account: Annotated[str | None, _slurm("the account")] = None,
    walltime: Annotated[str | None, _slurm("the time limit, such as 02:00:00")] = None,
) -> None:
    """Start a cluster, print its address, and serve until Ctrl-C.

    Whoever can reach a scheduler can run any code on it and on its workers.

    Example: sweeps cluster --workers 4 --port 8786
    """
    place: dict[str, Any] = {
        "host": host,
        "port": port,
        "dashboard_port": dashboard_port,
        "scheduler_file": scheduler_file,
    }
    batch: dict[str, Any] = {
        "cores": cores,
        "memory": memory,
        "queue": queue,
        "account": account,
        "walltime": walltime,
    }
    if (workers is not None) if slurm else any(batch.values()):
        raise SweepError(
            "--workers is for a local cluster, and the job options for --slurm; drop one"
        )
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    # A closed terminal must not leave jobs behind. Under nohup the cluster is meant to outlive it.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: stop.set())
    try:
        if slurm:
            started = clusters.slurm_cluster(jobs=slurm, **batch, **place)
        else:
            started = clusters.local_cluster(workers=workers, **place)
    except clusters.ClusterError as error:
        raise SweepError(str(error)) from None
    with started:
        print(started.scheduler_address, flush=True)
        say(f"Dashboard (needs bokeh): {started.dashboard_link}\nCtrl-C stops the cluster.")
        if clusters.is_loopback(host):
            if slurm:
                say("Only this machine can reach the scheduler; other nodes need --host.")
        elif not started.scheduler_address.startswith("tls://"):
            say(f"warning: whoever can reach {host} can run code as you, unless TLS is required")
        while not stop.wait(1):
            if slurm and started.failure:
                raise RunError(started.failure)


def jobs(scheduler: Address = None, as_json: Json = False) -> None:
    """List the sweeps submitted to a scheduler.

    Example: sweeps jobs --scheduler tcp://127.0.0.1:8786
    """
    found = [job.status(verify=False) for job in sweeps.jobs(scheduler)]
    if as_json:
        print(json.dumps([status.to_dict() for status in found], indent=1))
        return
    for status in found:
        print(
            f"{status.state:<12}{status.done / status.total:>5.0%}  {status.name}  {status.store}"
        )
    if not found:
        print("No sweeps have been submitted to this scheduler.")
