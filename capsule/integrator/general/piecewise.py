"""Evaluate the piecewise polynomials of a system, which may differ from one lane to the next.

Each lane needs a piece of its own, and CPUs are slow to gather numbers from several places. So here
a vector holds four functions of one lane, whose coefficients lie side by side in memory. The values
are then transposed into vectors of lanes.
"""

from collections.abc import Sequence
from math import nan
from typing import Any

from llvmlite import ir

from capsule.integrator.common import simd
from capsule.integrator.common.polynomials import value
from capsule.integrator.common.simd import DOUBLE, INT32, INT64, Real, Vector, maximum, minimum
from capsule.integrator.general.functions import Dual

_FOUR = ir.VectorType(DOUBLE, 4)
_OFFSET = 2.0**-26  # of the difference quotient that gives a derivative


def _shuffled(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(INT32, len(places))(list(places)))


def _transposed(builder: Any, rows: Sequence[Any]) -> list[Any]:
    """The columns of a matrix of four rows of four numbers."""
    halves = [
        (_shuffled(builder, rows[0], rows[1], places), _shuffled(builder, rows[2], rows[3], places))
        for places in ((0, 4, 2, 6), (1, 5, 3, 7))
    ]
    return [_shuffled(builder, a, b, k) for k in ((0, 1, 4, 5), (2, 3, 6, 7)) for a, b in halves]


def evaluate(address: Vector, shape: tuple[int, int, int], x: Any) -> list[Real]:
    """The values at x of the functions whose coefficients, of this shape, lie at the addresses."""
    if isinstance(x, Dual):
        here, nearby = (evaluate(address, shape, x.value + step) for step in (0.0, _OFFSET))
        slopes = ((b - a) * (1 / _OFFSET) for a, b in zip(here, nearby, strict=True))
        return [Dual(a, slope * x.change) for a, slope in zip(here, slopes, strict=True)]
    builder, (pieces, terms, count) = address.builder, shape
    piece = minimum(maximum(simd.floor(x * pieces), 0.0), pieces - 1.0)
    within = simd.where((x > 0.0) & (x < 1.0), x * pieces - piece - 0.5, nan).value
    place = (address + piece * (8.0 * terms * count)).value

    def four_values(lane: int, group: int) -> Any:
        first = builder.fptosi(builder.extract_element(place, INT32(lane)), INT64)
        first = builder.inttoptr(first, _FOUR.as_pointer())
        rows = (builder.gep(first, [INT64(k * count // 4 + group)]) for k in range(terms))
        at = Vector(builder, _shuffled(builder, within, within, [lane] * 4))
        return value([Vector(builder, builder.load(row, align=8)) for row in rows], at).value

    def of_lanes(first: int, width: int, group: int) -> list[Any]:
        if width == 4:
            return _transposed(builder, [four_values(first + k, group) for k in range(4)])
        halves = (of_lanes(first + k, width // 2, group) for k in (0, width // 2))
        return [_shuffled(builder, a, b, range(width)) for a, b in zip(*halves, strict=True)]

    groups = (of_lanes(0, place.type.count, group) for group in range(count // 4))
    return [Vector(builder, column) for columns in groups for column in columns]
