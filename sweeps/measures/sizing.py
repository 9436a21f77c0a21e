"""Estimate what the grid cells of a sweep cost, and choose the size of its chunks from that.

A chunk is the unit of work and of storage. Its size affects only the speed, never the results.
"""

import math
from numbers import Integral

import numpy as np

from capsule.motion.cost import estimate_steps, general_steps
from capsule.runs import Run
from sweeps.errors import SweepError
from sweeps.measures import measure_of
from sweeps.plan import limits
from sweeps.plan.grid import Chunks
from sweeps.plan.plan import SPECIMEN, Plan
from sweeps.variables import Arrays

# The work in a chunk. Each chunk costs some 30 ms in files and scheduling, and more in SIMD lanes
# that stand idle while its last grid cells are repeated. The lower bound keeps that share small
# (see `python -m benchmarks.overhead`). The upper bound limits what a crash can lose.
_MIN_CHUNK_SECONDS = 0.7
_MAX_CHUNK_SECONDS = 2.0
_WANTED_CHUNKS = 32  # enough to keep the cores of a laptop equally busy
_USUAL_MAX_CHUNKS = 8192  # so many tasks are submitted in seconds, and write about 10⁵ files
_USUAL_MAX_CELLS = 2**16  # keeps the memory of a task small, however cheap its cells are
_MIN_CELLS = 16  # fills the widest SIMD vectors of the integrator once
# A search integrates in rounds, and the SIMD lanes stand partly idle at the end of each. Its chunks
# therefore need more cells, as long as that leaves a few chunks to share among the cores.
_MIN_SEARCH_CELLS = 128
_MIN_CHUNKS = 4
# Only a tenth of the orbits of a long-time sweep run long, and those alone must fill the lanes.
_MIN_ENDLESS_CELLS = 512
_MAX_ENDLESS_CHUNK_SECONDS = 10.0


def _steps(run: Run, observables: tuple[str, ...]) -> np.ndarray:
    cells = run.cells()
    steps = estimate_steps(run, cells, observe=bool(observables))
    return steps + general_steps(run, cells) if "tilt_exponent" in observables else steps


def cell_steps(plan: Plan, cells: Arrays) -> np.ndarray:
    """The estimated steps of one integration of each cell; in a search, at its costlier end."""
    measure = measure_of(plan.settings)
    runs = [plan.run(trial) for trial in measure.trials(cells)]
    return np.max([_steps(run, measure.observables()) for run in runs], axis=0)


def cell_seconds(plan: Plan) -> float:
    """The estimated mean time of a grid cell on one core, with its predictions."""
    measure = measure_of(plan.settings)
    cells = plan.grid.typical_cells()
    run = plan.run(measure.trials(cells)[0])
    return float(measure.seconds(run, cell_steps(plan, cells)).mean())


def _default_chunk_cells(plan: Plan) -> int:
    """The number of cells in a chunk. It depends on the sweep alone, and not on the machine."""
    size = plan.grid.size
    per_cell = cell_seconds(plan)
    seconds = min(max(size * per_cell / _WANTED_CHUNKS, _MIN_CHUNK_SECONDS), _MAX_CHUNK_SECONDS)
    least = max(_MIN_CELLS, size / _USUAL_MAX_CHUNKS)
    measure = measure_of(plan.settings)
    if measure.searched():
        least = max(least, min(_MIN_SEARCH_CELLS, size / _MIN_CHUNKS))
    if measure.ENDLESS:
        affordable = _MAX_ENDLESS_CHUNK_SECONDS / per_cell
        least = max(least, min(_MIN_ENDLESS_CELLS, size / _MIN_CHUNKS, affordable))
    wanted = max(min(seconds / per_cell, _USUAL_MAX_CELLS), least)
    return min(math.ceil(wanted), limits.MAX_CHUNK_CELLS)


def choose_chunks(plan: Plan, cells: int | None = None) -> Chunks:
    """Divide the grid into chunks of at most `cells` grid cells, or of a size that suits it."""
    if cells is None:
        cells = _default_chunk_cells(plan)
    elif (
        not isinstance(cells, Integral)
        or not 1 <= min(cells, plan.grid.size) <= limits.MAX_CHUNK_CELLS
    ):
        raise SweepError(
            "the number of grid cells in a chunk must be a whole number from 1 to "
            f"{limits.MAX_CHUNK_CELLS:,}"
        )
    if SPECIMEN in plan.grid.dims:  # A task then needs the measurements of only one specimen.
        cells = min(cells, math.prod(plan.grid.shape[1:]))
    chunks = Chunks.of(plan.grid.shape, int(cells))
    if len(chunks) > limits.MAX_CHUNKS:
        raise SweepError(
            f"with {cells} grid cells in each, there would be {len(chunks):,} chunks, and the "
            f"limit is {limits.MAX_CHUNKS:,}; make them larger, or leave their size unset"
        )
    return chunks
