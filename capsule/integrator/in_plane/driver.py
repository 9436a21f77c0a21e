"""The compiled entry: step all lanes together, and hand a free lane the next cell at once.

There is one inner loop for each `KernelVariant`, compiled when a cell first needs it, and one
outer loop that calls any of them by its address. Each inner loop has a full and a narrow width.
"""

import threading
from functools import cache
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.cache import cached, source_digest
from capsule.integrator.common.compiling import stop_requested
from capsule.integrator.common.interrupts import interruptibly
from capsule.integrator.common.loops import call_loop, compile_loop, move_to_front
from capsule.integrator.common.simd import FEW_LANES, LANES
from capsule.integrator.in_plane import control, equations, lanes, observe, rodas, state, taylor
from capsule.integrator.in_plane.poincare_map import ATLAS
from capsule.integrator.in_plane.records import OUTCOME, Gather, KernelVariant, Shared

METHODS = {"taylor": taylor, "rodas": rodas}

_DIGEST = source_digest(Path(__file__).parent)
_building = threading.Lock()
_scratch = threading.local()


@cache
def _address(design: KernelVariant, width: int) -> int:
    def step(s: Any, series: Any, flag: Any) -> Any:
        trial = METHODS[design.method].attempt(s, design, series)
        parts = Gather if design.observing else [Gather.EXTREMES]
        observe.watch(s, trial, {part: flag(part) for part in parts})
        return control.advance(s, design, trial)

    name = "_".join(["in_plane", *map(str, design)])
    return compile_loop(name, _DIGEST, state.LAYOUT, width, step, equations.absent(design.flow))


def _run(
    loops: Any,
    cells: Any,
    shared: Shared,
    rows: Any,
    states: Any,
    charts: Any,
    logs: Any,
    out: Any,
    stop: int,
) -> None:
    waiting, halted, busy, loop = 0, 0, 0, loops[0]
    waveform = (shared.series.ctypes.data, len(shared.series))
    while True:
        working = 0
        for i in range(LANES):
            s = states[i]
            if halted >> i & 1:
                k = int(s.cell)
                status = lanes.attend(s, cells[k], shared, charts[int(s.chart)], logs[k], out[k])
                if status != lanes.GOING:
                    out[k].status, out[k].steps = status, cells[k].max_steps - s.steps_left
                    busy, s.gap = busy ^ 1 << i, inf
            if not busy >> i & 1 and waiting < len(cells):
                lanes.start(s, cells[waiting], shared, charts[i], logs[waiting])
                s.cell, s.chart, waiting, busy = waiting, i, waiting + 1, busy | 1 << i
            working += busy >> i & 1
        if not busy or stop_requested(stop):
            return
        if working <= FEW_LANES and loop != loops[1]:
            busy, loop = move_to_front(rows, busy), loops[1]
        halted = call_loop(
            loop, rows.ctypes.data, waveform[0], waveform[1], busy, shared.gather, stop
        )


@cache
def kernel() -> Any:
    return cached(_run, _DIGEST)


def integrate(
    cells: np.ndarray, design: KernelVariant, shared: Shared
) -> tuple[np.ndarray, Floats]:
    """Integrate an array of CELL, in order. Returns OUTCOME, and the log of each cell."""
    outcomes = np.full(len(cells) * OUTCOME.itemsize // 8, np.nan).view(OUTCOME)
    logs = np.full((len(cells), max(len(shared.times), shared.returns), 4), np.nan)
    if not hasattr(_scratch, "charts"):
        _scratch.charts = np.empty(LANES, ATLAS)  # fresh pages would cost more than a short run
    with _building:
        run, loops = kernel(), (_address(design, LANES), _address(design, FEW_LANES))
    charts = _scratch.charts
    interruptibly(
        lambda stop: run(
            loops, cells, shared, *state.LAYOUT.allocate(), charts, logs, outcomes, stop
        )
    )
    return outcomes, logs
