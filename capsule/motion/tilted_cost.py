"""Estimate the work of a grid cell in the tilted kernel, before it is integrated.

The number of steps is modelled as a weighted sum of the things that limit an explicit method. The
estimate sizes the chunks of a sweep and orders the cells of a call. It has no effect on a result.
It is too high for an orbit that settles in steady flow, whose repetitions the kernel skips.

The tilted kernel is the compiled Runge–Kutta integrator for a capsule that may leave the shear
plane, and a grid cell is one set of parameters. λ is the shifted viscosity contrast. See
docs/out-of-plane.md.
"""

import numpy as np

from capsule._types import Floats
from capsule.runs import DEFAULT_TOLERANCE, Run

# The steps, over all passes, for each row of `step_terms`. `python -m benchmarks.tilted cost` fits
# these weights, and compares the resulting estimate with the clock.
STEP_WEIGHTS = np.array([86.73, 2.77, 0.81, 1.08, 1.84, 8.74])
_ORDER = 8  # of the method, by which the steps grow as the tolerance is tightened
# In the time of one step of the in-plane kernel: a step here, and the handling of a cell.
_STEP_COST = 0.8
_CELL_COST = 100.0
_OBSERVING_COST = 2.0  # how many times longer a cell takes with observables, about


def step_terms(run: Run, cells: np.ndarray) -> Floats:
    """The quantities that the steps of each cell grow with, as rows."""
    duration = cells["duration"]
    window = duration - cells["transient"]
    rotation = cells["gross_rotation"] * duration / window
    table_rows = 0 * duration
    if run.table is not None:
        table_rows = duration / run.table.span * (run.table.time.size - 1)
    harmonic_phase = np.abs(cells["phase_rate"]) * duration * len(run.waveform.amplitudes)
    # The flow and the shape memory also relax the capsule, at rates that limit a stable step. At
    # small λ these are much faster than the rotation.
    by_flow = rotation / cells["lam"]
    by_memory = np.abs(cells["elastic"]) * duration
    return np.array([1 + 0 * duration, rotation, by_flow, by_memory, harmonic_phase, table_rows])


def tilted_steps(run: Run, cells: np.ndarray, observe: bool = False) -> Floats:
    """The work of each of `run.cells()` over all passes, in steps of the in-plane kernel."""
    with np.errstate(all="ignore"):
        steps = (STEP_WEIGHTS[:, None] * step_terms(run, cells)).sum(axis=0)
        steps *= (DEFAULT_TOLERANCE / run.tolerance) ** (1 / _ORDER)
        work = (_CELL_COST + _STEP_COST * steps) * (_OBSERVING_COST if observe else 1)
    return np.nan_to_num(work, nan=np.inf, posinf=np.inf)
