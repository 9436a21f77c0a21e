"""The commands that start, watch and stop work, and the cluster that it may run on.

They are run, submit, status, wait, cancel, reproduce, cluster and jobs.
"""

import json
import os
import shlex
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cluster as clusters
import sweeps
from sweeps.cli.common import Address, Json, Quiet, Scheduler, StorePath, SweepFile, Workers, report
from sweeps.errors import RunError, SweepError
from sweeps.output.progress import say
from sweeps.output.wording import text_table

if TYPE_CHECKING:
    from sweeps.store.store import Store

Target = Annotated[
    str, typer.Option("--store", metavar="PATH", help="The Zarr store to create, resume or extend.")
]
ChunkCells = Annotated[
    int | None,
    typer.Option(help="The number of grid cells in a task.  [default: chosen by their cost]"),
]
Recompute = Annotated[
    bool,
    typer.Option(
        "--recompute",
        help="Compute again the grid cells that another build of this package computed.",
    ),
]


@contextmanager
def _interruptible(message: str) -> Iterator[None]:
    """End the process at once on Ctrl-C, or when a batch system sends SIGTERM."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        say(f"\nInterrupted. {message}")
        # A normal exit would wait for threads that are deep in the kernel. Writes are atomic.
        os._exit(1)


_RESUME = "The finished grid cells are kept. Repeat the command to compute the rest."


def _next_commands(opened: "Store", file: str, store: str) -> str:
    """Suggest what to do with the results of a run."""
    import numpy as np

    from sweeps.analysis.summary import may_leave_the_plane

    quote = shlex.quote if os.name == "posix" else lambda word: subprocess.list2cmdline([word])
    path = quote(store)
    rows = [[f"sweeps plot {path}", "draw the results"]]
    table = quote(PurePath(store).name.removesuffix(".zarr") + ".csv")
    if opened.settings.measurements:
        rows.append([f"sweeps export {path} {table} --fit --units", "write the fit as a table"])
    else:
        grid = opened.plan().grid
        is_spectrum = opened.has("tumbling_rate") and {"omega", "frequency"} & set(grid.dims)
        has_mean_flow = np.any(grid.extreme_cells().get("shear_rate", 1))
        if is_spectrum and has_mean_flow and opened.settings.physics.TWO_ANGLES:
            rows.append([f"sweeps widths {path}", "measure the first resonance peak"])
        if may_leave_the_plane(opened):
            rows.append([f"sweeps explain {quote(file)}", "test whether the axis would tilt"])
        rows.append([f"sweeps export {path} {table} --units", "write them as a table"])
    lines = text_table([[f"  {command}", f"# {purpose}"] for command, purpose in rows])
    return "\n".join(["Next:", *lines])


def run(
    file: SweepFile,
    store: Target,
    scheduler: Scheduler = "threads",
    workers: Workers = None,
    chunk_cells: ChunkCells = None,
    quiet: Quiet = False,
    recompute: Recompute = False,
) -> None:
    """Compute a sweep into a store, and summarise what it found.

    Only grid cells that are missing, failed or damaged are computed.

    Example: sweeps run resonance.toml --store resonance.zarr
    """
    with _interruptible(_RESUME):
        from sweeps.analysis.summary import summarise_results
        from sweeps.service.running import execute
        from sweeps.store.store import Store

        status = execute(file, store, scheduler, workers, chunk_cells, not quiet, recompute)
        report(status)
        if status.done:
            opened = Store(store)
            answer = summarise_results(opened, progress=not quiet)
            report(f"\n{answer}\n\n{_next_commands(opened, file, store)}")
        if status.done < status.total:
            raise typer.Exit(1)


def submit(
    file: SweepFile,
    store: Target,
    scheduler: Address = None,
    chunk_cells: ChunkCells = None,
    recompute: Recompute = False,
) -> None:
    """Leave a sweep with a Dask scheduler, and return at once.

    Example: sweeps submit big.toml --store big.zarr --scheduler tcp://127.0.0.1:8786
    """
    job = sweeps.submit(
        file, store, scheduler=scheduler, chunk_cells=chunk_cells, recompute=recompute
    )
    report(f"Submitted to {job.store}. Follow it with sweeps status, wait or cancel.")


def status(
    store: StorePath,
    as_json: Json = False,
    verify: Annotated[
        bool | None,
        typer.Option(
            "--verify/--no-verify",
            help="Read every chunk to check it for damage.  [default: only in small stores]",
        ),
    ] = None,
) -> None:
    """Show progress, failures, and whether anything is at work.

    Exits with 0 only when every cell is done.

    Example: sweeps status big.zarr --json
    """
    found = sweeps.status(store, verify=verify)
    report(found, as_json, success=found.done == found.total)


def wait(
    store: StorePath,
    timeout: Annotated[
        float | None, typer.Option(help="Stop waiting after this many seconds.")
    ] = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Wait until nothing is working on a store.

    Example: sweeps wait big.zarr && sweeps plot big.zarr
    """
    with _interruptible("The sweep itself goes on; sweeps cancel stops it."):
        found = sweeps.wait(store, timeout=timeout, progress=not quiet)
    report(found, as_json, success=found.done == found.total)


def cancel(store: StorePath) -> None:
    """Stop the work on a store. Finished cells are kept.

    Example: sweeps cancel big.zarr
    """
    report(sweeps.cancel(store))


def reproduce(
    output: Annotated[
        str, typer.Option("--output", "-o", help="The folder for the figures.")
    ] = "reproduction",
    full: Annotated[
        bool, typer.Option("--full", help="Use far finer grids, which need a cluster.")
    ] = False,
    scheduler: Scheduler = "threads",
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Redraw the paper's figures, and check its claims.

    Example: sweeps reproduce --output paper
    """
    with _interruptible(_RESUME):
        from sweeps.reproduction.claims import table

        options = {"scheduler": scheduler, "workers": workers, "progress": not quiet}
        claims = sweeps.reproduce(output, full=full, **options)  # type: ignore[arg-type]
    report(f"{table(claims)}\nFigures are in {output}.", success=all(c.passed for c in claims))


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
    if slurm:
        started = clusters.slurm_cluster(jobs=slurm, **batch, **place)
    else:
        started = clusters.local_cluster(workers=workers, **place)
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
