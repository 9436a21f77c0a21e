"""Compute the grid cells of one chunk, and compare them with theory.

This is the whole work of a task, apart from reading and writing: nothing here knows of Dask or of
stores. The plan that these functions take has been cut down to the cells of the chunk.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from capsule import PhysicalRun, Status
from capsule.status import FAILURES
from sweeps.measures import Measure, measure_of
from sweeps.measures.base import blanks
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays

# The statuses of the grid cells that a run computes, or tries again.
UNFINISHED = (Status.PENDING, *FAILURES)
_MAX_MESSAGES = 20  # that are kept of one chunk

ErrorHandler = Callable[[Exception], None]


@dataclass
class ChunkResults:
    """The variables of one chunk, and the messages of the exceptions that its cells raised."""

    arrays: Arrays
    errors: list[str] = field(default_factory=list)


def _compute(
    plan: Plan,
    measure: Measure,
    positions: np.ndarray,
    chunk: ChunkResults,
    on_error: ErrorHandler | None = None,
) -> None:
    """Compute the cells at `positions` of the flattened grid, and put their results into `chunk`.

    If that raises an exception, each half of the cells is tried alone, and so on. Thus only the
    cells that cause the exception get the status ERROR.
    """
    cells = plan.grid.cells(positions)
    try:
        runs = [plan.run(trial) for trial in measure.trials(cells)]
        # A search varies its parameter itself, so it needs only one run to start from.
        measure.compile_ahead(runs[0])
        results = measure.compute(runs[0], cells)
        scaled = [run.scaled() for run in runs if isinstance(run, PhysicalRun)]
    except Exception as error:
        if on_error:
            on_error(error)
        if positions.size > 1:
            for half in np.array_split(positions, 2):
                _compute(plan, measure, half, chunk)
            return
        chunk.arrays["status"].flat[positions] = Status.ERROR
        if len(chunk.errors) < _MAX_MESSAGES:
            varied = (name for name in cells if name not in plan.grid.fixed)
            where = ", ".join(f"{name} = {cells[name][0]:g}" for name in varied)
            chunk.errors.append(f"{where or 'the cell'}: {type(error).__name__}: {error}")
        return
    # A sweep in laboratory units also stores its dimensionless parameters. One that differs between
    # the two ends of the searched interval has no single value.
    for variable in measure.derived():
        first, last = scaled[0][variable.name], scaled[-1][variable.name]
        results[variable.name] = np.where(first == last, first, np.nan)
    linked = {variable.name for variable in measure.linked()}  # `compare_block` fills these in
    for variable in measure.results():
        if variable.name not in linked:
            chunk.arrays[variable.name].flat[positions] = results[variable.name]


def compare_block(plan: Plan, results: Arrays) -> Arrays:
    """The predictions and residuals of those cells of a chunk that are finished in `results`.

    A residual is the computed minus the predicted value. The parameters that the user gave as
    formulas (`measure.linked`) are returned too, for all cells, since they need no integration.
    """
    measure = measure_of(plan.settings)
    arrays = blanks(measure.comparison(), plan.grid.shape)  # to hold predictions and residuals
    if linked := measure.linked():
        cells = plan.grid.cells(np.arange(plan.grid.size))
        arrays |= {v.name: cells[v.name].reshape(plan.grid.shape) for v in linked}
    finished = np.flatnonzero(~np.isin(results["status"], UNFINISHED))
    if finished.size:
        cells = plan.grid.cells(finished)
        for name, values in measure.predict(plan.run(measure.trials(cells)[0]), cells).items():
            arrays[name].flat[finished] = values
    for variable in measure.compared():  # the results that the theory predicts
        arrays[variable.residual.name][...] = (
            results[variable.name] - arrays[variable.predicted.name]
        )
    return arrays


def evaluate(
    plan: Plan, known: Arrays | None = None, on_error: ErrorHandler | None = None
) -> ChunkResults:
    """Compute all variables of a chunk. Cells that are finished in `known` keep their results.

    `on_error` is called with the first exception, before the cells that caused it are sought. It
    may raise, to stop the work when every cell would fail.
    """
    measure = measure_of(plan.settings)
    chunk = ChunkResults(blanks(measure.results(), plan.grid.shape))
    for name, values in (known or {}).items():
        chunk.arrays[name][...] = values
    unfinished = np.flatnonzero(np.isin(chunk.arrays["status"], UNFINISHED))
    if unfinished.size:
        _compute(plan, measure, unfinished, chunk, on_error)
    chunk.arrays |= compare_block(plan, chunk.arrays)
    return chunk
