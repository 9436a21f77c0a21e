"""Count the junctions whose forcing phase falls on given arcs, without visiting each junction.

A nearly round capsule in shear flow either tumbles or swings each time its angle Σ, which advances
with the flow, passes a multiple of π. That moment is called a junction. It tumbles if the phase of
the periodic forcing then lies on certain arcs, so the count gives the tumbling rate. See
docs/theory.md.

The phase advances by the same step from one junction to the next. The number of phases on an arc
is therefore a difference of two sums of the form Σₖ ⌊a + k·b⌋, and Euclid's algorithm evaluates
such a sum in about log N operations for N junctions.
"""

import numpy as np
from numpy.typing import NDArray

from capsule._types import Booleans, Floats
from capsule.theory._arcs import Arcs

Integers = NDArray[np.int64]

# Phases are rounded to whole multiples of 2⁻³⁸ periods, so that the sums are exact. With at most
# MAX_JUNCTIONS < 2²⁴ terms, no product overflows 64 bits.
_PERIOD = 2**38
MAX_JUNCTIONS = 10**7
_END_ERROR = 2**8  # in those units: 1e-9 periods, well above the error of the end of an arc


def count_on_arcs(
    arcs: Arcs, first_phase: Floats, phase_step: Floats, junctions: Integers
) -> tuple[Integers, Booleans]:
    """Count the k in 0 … junctions − 1 for which first_phase + k·phase_step lies on an arc.

    Phases are in periods, and there is one element for each grid cell. The second result is true
    where some phase is so close to the end of an arc that rounding may have decided its side.
    """
    cell, cells = arcs.cell, junctions.size
    terms = junctions[cell]
    step = np.rint(phase_step[cell] % 1 * _PERIOD).astype(np.int64)
    start = np.rint((first_phase[cell] % 1 - arcs.position) * _PERIOD).astype(np.int64)
    allowance = _END_ERROR + terms  # the rounding of the step adds up
    # ⌊x − position⌋ steps up by 1 as x passes an end. Adding it for each rising end, and
    # subtracting it for each falling one, gives a function that is 1 higher on the arcs than off.
    low, high = _floor_sums(
        np.tile(terms, 2), np.tile(step, 2), np.append(start - allowance, start + allowance)
    ).reshape(2, -1)
    count = junctions * arcs.positive_at_zero
    np.add.at(count, cell, np.where(arcs.rising, low, -low))
    return count, np.bincount(cell[low != high], minlength=cells) > 0


def _floor_sums(terms: Integers, step: Integers, start: Integers) -> Integers:
    """Return Σ ⌊(start + k·step)/_PERIOD⌋ over k = 0 … terms − 1, for each element.

    The sum counts the lattice points under a line. After the whole parts of its slope and offset
    are taken out, the rest is counted along the other axis, which is a shorter sum of this form.
    """
    total = np.zeros(terms.size, np.int64)
    divisor = np.full(terms.size, _PERIOD, np.int64)
    going = np.arange(terms.size)
    while going.size:
        whole_step, step = np.divmod(step, divisor)
        whole_start, start = np.divmod(start, divisor)
        total[going] += terms * (terms - 1) // 2 * whole_step + terms * whole_start
        terms, start = np.divmod(step * terms + start, divisor)
        step, divisor = divisor, step
        left = terms > 0
        going, terms, step, start, divisor = (a[left] for a in (going, terms, step, start, divisor))
    return total
