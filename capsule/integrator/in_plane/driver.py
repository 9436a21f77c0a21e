"""The way into the in-plane kernel: `integrate` takes an array of grid cells to their outcomes.

Several cells are integrated at once, one in each lane of a SIMD vector. The inner loop steps all
lanes until one of them needs attention. The outer loop then deals with that lane, and gives it the
next waiting cell as soon as its own is finished. What happens in one lane never changes the
arithmetic of another, so the result of a cell does not depend on the other cells of the call.

There is one inner loop for each `KernelVariant`, which is compiled when a cell first needs it, in a
wide form and in a narrow one for the last few cells. One outer loop calls them by their addresses.
The wide form leaves out the code that a call does not need, which changes no result.

`stop` is the flag for Ctrl-C.
"""

import threading
from functools import cache
from math import inf
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.cache import cached, source_digest
from capsule.integrator.common.compiling import stop_requested
from capsule.integrator.common.interrupts import interruptibly
from capsule.integrator.common.loops import call_loop, compile_loop, first_lane, move_to_front
from capsule.integrator.common.simd import FEW_LANES, LANES, BroadcastRows, KnownRow, Vector
from capsule.integrator.in_plane import equations, lanes, observe, output, rodas, stepping, taylor
from capsule.integrator.in_plane.poincare_map import POINCARE_MAP
from capsule.integrator.in_plane.records import OUTCOME, Gather, KernelVariant, SharedInputs
from capsule.integrator.in_plane.state import LAYOUT, State

_METHODS = {"taylor": taylor, "rodas": rodas}
_LOG_COLUMNS = 4
_PLAIN_COSINE = [1.0, 1.0, 0.0]  # as the only row of `SharedInputs.series`

_DIGEST = source_digest(Path(__file__).parent)
_compiling = threading.Lock()
# Memory for Poincaré maps is reused, since touching fresh pages would cost more than a short run.
_spare_maps: SimpleQueue[np.ndarray] = SimpleQueue()


def step(variant: KernelVariant, s: State, series: BroadcastRows, flag: Any) -> Vector:
    """Make one step in all lanes, and return those that need attention.

    `flag` tells which parts of `Gather` are wanted. It is None in a loop that gathers nothing.
    """
    trial = _METHODS[variant.method].attempt(s, variant, series)
    if flag:
        observe.gather(s, variant, trial, flag)
    return stepping.advance(s, variant, trial)


@cache
def inner_loop(
    variant: KernelVariant, width: int, plain_cosine: bool = False, ends_only: bool = False
) -> int:
    """Compile an inner loop for `width` lanes, or load it from the cache. Return its address.

    A loop is faster if it need only serve a waveform that is a `plain_cosine`, and if it yields the
    `ends_only` of its steps and gathers nothing within them.
    """

    def special_step(s: State, series: BroadcastRows, flag: Any) -> Vector:
        waveform = KnownRow(_PLAIN_COSINE) if plain_cosine else series
        return step(variant, s, waveform, None if ends_only else flag)

    name = f"in_plane_{variant.method}_{variant.flow}_{variant.precision}"
    name += "_observing" * variant.observing + "_exponents" * variant.exponents
    name += "_cosine" * plain_cosine + "_ends" * ends_only
    absent = equations.absent_fields(variant.flow)
    # Long steps soon bring one of many lanes to its Poincaré section.
    halts_often = width > FEW_LANES and variant.precision == "usual"
    return compile_loop(name, _DIGEST, LAYOUT, width, special_step, absent, halts_often)


def _run_lanes(
    wide_loop: int,
    narrow_loop: int,
    cells: np.ndarray,
    series: Floats,
    table: Floats,
    gather: int,
    rows: Floats,
    states: np.ndarray,
    maps: np.ndarray,
    logs: Floats,
    outcomes: np.ndarray,
    stop: int,
) -> None:
    """Run the outer loop. `rows` and `states` are two views of the state of all lanes."""
    loop = wide_loop
    next_cell = 0
    busy_count = 0
    # These have one bit for each lane. At first all lanes wait for a cell.
    busy = 0
    halted = (1 << LANES) - 1
    while not stop_requested(stop):
        while halted:
            lane = first_lane(halted)
            halted ^= 1 << lane
            s = states[lane]
            if busy >> lane & 1:
                k = int(s.cell_index)
                cell, log, outcome, known = cells[k], logs[k], outcomes[k], maps[int(s.map_index)]
                output.after_step(s, log, rows, lane)
                status = lanes.attend(s, cell, series, table, known, log, outcome, stop)
                if status != lanes.UNFINISHED:
                    outcome.status = status
                    outcome.steps = cell.max_steps - s.steps_left
                    busy ^= 1 << lane
                    busy_count -= 1
                    # An idle lane is still stepped, and must not ask for costly work.
                    s.to_section = inf
                    s.past_transient = 0.0
            if not busy >> lane & 1 and next_cell < len(cells):
                lanes.start(s, cells[next_cell], table, maps[lane], logs[next_cell])
                s.cell_index = next_cell
                s.map_index = lane
                next_cell += 1
                busy |= 1 << lane
                busy_count += 1
        if not busy:
            return
        if busy_count <= FEW_LANES and loop != narrow_loop:
            busy = move_to_front(rows, busy)
            loop = narrow_loop
        state, harmonics = rows.ctypes.data, series.ctypes.data
        halted = call_loop(loop, state, harmonics, len(series), busy, gather, stop)


@cache
def _outer_loop() -> Any:
    return cached(_run_lanes, _DIGEST)


def _new_state(shared: SharedInputs) -> tuple[Floats, np.ndarray]:
    """Allocate the state of the lanes, and set the fields that are the same for all cells."""
    rows, states = LAYOUT.allocate()
    states["highest_harmonic"] = shared.series[-1, 0] if len(shared.series) else 0
    states["table_period"] = shared.table[-1, 0] if shared.periodic else 0
    states["observing"] = shared.observing
    states["interpolating"] = bool(shared.gather & Gather.DENSE_OUTPUT)
    states["crossings_wanted"] = shared.crossings
    return rows, states


def integrate(
    cells: np.ndarray, variant: KernelVariant, shared: SharedInputs
) -> tuple[np.ndarray, Floats]:
    """Integrate an array of CELL, in its order. Return an array of OUTCOME, and each cell's log."""
    outcomes = np.full(len(cells) * OUTCOME.itemsize // 8, np.nan).view(OUTCOME)
    logs = np.full((len(cells), shared.log_rows, _LOG_COLUMNS), np.nan)
    if shared.times.size:
        logs[..., 0] = shared.times[cells["times_row"].astype(int)]
    plain_cosine = shared.series.tolist() == [_PLAIN_COSINE]
    ends_only = not (shared.gather or variant.observing)

    def work(stop: int) -> None:
        with _compiling:
            narrow = inner_loop(variant, FEW_LANES)
            many = len(cells) > FEW_LANES
            wide = inner_loop(variant, LANES, plain_cosine, ends_only) if many else 0
            outer_loop = _outer_loop()
        try:
            maps = _spare_maps.get_nowait()
        except Empty:
            maps = np.empty(LANES, POINCARE_MAP)
        inputs = (cells, shared.series, shared.table, shared.gather)
        outer_loop(wide, narrow, *inputs, *_new_state(shared), maps, logs, outcomes, stop)
        _spare_maps.put(maps)

    interruptibly(work)
    if shared.observing:
        observe.summarise(cells, outcomes)
    return outcomes, logs
