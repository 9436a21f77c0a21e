"""Compute a block of cells and compare it with theory. Nothing here knows of Dask or of stores."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from capsule import PhysicalRun, Status
from capsule.status import FAILURES
from sweeps.measures import Measure, measure_of
from sweeps.measures.base import blanks
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays

UNFINISHED = (Status.PENDING, *FAILURES)
_MAX_MESSAGES = 20

OnError = Callable[[Exception], None] | None


@dataclass
class Block:
    """The variables of one chunk, and the errors raised by its cells."""

    arrays: Arrays
    errors: list[str] = field(default_factory=list)


def _compute(
    plan: Plan, measure: Measure, flat: np.ndarray, block: Block, on_error: OnError = None
) -> None:
    """Fill in the cells at `flat`. If that raises, halve them until the culprits stand alone."""
    cells = plan.grid.cells(flat)
    try:
        runs = [plan.run(trial) for trial in measure.trials(cells)]
        results = measure.compute(runs[0], cells)
        scaled = [run.scaled() for run in runs if isinstance(run, PhysicalRun)]
    except Exception as error:
        if on_error:
            on_error(error)
        if flat.size > 1:
            for half in np.array_split(flat, 2):
                _compute(plan, measure, half, block)
            return
        block.arrays["status"].flat[flat] = Status.ERROR
        if len(block.errors) < _MAX_MESSAGES:
            where = ", ".join(
                f"{k} = {v[0]:g}" for k, v in cells.items() if k not in plan.grid.fixed
            )
            block.errors.append(f"{where or 'the cell'}: {type(error).__name__}: {error}")
        return
    for variable in measure.derived():
        # A scaled parameter that changes along a search has no one value.
        first, last = scaled[0][variable.name], scaled[-1][variable.name]
        results[variable.name] = np.where(first == last, first, np.nan)
    linked = {variable.name for variable in measure.linked()}
    for variable in measure.results():
        if variable.name not in linked:
            block.arrays[variable.name].flat[flat] = results[variable.name]


def compare_block(plan: Plan, results: Arrays) -> Arrays:
    """The predictions and residuals of the finished cells among `results`.

    The linked values of all cells come with them, as they too need no integration.
    """
    measure = measure_of(plan.settings)
    arrays = blanks(measure.comparison(), plan.grid.shape)
    if linked := measure.linked():
        cells = plan.grid.cells(np.arange(plan.grid.size))
        arrays |= {v.name: cells[v.name].reshape(plan.grid.shape) for v in linked}
    flat = np.flatnonzero(~np.isin(results["status"], UNFINISHED))
    if flat.size:
        cells = plan.grid.cells(flat)
        for name, values in measure.predict(plan.run(measure.trials(cells)[0]), cells).items():
            arrays[name].flat[flat] = values
    for variable in measure.compared():
        arrays[variable.residual.name][...] = (
            results[variable.name] - arrays[variable.predicted.name]
        )
    return arrays


def evaluate(plan: Plan, known: Arrays | None = None, on_error: OnError = None) -> Block:
    """All variables of a block. Cells that are finished in `known` are not computed again.

    `on_error` hears of an exception before its cells are sought, and may raise.
    """
    measure = measure_of(plan.settings)
    block = Block(blanks(measure.results(), plan.grid.shape))
    for name, values in (known or {}).items():
        block.arrays[name][...] = values
    flat = np.flatnonzero(np.isin(block.arrays["status"], UNFINISHED))
    if flat.size:
        _compute(plan, measure, flat, block, on_error)
    block.arrays |= compare_block(plan, block.arrays)
    return block
