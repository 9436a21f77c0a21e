"""Estimate what a sweep costs, and choose its chunks by that."""

import math
from numbers import Integral

import numpy as np

from capsule.motion.cost import estimate_steps
from sweeps.errors import SweepError
from sweeps.measures import measure_of
from sweeps.plan import limits
from sweeps.plan.grid import Chunks
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays

# A chunk costs some 30 ms in files and scheduling, and a crash loses the chunks under way.
_SHORTEST, _LONGEST = 0.3, 2.0  # seconds
_WANTED_CHUNKS = 32  # enough to keep a laptop's cores level
_USUAL_MAX_CHUNKS = 8192  # a graph that is submitted in seconds, and about 10⁵ files
_USUAL_MAX_CELLS = 2**16  # keeps the memory of a task small, however cheap its cells
_MIN_CELLS = 16  # one filling of the widest lanes
_MIN_SEARCHES = 128  # the lanes run dry at the end of each round of a search, so it needs more


def cell_steps(plan: Plan, cells: Arrays) -> np.ndarray:
    """The estimated steps of one integration of each cell, at the dearer end of a search."""
    runs = [plan.run(trial) for trial in measure_of(plan.settings).trials(cells)]
    observe = bool(plan.settings.observables)
    return np.max([estimate_steps(run, run.cells(), observe=observe) for run in runs], axis=0)


def cell_seconds(plan: Plan) -> float:
    """The mean time of a cell on one core, to a factor of about 3."""
    measure, cells = measure_of(plan.settings), plan.grid.typical_cells()
    run = plan.run(measure.trials(cells)[0])
    return float(measure.seconds(run, cell_steps(plan, cells)).mean())


def choose_chunks(plan: Plan, cells: int | None = None) -> Chunks:
    """Chunks of at most `cells` cells, or of a size that depends on the sweep alone."""
    size = plan.grid.size
    if cells is None:
        each = cell_seconds(plan)
        seconds = min(max(size * each / _WANTED_CHUNKS, _SHORTEST), _LONGEST)
        least = max(_MIN_CELLS, size / _USUAL_MAX_CHUNKS)
        if measure_of(plan.settings).searched():
            least = max(least, min(_MIN_SEARCHES, size / 4))
        wanted = max(min(seconds / each, _USUAL_MAX_CELLS), least)
        cells = min(math.ceil(wanted), limits.MAX_CHUNK_CELLS)
    elif not isinstance(cells, Integral) or not 1 <= min(cells, size) <= limits.MAX_CHUNK_CELLS:
        raise SweepError(
            f"cells a chunk must be a whole number from 1 to {limits.MAX_CHUNK_CELLS:,}"
        )
    chunks = Chunks.of(plan.grid.shape, int(cells))
    if len(chunks) > limits.MAX_CHUNKS:
        raise SweepError(
            f"{cells} cells a chunk make {len(chunks):,} chunks, and the limit is "
            f"{limits.MAX_CHUNKS:,}; make them larger, or leave the choice to the program"
        )
    return chunks
