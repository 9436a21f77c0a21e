"""The entry of the tilted kernel: advance an array of states, each to its own end time.

The inner loop (`step.make_step`) works on several cells at once, one in each SIMD lane. The outer
loop here copies a cell into a free lane, and copies it back when it has finished. In between it
attends to the lane at each row of a shear table, before each requested time, and in steady flow
after each lap, to see whether the orbit repeats (`cycles`). Every lane meets the same
instructions, so the result of a cell does not depend on the others.

The tilted kernel is the compiled integrator for a capsule that may leave the shear plane. A cell is
one set of parameters, and a lane is one element of the vectors on which the CPU works at once. `s`
is the state of a lane (see `state`), and `stop` is the flag for Ctrl-C. See docs/out-of-plane.md.
"""

import threading
from functools import cache
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.cache import cached, source_digest
from capsule.integrator.common.compiling import compiled, stop_requested
from capsule.integrator.common.interrupts import interruptibly
from capsule.integrator.common.loops import StateLayout, call_loop, compile_loop
from capsule.integrator.common.simd import LANES, BroadcastRows, Vector
from capsule.integrator.tilted.cycles import begin_lap
from capsule.integrator.tilted.state import POSITION, STATE, PassKind, TiltedForcing, TiltedState
from capsule.integrator.tilted.step import make_step

_LAYOUT = StateLayout(TiltedState)
_DIGEST = source_digest(Path(__file__).parent)
_compiling = threading.Lock()


def _width(kind: PassKind) -> int:
    """The lanes that fill one vector register. Six components are enough work for the CPU."""
    return LANES if kind == "rough" else LANES // 2


@cache
def _inner_loop(flow: str, kind: PassKind) -> int:
    """Compile the loop for a "steady", "modulated" or "tabulated" flow. Returns its address."""

    def step(s: TiltedState, harmonics: BroadcastRows, flag: Any) -> Vector:
        return make_step(s, harmonics if flow == "modulated" else None, kind)

    unused = {"steady": ["ramp"], "modulated": ["ramp", "psi_rate"], "tabulated": ["psi_rate"]}
    return compile_loop(f"tilted_{flow}_{kind}", _DIGEST, _LAYOUT, _width(kind), step, unused[flow])


@compiled
def _follow_table(s: TiltedState, table: Floats, periodic: bool) -> None:
    """Take up the straight piece of the shear table that holds the present, and stop at its end."""
    last = len(table) - 1
    span = table[last, 0]
    repeats = np.floor(s.t / span) if periodic else 0.0
    # The quotient may be rounded across a whole number. The products are what steps end on.
    if repeats * span > s.t:
        repeats -= 1.0
    elif periodic and (repeats + 1.0) * span <= s.t:
        repeats += 1.0
    origin = repeats * span
    row = 0
    following = last
    while following - row > 1:
        middle = (row + following) // 2
        if origin + table[middle, 0] <= s.t:
            row = middle
        else:
            following = middle
    s.shear = s.table_gain * table[row, 1]
    s.ramp = (s.table_gain * table[following, 1] - s.shear) / (table[following, 0] - table[row, 0])
    s.ramp_start = origin + table[row, 0]
    if following < last:
        s.stop = min(s.end, origin + table[following, 0])
    elif periodic:
        s.stop = min(s.end, (repeats + 1.0) * span)


def _advance_all(
    loop: int,
    states: Floats,
    harmonics: Floats,
    table: Floats,
    periodic: bool,
    skipping: bool,
    times: Floats,
    log: Floats,
    rows: Floats,
    lanes: Any,
    lap_starts: Any,
    cell_in_lane: Any,
    stop: int,
) -> None:
    """Run the outer loop, which calls the inner loop at the address `loop`.

    `rows` and `lanes` are the same memory, indexed by field and by lane. `busy` has a bit for each
    lane that holds a cell, and `halted` for each that needs attention. With `skipping`, the laps
    that an orbit repeats are skipped, and `lap_starts` holds each lane's state as its lap began.
    """
    next_cell = 0
    busy = 0
    halted = 0
    while not stop_requested(stop):
        for lane in range(len(cell_in_lane)):
            s = lanes[lane]
            bit = 1 << lane
            while halted & bit or (not busy & bit and next_cell < len(states)):
                if not busy & bit:
                    for field in range(len(rows)):
                        rows[field, lane] = states[next_cell, field]
                    cell_in_lane[lane] = next_cell
                    next_cell += 1
                    busy |= bit
                halted &= ~bit
                cell = cell_in_lane[lane]
                if s.t >= s.stop and skipping and s.t < s.end:
                    begin_lap(s, lap_starts[lane])
                elif s.t >= s.stop:
                    s.stop = s.end
                    if len(table):
                        _follow_table(s, table, periodic)
                # Log the present position for each requested time that the next step may reach.
                s.next_time = inf
                for column in range(int(s.logged), times.shape[1]):
                    if times[cell, column] > min(s.t + s.h, s.stop):
                        s.next_time = times[cell, column]
                        break
                    for field in range(log.shape[2]):
                        log[cell, column, field] = rows[field, lane]
                    s.logged += 1.0
                if not (s.t < s.end and s.steps_left > 0 and s.t + s.h > s.t):
                    for field in range(len(rows)):
                        states[cell, field] = rows[field, lane]
                    busy &= ~bit
        if not busy:
            return
        halted = call_loop(
            loop, rows.ctypes.data, harmonics.ctypes.data, len(harmonics), busy, 0, stop
        )


_outer_loop = cached(_advance_all, _DIGEST)


def advance(
    states: np.ndarray, forcing: TiltedForcing, kind: PassKind, times: Floats, log: np.ndarray
) -> None:
    """Advance an array of STATE in place, each until its `end`. All or none must be modulated.

    A cell stops before its end if it runs out of steps, or if its step vanishes. `times` has a row
    of increasing times for each cell. For each of them, the cell leaves in `log` its last POSITION
    before that time. This does not change the steps, except that no skip passes such a time.
    """
    modulated = states["elastic1"].any() or states["shear1"].any()
    flow = "modulated" if modulated else "tabulated" if len(forcing.table) else "steady"
    skipping = flow == "steady" and kind != "lyapunov"
    states["stop"] = -inf  # which makes the outer loop work it out
    # The compiled code copies whole records, so it sees them as rows of 8-byte floats.
    state_floats = states.view(float).reshape(len(states), STATE.itemsize // 8)
    log_floats = log.view(float).reshape(*log.shape, POSITION.itemsize // 8)

    def work(stop: int) -> None:
        with _compiling:
            loop = _inner_loop(flow, kind)
        rows, lanes = _LAYOUT.allocate()
        cell_in_lane = np.zeros(_width(kind), np.int64)
        _, lap_starts = _LAYOUT.allocate()
        memory = rows, lanes, lap_starts, cell_in_lane
        _outer_loop(loop, state_floats, *forcing, skipping, times, log_floats, *memory, stop)

    interruptibly(work)
