"""The inner loop of a kernel, which steps all lanes together until one of them needs attention.

A kernel integrates several grid cells at once, one in each lane of a SIMD vector (see `simd`). It
has two levels. The inner loop, built here from a function that makes one step, works on all lanes.
The outer loop is scalar code compiled by numba: it deals with each lane that has halted, gives a
free lane the next cell, and calls the inner loop again through `call_loop`. Both levels work on
the same block of memory, which `StateLayout` describes.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, get_type_hints

import numpy as np
from llvmlite import ir
from numba import int64
from numba.extending import intrinsic

from capsule._types import Floats
from capsule.integrator.common import numba_internals
from capsule.integrator.common.cache import cached
from capsule.integrator.common.compiling import compiled, emit_stop_check
from capsule.integrator.common.simd import (
    DOUBLE,
    INT64,
    LANES,
    BroadcastRows,
    Real,
    Vector,
    as_llvm,
    mask_bits,
)

# step(state, harmonics, flag) makes one step in all lanes, and returns those that need attention.
StepFunction = Callable[[Any, BroadcastRows, Callable[[int], Vector]], Vector]

_FLOAT_BYTES = 8
_ROW_BYTES = _FLOAT_BYTES * LANES
_CACHE_LINE_BYTES = 64
_HARMONIC_COLUMNS = 3  # number, amplitude and phase
SIGNATURE = int64(*[int64] * 6)  # see `call_loop`
_LLVM_SIGNATURE = ir.FunctionType(INT64, [INT64] * len(SIGNATURE.args))

# Every loop that has been compiled, by name. This keeps the code at their addresses alive.
COMPILED_LOOPS: dict[str, Any] = {}


class StateLayout:
    """How the state of all lanes lies in memory: a row of LANES floats for each field.

    The fields are the annotations of a class, between any that are named in `first` and in `last`.
    The inner loop loads a row as one vector. The outer loop sees a lane as a NumPy record, whose
    fields lie one row apart. The record lacks the `last` fields, so it does not depend on them.
    """

    def __init__(self, fields: type, first: Sequence[str] = (), last: Sequence[str] = ()) -> None:
        names = [*first, *get_type_hints(fields)]
        self._offsets = {name: _ROW_BYTES * row for row, name in enumerate([*names, *last])}
        offsets = [self._offsets[name] for name in names]
        self._record = np.dtype(
            {"names": names, "formats": ["f8"] * len(names), "offsets": offsets}
        )

    def allocate(self) -> tuple[Floats, np.ndarray]:
        """Return one new block of zeros in two views: as rows of floats, and as LANES records."""
        memory = np.zeros(_ROW_BYTES * len(self._offsets) + _CACHE_LINE_BYTES, np.uint8)
        # A row that straddles two cache lines is slower to load.
        first = -memory.ctypes.data % _CACHE_LINE_BYTES
        rows = np.ndarray((len(self._offsets), LANES), float, memory, first)
        return rows, np.ndarray(LANES, self._record, memory, first, (_FLOAT_BYTES,))

    def vectors(self, builder: Any, width: int, address: Any, absent: Collection[str]) -> Any:
        """Return an object whose attributes load and store the first `width` lanes of each field.

        The `absent` fields read as the constant 0.0, so that the terms with them are not compiled.
        """
        kind = ir.VectorType(DOUBLE, width)
        memory = builder.inttoptr(address, ir.IntType(8).as_pointer())
        alignment = min(_FLOAT_BYTES * width, _CACHE_LINE_BYTES)
        offsets = self._offsets

        def place(offset: Any) -> Any:
            return builder.bitcast(builder.gep(memory, [offset]), kind.as_pointer())

        class VectorFields:
            def row(self, number: Any) -> Vector:
                """Load the row whose number is an LLVM integer."""
                offset = builder.mul(number, INT64(_ROW_BYTES))
                return Vector(builder, builder.load(place(offset), align=alignment))

            def __getattr__(self, name: str) -> Real:
                if name in absent:
                    return 0.0
                return Vector(builder, builder.load(place(INT64(offsets[name])), align=alignment))

            def __setattr__(self, name: str, number: Real) -> None:
                if name not in absent:
                    builder.store(
                        as_llvm(kind, number), place(INT64(offsets[name])), align=alignment
                    )

        return VectorFields()


def _align_stack(builder: Any) -> None:
    """Make LLVM align the stack to a cache line, as it does if a variable asks for that.

    A step needs more registers than there are, so many vectors are parked on the stack. Without
    this, each of them would straddle two cache lines.
    """
    with builder.goto_entry_block():
        variable = builder.alloca(ir.IntType(8))
        variable.align = _CACHE_LINE_BYTES
        # An empty piece of assembly that uses the variable keeps LLVM from removing it.
        builder.asm(ir.FunctionType(ir.VoidType(), [variable.type]), "", "r", [variable], True)


def loop_function(
    layout: StateLayout,
    width: int,
    step: StepFunction,
    absent: Collection[str],
    halts_often: bool = False,
) -> Callable[..., int]:
    """Return a function for numba that repeats `step` on `width` lanes. See `call_loop`.

    Before a loop, LLVM copies all that is the same in each step to the stack. That does not pay in
    a loop that `halts_often`, after a step or two, so its step becomes a function of its own.
    """

    def emit_step(builder: Any, arguments: Any) -> Any:
        """Write one step, and return the bits of the busy lanes that need attention."""
        state, harmonics, harmonic_count, busy, flags, _ = arguments

        def flag(bit: int) -> Vector:
            is_set = builder.icmp_unsigned("!=", builder.and_(flags, INT64(int(bit))), INT64(0))
            in_every_lane = builder.sext(is_set, ir.IntType(width))
            mask_type = ir.VectorType(ir.IntType(1), width)
            return Vector(builder, builder.bitcast(in_every_lane, mask_type))

        _align_stack(builder)
        need_attention = step(
            layout.vectors(builder, width, state, absent),
            BroadcastRows(builder, width, harmonics, harmonic_count, _HARMONIC_COLUMNS),
            flag,
        )
        return builder.and_(mask_bits(need_attention), busy)

    def emit_call_of_step(builder: Any, arguments: Any) -> Any:
        module = builder.module
        function = ir.Function(module, _LLVM_SIGNATURE, module.get_unique_name("step"))
        function.linkage = "internal"
        function.attributes.add("noinline")
        inside = ir.IRBuilder(function.append_basic_block())
        inside.ret(emit_step(inside, function.args))
        return builder.call(function, arguments)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stop = arguments[-1]
        again, done = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(again)
        builder.position_at_end(again)
        halted = (emit_call_of_step if halts_often else emit_step)(builder, arguments)
        any_halted = builder.icmp_unsigned("!=", halted, INT64(0))
        builder.cbranch(builder.or_(any_halted, emit_stop_check(builder, stop)), done, again)
        builder.position_at_end(done)
        return halted

    body: Any = intrinsic(lambda typing_context, a, b, c, d, e, f: (SIGNATURE, emit))

    def loop(state: int, harmonics: int, count: int, busy: int, flags: int, stop: int) -> int:
        return body(state, harmonics, count, busy, flags, stop)

    return loop


def compile_loop(
    name: str,
    digest: str,
    layout: StateLayout,
    width: int,
    step: StepFunction,
    absent: Collection[str] = (),
    halts_often: bool = False,
) -> int:
    """Compile the loop that repeats `step` on `width` lanes, and return its address.

    The code is cached on disk under the name, the width and the `source_digest`. So the name must
    tell this step from all others, and be fit for a file name.
    """
    loop = loop_function(layout, width, step, absent, halts_often)
    name = loop.__qualname__ = f"{name}_{width}"
    dispatcher = cached(loop, digest, no_cfunc_wrapper=False, no_cpython_wrapper=True)
    dispatcher.compile(SIGNATURE)
    return numba_internals.address_of(COMPILED_LOOPS.setdefault(name, dispatcher))


def _call_loop(
    typing_context: Any, loop: Any, state: Any, table: Any, n: Any, busy: Any, flags: Any, stop: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], _LLVM_SIGNATURE.as_pointer())
        return builder.call(function, arguments[1:])

    return int64(int64, *SIGNATURE.args), emit


# For compiled code: `call_loop(loop, state, harmonics, harmonic_count, busy, flags, stop)`. The
# first three are addresses, `busy` has a bit for each lane that holds a cell, the step can test the
# bits of `flags`, and `stop` comes from `interrupts.interruptibly`. It makes at least one step, and
# returns the bits of the busy lanes that need attention. After an interrupt there may be none.
call_loop: Callable[..., int] = intrinsic(_call_loop)


def _first_lane(typing_context: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return int64(int64), emit


# For compiled code: `first_lane(lanes)` is the number of the lowest bit that is set.
first_lane: Callable[..., int] = intrinsic(_first_lane)


@compiled
def move_to_front(rows: Floats, busy: int) -> int:
    """Move the busy lanes to the front, where a narrow loop finds them. Return their new bits."""
    count = 0
    for lane in range(LANES):
        if busy >> lane & 1:
            for field in range(len(rows)):
                rows[field, count] = rows[field, lane]
            count += 1
    return (1 << count) - 1
