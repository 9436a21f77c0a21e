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
from llvmlite import ir
from numba import int64
from numba.extending import intrinsic

from capsule._types import Floats
from capsule.integrator.common import simd
from capsule.integrator.common.cache import cached, source_digest
from capsule.integrator.common.simd import FEW_LANES, LANES
from capsule.integrator.in_plane import control, equations, lanes, observe, rodas, state, taylor
from capsule.integrator.in_plane.poincare_map import ATLAS
from capsule.integrator.in_plane.records import OUTCOME, Gather, KernelVariant, Shared

METHODS = {"taylor": taylor, "rodas": rodas}

_DIGEST = source_digest(
    [*Path(__file__).parent.glob("*.py"), *Path(simd.__file__).parent.glob("*.py")]
)
# The addresses of the state and the waveform, its rows, the busy lanes, and what to gather.
_LOOP = int64(*[int64] * 5)
_building = threading.Lock()
_scratch = threading.local()


def _write_loop(design: KernelVariant, width: int, builder: Any, values: Any) -> Any:
    """Step until a busy lane needs attention. Returns those that do, as bits."""
    address, waveform, rows, busy, gather = values
    again, done = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(again)
    builder.position_at_end(again)
    s = simd.vector_fields(builder, width, address, state.OFFSETS, equations.absent(design.flow))
    step = METHODS[design.method].attempt(s, design, simd.Table(builder, width, waveform, rows, 3))
    parts = Gather if design.observing else [Gather.EXTREMES]
    observe.watch(s, step, {part: simd.flag(builder, width, gather, part) for part in parts})
    halted = builder.and_(simd.bits(control.advance(s, design, step)), busy)
    builder.cbranch(builder.icmp_unsigned("==", halted, halted.type(0)), again, done)
    builder.position_at_end(done)
    return halted


@cache
def inner_loop(design: KernelVariant, width: int = LANES) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _write_loop(design, width, builder, values)

    body: Any = intrinsic(lambda typing, a, b, c, d, e: (_LOOP, write))

    def loop(address: int, waveform: int, rows: int, busy: int, gather: int) -> int:
        return body(address, waveform, rows, busy, gather)

    loop.__qualname__ = "_".join(["loop", *map(str, design), str(width)])
    dispatcher = cached(loop, _DIGEST)
    dispatcher.compile(_LOOP)
    return dispatcher


@cache
def _address(design: KernelVariant, width: int) -> int:
    (result,) = inner_loop(design, width).overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)


def _call_address(typing: Any, loop: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * len(_LOOP.args))
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return int64(int64, *_LOOP.args), write


_call: Any = intrinsic(_call_address)


@simd.compiled
def _close_ranks(rows: Floats, busy: int) -> int:
    """Move the busy lanes to the front. Returns them, as bits."""
    count = 0
    for i in range(LANES):
        if busy >> i & 1:
            for field in range(len(rows)):
                rows[field, count] = rows[field, i]
            count += 1
    return (1 << count) - 1


def _run(
    loops: Any, cells: Any, shared: Shared, rows: Any, states: Any, charts: Any, logs: Any, out: Any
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
        if not busy:
            return
        if working <= FEW_LANES and loop != loops[1]:
            busy, loop = _close_ranks(rows, busy), loops[1]
        halted = _call(loop, rows.ctypes.data, waveform[0], waveform[1], busy, shared.gather)


@cache
def kernel() -> Any:
    return cached(_run, _DIGEST, _nrt=False)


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
    run(loops, cells, shared, *state.allocate(), _scratch.charts, logs, outcomes)
    return outcomes, logs
