"""Evaluate the Chebyshev series of a system, which may differ from one lane to the next.

The outer loop copies the series of a cell into its lane, behind the fields of its state. Each term
takes one row for each function, after a row with the size of the largest term from there on.
"""

from typing import Any

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.simd import INT64, Real, Vector, as_llvm, double, mask_bits, where
from capsule.integrator.general.functions import Dual
from capsule.integrator.general.system import Series

# Terms below this share of the tolerance are left out. A tighter pass so keeps more of them, and
# the error estimate, which compares two passes, covers what is left out.
_NEGLIGIBLE = 0.01
_OFFSET = 2.0**-24  # of the difference quotient that gives the derivative of a series


def as_rows(series: Series) -> Floats:
    """The numbers that a lane holds, for each set of functions. A term of zeros ends them."""
    terms = np.pad(series.coefficients, [(0, 0), (0, 1), (0, 0)])
    sizes = (np.abs(terms) / np.abs(terms).max(axis=1, keepdims=True)).max(axis=2, keepdims=True)
    remaining = np.maximum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1]
    return np.concatenate([remaining, terms], axis=2).reshape(len(terms), -1)


def evaluate(s: Any, first_row: int, count: int, x: Any) -> list[Real]:
    """The values at x of the `count` functions whose series begin at a row of the state."""
    if isinstance(x, Dual):
        here, nearby = (evaluate(s, first_row, count, x.value + step) for step in (0.0, _OFFSET))
        slopes = ((b - a) * (1 / _OFFSET) for a, b in zip(here, nearby, strict=True))
        return [Dual(a, slope * x.change) for a, slope in zip(here, slopes, strict=True)]
    x = double(x)
    builder, kind = x.builder, x.value.type
    twice_x, least = 2.0 * x, _NEGLIGIBLE / s.error_weight
    before, body, done = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)

    # The loop carries its row, two successive Chebyshev polynomials, and the sums.
    builder.position_at_end(body)
    starts = [INT64(first_row), *(as_llvm(kind, start) for start in (x, 1.0, *[0.0] * count))]
    row, *carried = nodes = [builder.phi(start.type) for start in starts]
    previous, polynomial, *sums = (Vector(builder, node) for node in carried)
    remaining, *terms = (s.row(builder.add(row, INT64(k))) for k in range(count + 1))
    needed = remaining > least
    weight = where(needed, polynomial, 0.0)
    sums = [total + weight * term for total, term in zip(sums, terms, strict=True)]
    following = (vector.value for vector in (polynomial, twice_x * polynomial - previous, *sums))
    ends = [builder.add(row, INT64(count + 1)), *following]
    for node, start, end in zip(nodes, starts, ends, strict=True):
        node.add_incoming(start, before)
        node.add_incoming(end, body)
    builder.cbranch(builder.icmp_unsigned("!=", mask_bits(needed), INT64(0)), body, done)
    builder.position_at_end(done)
    return sums
