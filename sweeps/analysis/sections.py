"""Compute the Poincaré sections of many grid cells together, as for a bifurcation diagram.

The grid cells are divided into batches. The integrator advances those of one batch side by side,
and the batches are shared among threads. A grid cell that cannot be integrated is left out with a
warning, and does not stop the others.
"""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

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
            return PoincareSections(np.empty((4, 1, 0)), np.full((2, 1), np.nan))
    return joined([_despite_failures(make, half, failures) for half in np.array_split(cells, 2)])


def sections_in_batches(
    make: SectionMaker, count: int, times_per_cell: float, progress: bool
) -> PoincareSections:
    """Apply `make` to `count` grid cells, each of which is read at about `times_per_cell` times."""
    size = int(np.clip(_TIMES_IN_A_BATCH // max(times_per_cell, 1), 1, _CELLS_IN_A_BATCH))
    batches = np.array_split(np.arange(count), -(-count // size))
    failures: list[str] = []
    parts = []
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS))
    # A single batch is computed in this thread, where Ctrl-C reaches it.
    apply = pool.map if batches[1:] else map
    try:
        with progress_display("orbits", count, 0, progress and len(batches) > 1) as show:
            results = apply(lambda cells: _despite_failures(make, cells, failures), batches)
            for cells, part in zip(batches, results, strict=True):
                parts.append(part)
                show(int(cells[-1]) + 1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    if len(failures) == count:
        which = "this grid cell has no" if count == 1 else "none of these grid cells has an"
        raise RunError(f"{which} orbit: {failures[0]}")
    if failures:
        message = f"left out {plural(len(failures), 'grid cell')} without an orbit: {failures[0]}"
        warnings.warn(message, SweepWarning, stacklevel=2)
    return joined(parts)
