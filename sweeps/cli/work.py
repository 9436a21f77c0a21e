"""Commands that start, watch and stop work."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

import sweeps
from sweeps.cli.common import Address, Json, Quiet, Scheduler, StorePath, SweepFile, Workers, report

Target = Annotated[
    str, typer.Option("--store", metavar="PATH", help="The Zarr store to create, resume or extend.")
]
ChunkCells = Annotated[int | None, typer.Option(help="Cells in a task.  [default: by their cost]")]
Recompute = Annotated[
    bool, typer.Option("--recompute", help="Compute again the cells that another build computed.")
]


@contextmanager
def _interruptible(message: str) -> Iterator[None]:
    """End at once on Ctrl-C, or when a batch system asks."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        print(f"\nInterrupted. {message}", file=sys.stderr, flush=True)
        sys.stdout.flush()
        # A normal exit would wait for threads that are deep in the kernel. Writes are atomic.
        os._exit(1)


_RESUME = "Finished cells are kept; the same command goes on from there."


def run(
    file: SweepFile,
    store: Target,
    scheduler: Scheduler = "threads",
    workers: Workers = None,
    chunk_cells: ChunkCells = None,
    quiet: Quiet = False,
    recompute: Recompute = False,
) -> None:
    """Compute a sweep into a store, and compare it with theory.

    Only cells that are missing, failed or damaged are computed.

    Example: sweeps run resonance.toml --store resonance.zarr
    """
    with _interruptible(_RESUME):
        from sweeps.analysis.against_theory import summarise
        from sweeps.service.running import execute
        from sweeps.store.store import Store

        status = execute(file, store, scheduler, workers, chunk_cells, not quiet, recompute)
        print(status)
        report(summarise(Store(store)), success=status.done == status.total)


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
    print(f"Submitted to {job.store}. Follow it with sweeps status, wait or cancel.")


def status(
    store: StorePath,
    as_json: Json = False,
    verify: Annotated[
        bool | None,
        typer.Option("--verify/--no-verify", help="Check every chunk.  [default: in small stores]"),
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
    timeout: Annotated[float | None, typer.Option(help="Give up after so many seconds.")] = None,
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
    output: Annotated[str, typer.Option("--output", "-o", help="A folder.")] = "reproduction",
    full: Annotated[bool, typer.Option("--full", help="Far finer grids, for a cluster.")] = False,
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
