"""The compiled entry: step all lanes together, and hand a free lane the next cell at once."""

import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import int64

from capsule._types import Floats
from capsule.integrator import control, lanes, observe, returns
from capsule.integrator.cache import cached, source_digest
from capsule.integrator.equations import Series, slopes
from capsule.integrator.records import OUTCOME, Shared
from capsule.integrator.simd import compiled, spread
from capsule.integrator.state import LANES, STATE

_CACHE_LINE = 64
_building = threading.Lock()


@compiled
def _step_until_halt(s: Any, series: Series, shared: Shared, busy: int) -> int:
    """The inner loop. Returns the busy lanes that need attention, as bits."""
    zero = spread(0.0)
    while True:
        f = slopes(s, series, zero, zero, zero)
        h, accepted, step = control.attempt(s, series, f)
        halted = control.advance(s, f, h, accepted, step, shared.max_steps) & busy
        if series is not None and shared.observe:
            observe.watch(s, f, h, accepted, step)
        if halted:
            return halted


@cache
def kernel() -> Callable[..., Any]:
    """The compiled integrator, loaded from numba's disk cache where there is one."""
    digest = source_digest(Path(__file__).parent.glob("*.py"))

    def run(cells: Any, shared: Shared, state: Any, nodes: Floats, paths: Floats, out: Any) -> str:
        s, waiting, halted = state[0], 0, 0
        busy: Any = int64(0)  # for a plain 0, numba would compile each inner loop a second time
        steady = not (len(shared.series) or len(shared.table) or shared.observe)
        while True:
            for i in range(LANES):
                if halted >> i & 1:
                    k = int(s.cell[i])
                    status = lanes.attend(s, i, cells[k], shared, nodes[i], paths[k], out[k])
                    if status != lanes.GOING:
                        out[k].status, out[k].steps = status, s.steps[i]
                        busy ^= 1 << i
                if not busy >> i & 1 and waiting < len(cells):
                    lanes.start(s, i, cells[waiting], shared, paths[waiting], shared.tolerance)
                    s.cell[i], s.steps[i] = waiting, 0
                    waiting += 1
                    busy |= 1 << i
            if not busy:
                return digest
            if steady:
                halted = _step_until_halt(s, None, shared, busy)
            else:
                halted = _step_until_halt(s, shared.series, shared, busy)

    return cached(run, digest)


def integrate(cells: np.ndarray, shared: Shared) -> tuple[np.ndarray, Floats]:
    """Integrate an array of CELL, in order. Returns OUTCOME, and θ and φ at `shared.times`."""
    # A pack that straddles two cache lines is slower to load.
    memory = np.zeros(STATE.itemsize + _CACHE_LINE, np.uint8)
    state = memory[-memory.ctypes.data % _CACHE_LINE :][: STATE.itemsize].view(STATE)
    outcomes = np.full(len(cells), np.nan, OUTCOME)
    paths = np.full((len(cells), len(shared.times), 2), np.nan)
    with _building:
        run = kernel()
    run(cells, shared, state, np.zeros((LANES, *returns.NODES_SHAPE)), paths, outcomes)
    return outcomes, paths
