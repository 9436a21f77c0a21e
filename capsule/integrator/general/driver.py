"""The entry of the general kernel: advance an array of states, each to its own end time.

The inner loop (`step.make_step`) works on several cells at once, one in each SIMD lane. It is
compiled for one system, one kind of flow and one kind of pass, when these are first used together.
The outer loop here serves them all. It copies a cell into a free lane, and copies it back when it
has finished. In between it attends to the lane at each row of a shear table, before each requested
time, and in steady flow after each lap, to see whether the orbit repeats (`cycles`). Every lane
meets the same instructions, so the result of a cell does not depend on the others.
"""

import hashlib
import threading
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
from capsule.integrator.general import state
from capsule.integrator.general.cycles import Lap, begin_lap
from capsule.integrator.general.state import PassKind, Shared, State
from capsule.integrator.general.step import make_step

_DIGEST = source_digest(Path(__file__).parent)
_FIRST_VALUE = len(state.FIELDS)  # the row of the system's first variable
_FIRST_LOGGED = _FIRST_VALUE - len(state.POSITION)
# With more variables than this, one vector register of lanes is enough work to keep the CPU busy.
_FEW_VARIABLES = 4

_compiling = threading.Lock()
_inner_loops: dict[str, int] = {}  # the address of each that has been compiled


def _inner_loop(
    shared: Shared, layout: StateLayout, fields: tuple[str, ...], width: int, flow: str, kind: Any
) -> int:
    """Compile the loop for a kind of flow and a kind of pass, and return its address."""
    shapes: dict[str, Any] = {name[2:]: None for name in fields if name.startswith("c_")}
    shapes |= {name: held.coefficients.shape[1:] for name, held in shared.functions.items()}

    def step(s: State, harmonics: BroadcastRows, flag: Any) -> Vector:
        waves = harmonics if flow == "modulated" else None
        return make_step(shared.system, s, shapes, waves, kind, flow == "skipping")

    identity = hashlib.sha256(repr((shared.system.key, fields, shapes)).encode()).hexdigest()[:16]
    name = f"general_{identity}_{flow}_{kind}"
    with _compiling:
        if name not in _inner_loops:
            unused = [] if flow == "tabulated" else ["ramp"]
            _inner_loops[name] = compile_loop(name, _DIGEST, layout, width, step, unused)
    return _inner_loops[name]


@compiled
def _follow_table(s: State, table: Floats, periodic: bool) -> None:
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
    lap_angle: float,
    angles: int,
    variables: int,
    times: Floats,
    log: Floats,
    rows: Floats,
    lanes: Any,
    lap_rows: Floats,
    lap_starts: Any,
    cell_in_lane: Any,
    stop: int,
) -> None:
    """Run the outer loop, which calls the inner loop at the address `loop`.

    `rows` and `lanes` are the same memory, indexed by field and by lane. So are `lap_rows` and
    `lap_starts`, which hold each lane's state as its lap began. `busy` has a bit for each lane that
    holds a cell, and `halted` for each that needs attention. A `lap_angle` of 0 turns laps off.
    """
    fields = states.shape[1]
    first, last = _FIRST_VALUE, _FIRST_LOGGED + log.shape[2]  # the rows of the system's values
    next_cell = 0
    busy = 0
    halted = 0
    while not stop_requested(stop):
        for lane in range(len(cell_in_lane)):
            s = lanes[lane]
            bit = 1 << lane
            while halted & bit or (not busy & bit and next_cell < len(states)):
                if not busy & bit:
                    for field in range(fields):
                        rows[field, lane] = states[next_cell, field]
                    cell_in_lane[lane] = next_cell
                    next_cell += 1
                    busy |= bit
                halted &= ~bit
                cell = cell_in_lane[lane]
                if s.t >= s.stop and lap_angle and s.t < s.end:
                    now, before = rows[first:last, lane], lap_rows[first:last, lane]
                    minor = rows[last : 2 * last - first, lane]
                    lap = Lap(lap_angle, angles, variables, now, before, minor)
                    begin_lap(s, lap_starts[lane], lap)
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
                        log[cell, column, field] = rows[_FIRST_LOGGED + field, lane]
                    s.logged += 1.0
                if not (s.t < s.end and min(s.steps_left, s.step_reserve) > 0 and s.t + s.h > s.t):
                    for field in range(fields):
                        states[cell, field] = rows[field, lane]
                    busy &= ~bit
        if not busy:
            return
        halted = call_loop(
            loop, rows.ctypes.data, harmonics.ctypes.data, len(harmonics), busy, 0, stop
        )


_outer_loop = cached(_advance_all, _DIGEST)


def _as_floats(records: np.ndarray) -> Floats:
    """The compiled code copies whole records, so it sees them as rows of 8-byte floats."""
    return records.view(float).reshape(*records.shape, records.itemsize // 8)


def advance(
    states: np.ndarray, shared: Shared, kind: PassKind, times: Floats, log: np.ndarray
) -> None:
    """Advance an array of states in place, each until its `end`. All or none must be modulated.

    A cell stops before its end if it runs out of steps, or if its step vanishes. `times` has a row
    of increasing times for each cell. For each of them, the cell leaves in `log` its last position
    before that time. This does not change the steps, except that no skip passes such a time.
    """
    system, fields = shared.system, states.dtype.names or ()
    flow = "skipping" if system.LAP and kind != "lyapunov" else "steady"
    if states["elastic1"].any() or states["shear1"].any():
        flow = "modulated"
    elif len(shared.table):
        flow = "tabulated"
    angles = len({"theta", "phi"}.intersection(system.VARIABLES))
    laps = float(system.LAP if flow == "skipping" else 0), angles, len(system.VARIABLES)
    width = LANES if kind == "rough" or len(system.VARIABLES) <= _FEW_VARIABLES else LANES // 2
    layout = StateLayout(State, last=fields[_FIRST_VALUE:])
    states["stop"] = -inf  # which makes the outer loop work it out

    def work(stop: int) -> None:
        loop = _inner_loop(shared, layout, fields, width, flow, kind)
        given = _as_floats(states), shared.harmonics, shared.table, shared.periodic
        memory = *layout.allocate(), *layout.allocate(), np.zeros(width, np.int64)
        memory[0][:] = given[0][0, :, None]  # Even a lane without a cell must hold valid addresses.
        _outer_loop(loop, *given, *laps, times, _as_floats(log), *memory, stop)

    interruptibly(work)
