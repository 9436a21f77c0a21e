"""Estimate the time of a whole sweep, by timing a sample of its grid cells on this machine.

The cost model of `sizing` is quick and depends on the sweep alone, but it can be off several times:
it cannot foresee which grid cells are chaotic or slow to settle, and it knows only one processor.
So `explain` uses it only to decide how large a sample it can afford.

A grid cell is one combination of the sweep's parameter values. A plan is a sweep that has been
resolved to numbers.
"""

import time
from dataclasses import replace
from math import prod

from sweeps.measures import measure_of
from sweeps.measures.evaluation import evaluate
from sweeps.measures.sizing import cell_seconds, choose_chunks
from sweeps.plan.grid import Grid
from sweeps.plan.plan import Plan

# All these times are by the cost model. `python -m benchmarks.explain` tests the outcome.
_MIN_SWEEP_SECONDS = 0.5  # a shorter sweep takes less than starting the program does
_SAMPLE_SECONDS = 0.25  # the work in a sample, where the grid cells are cheap enough for that
_ENDLESS_SAMPLE_SECONDS = 1.0  # in infinite time, a few orbits take most of the work
_MAX_SAMPLE_SECONDS = 2.0  # no one should wait longer for an explanation
# The integrator advances several grid cells at once. With fewer, it would be much less efficient
# than it is in the real sweep.
_MIN_SAMPLE_CELLS = 48


def _sample(plan: Plan, count: int) -> Plan:
    """A plan of `count` grid cells from all over a sweep, along one dimension."""
    cells = plan.grid.typical_cells(count)
    varied = {name: cells[name] for columns in plan.grid.dims.values() for name in columns}
    return replace(plan, grid=Grid(plan.grid.fixed, {"sample": varied}))


def _cpu_seconds(plan: Plan) -> float:
    began = time.process_time()
    evaluate(plan)
    return time.process_time() - began


def sweep_seconds(plan: Plan) -> float:
    """The time that all grid cells take on one core, with their predictions.

    The cost model answers alone if the sweep is very short, or if a sample would take too long.
    """
    size = plan.grid.size
    modelled = cell_seconds(plan)
    budget = _ENDLESS_SAMPLE_SECONDS if measure_of(plan.settings).ENDLESS else _SAMPLE_SECONDS
    affordable = max(int(budget / modelled), _MIN_SAMPLE_CELLS)
    # No task is larger than a chunk, so a larger sample would run faster per cell than the sweep.
    count = min(affordable, prod(choose_chunks(plan).block))
    if size * modelled < _MIN_SWEEP_SECONDS or count * modelled > _MAX_SAMPLE_SECONDS:
        return size * modelled
    sample = _sample(plan, count)
    # The first pass may have to load or compile the kernels.
    return size * min(_cpu_seconds(sample), _cpu_seconds(sample)) / count
