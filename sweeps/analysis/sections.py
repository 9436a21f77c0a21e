"""Compute the Poincaré sections of many grid cells together, as for a bifurcation diagram.

A grid cell is one combination of a sweep's parameters, and its section is the state of its capsule
once in each period. The grid cells are divided into batches. The integrator advances those of one
batch side by side, and the batches are shared among threads. A grid cell that cannot be integrated
is left out with a warning, and does not stop the others.
"""

import os
import threading
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from queue import Empty, SimpleQueue

import numpy as np

from capsule.motion.paths import PoincareSections, joined
from sweeps.errors import RunError, SweepWarning
from sweeps.output.progress import progress_display
from sweeps.output.wording import plural

# A batch has enough grid cells to keep the integrator's SIMD lanes busy, unless that would take
# more than a few hundred megabytes.
_CELLS_IN_A_BATCH = 64
_TIMES_IN_A_BATCH = 10**6
_MAX_THREADS = 8
_WAIT_SECONDS = 0.1  # on Windows, Ctrl-C is noticed only between two waits

# Computes the sections of the grid cells with the given indices.
SectionMaker = Callable[[np.ndarray], PoincareSections]


def _despite_failures(
    make: SectionMaker, cells: np.ndarray, failures: list[str]
) -> PoincareSections:
    """Halve a batch until the grid cells that fail are alone, and note why they do."""
    try:
        return make(cells)
    except ArithmeticError as error:
        if cells.size == 1:
            failures.append(str(error))
            # Time, θ, φ and the tilt at no crossing, and unknown mean rates of θ and φ.
            return PoincareSections(np.empty((4, 1, 0)), np.full((2, 1), np.nan))
    return joined([_despite_failures(make, half, failures) for half in np.array_split(cells, 2)])


def _in_threads(
    make: SectionMaker, batches: list[np.ndarray]
) -> Generator[PoincareSections, None, None]:
    """Yield the sections of each batch in order. Closing this drops the batches not yet begun.

    Ctrl-C cannot stop an integration in another thread. These threads are therefore daemons, for
    which Python does not wait at its exit, as it would for those of a `ThreadPoolExecutor`.
    """
    if len(batches) == 1:
        yield make(batches[0])
        return
    futures: list[Future[PoincareSections]] = [Future() for _ in batches]
    waiting: SimpleQueue[int] = SimpleQueue()
    for index in range(len(batches)):
        waiting.put(index)

    def work() -> None:
        with suppress(Empty):
            while futures[index := waiting.get_nowait()].set_running_or_notify_cancel():
                try:
                    futures[index].set_result(make(batches[index]))
                except BaseException as error:
                    futures[index].set_exception(error)

    try:
        for _ in range(min(os.cpu_count() or 1, _MAX_THREADS)):
            threading.Thread(target=work, name="sweeps-sections", daemon=True).start()
        for future in futures:
            while not future.done():
                wait([future], _WAIT_SECONDS)
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def sections_in_batches(
    make: SectionMaker, count: int, times_per_cell: float, progress: bool
) -> PoincareSections:
    """Apply `make` to `count` grid cells, each of which is read at about `times_per_cell` times."""
    size = int(np.clip(_TIMES_IN_A_BATCH // max(times_per_cell, 1), 1, _CELLS_IN_A_BATCH))
    batches = np.array_split(np.arange(count), -(-count // size))
    failures: list[str] = []
    parts = []
    with (
        progress_display("orbits", count, 0, progress and len(batches) > 1) as show,
        closing(
            _in_threads(lambda cells: _despite_failures(make, cells, failures), batches)
        ) as results,
    ):
        for cells, part in zip(batches, results, strict=True):
            parts.append(part)
            show(int(cells[-1]) + 1)
    if len(failures) == count:
        which = "this grid cell has no" if count == 1 else "none of these grid cells has an"
        raise RunError(f"{which} orbit: {failures[0]}")
    if failures:
        message = f"left out {plural(len(failures), 'grid cell')} without an orbit: {failures[0]}"
        warnings.warn(message, SweepWarning, stacklevel=2)
    return joined(parts)
