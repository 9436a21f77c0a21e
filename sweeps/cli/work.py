"""The commands that start, watch and stop work: run, submit, status, wait, cancel, reproduce."""

import os
import shlex
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import TYPE_CHECKING, Annotated

import typer

import sweeps
from sweeps.cli.common import Address, Json, Quiet, Scheduler, StorePath, SweepFile, Workers, report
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
    if not opened.settings.measurements:
        grid = opened.plan().grid
        is_spectrum = opened.has("tumbling_rate") and {"omega", "frequency"} & set(grid.dims)
        has_mean_flow = np.any(grid.extreme_cells().get("shear_rate", 1))
        if is_spectrum and has_mean_flow and not opened.settings.tilted:
            rows.append([f"sweeps widths {path}", "measure the first resonance peak"])
        if may_leave_the_plane(opened):
            rows.append([f"sweeps explain {quote(file)}", "test whether the axis would tilt"])
        table = quote(PurePath(store).name.removesuffix(".zarr") + ".csv")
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
