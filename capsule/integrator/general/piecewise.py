"""Evaluate the piecewise polynomials of a system, which may differ from one lane to the next.

Each lane needs a piece of its own, and CPUs are slow to gather numbers from several places. So here
a vector holds four functions of one lane, whose coefficients lie side by side in memory. The values
are then transposed into vectors of lanes.
"""

from collections.abc import Sequence
from math import nan
from typing import Any

from llvmlite import ir

from capsule.integrator.common.polynomials import value
from capsule.integrator.common.simd import (
    DOUBLE,
    INT32,
    INT64,
    Real,
    Vector,
    double,
    floor,
    maximum,
    minimum,
    where,
)
from capsule.integrator.general.functions import Dual

_FOUR = ir.VectorType(DOUBLE, 4)
_OFFSET = 2.0**-26  # of the difference quotient that gives a derivative


def _shuffled(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(INT32, 4)(list(places)))


def _transposed(builder: Any, rows: Sequence[Any]) -> list[Any]:
    """The columns of a matrix of four rows of four numbers."""
    halves = [
        [_shuffled(builder, *pair, places) for pair in (rows[:2], rows[2:])]
        for places in ((0, 4, 2, 6), (1, 5, 3, 7))
    ]
    return [
        _shuffled(builder, *h, places) for places in ((0, 1, 4, 5), (2, 3, 6, 7)) for h in halves
    ]


def _define(function: Any, pieces: int, terms: int, count: int) -> None:
    """Write the function that takes the lanes' addresses, their x, and where to put the values."""
    function.linkage = "internal"
    function.attributes.add("noinline")  # Twelve copies of it would not fit into the CPU's cache.
    builder = ir.IRBuilder(function.append_basic_block())
    address, x = (Vector(builder, argument) for argument in function.args[:2])
    piece = minimum(maximum(floor(x * pieces), 0.0), pieces - 1.0)
    within = where((x > 0.0) & (x < 1.0), x * pieces - piece - 0.5, nan)
    place = address + piece * (8.0 * terms * count)
    width = x.value.type.count

    def four_values(lane: int, group: int) -> Any:
        first = builder.fptosi(builder.extract_element(place.value, INT32(lane)), INT64)
        first = builder.inttoptr(first, _FOUR.as_pointer())
        rows = (builder.gep(first, [INT64(k * count // 4 + group)]) for k in range(terms))
        at = Vector(builder, _shuffled(builder, within.value, within.value, [lane] * 4))
        return value([Vector(builder, builder.load(row, align=8)) for row in rows], at).value

    results = builder.bitcast(function.args[2], _FOUR.as_pointer())
    for lane in range(0, width, 4):
        for group in range(count // 4):
            rows = [four_values(lane + k, group) for k in range(4)]
            for number, column in enumerate(_transposed(builder, rows), 4 * group):
                builder.store(column, builder.gep(results, [INT64((number * width + lane) // 4)]))
    builder.ret_void()


def evaluate(address: Vector, shape: tuple[int, int, int], x: Any) -> list[Real]:
    """The values at x of the functions whose coefficients, of this shape, lie at the addresses."""
    if isinstance(x, Dual):
        here, nearby = (evaluate(address, shape, x.value + step) for step in (0.0, _OFFSET))
        slopes = ((b - a) * (1 / _OFFSET) for a, b in zip(here, nearby, strict=True))
        return [Dual(a, slope * x.change) for a, slope in zip(here, slopes, strict=True)]
    builder, kind = address.builder, address.value.type
    name = f"piecewise_{'_'.join(map(str, (kind.count, *shape)))}"
    if name not in builder.module.globals:
        signature = ir.FunctionType(ir.VoidType(), [kind, kind, kind.as_pointer()])
        _define(ir.Function(builder.module, signature, name), *shape)
    with builder.goto_entry_block():
        results = builder.alloca(kind, shape[2])
    builder.call(builder.module.globals[name], [address.value, double(x).value, results])
    return [
        Vector(builder, builder.load(builder.gep(results, [INT64(k)]))) for k in range(shape[2])
    ]
