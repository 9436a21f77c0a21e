"""Find the arcs of forcing phases at which a capsule tumbles, and count the junctions on them.

As a function of the phase x, the mean slope has the form offset + gain·b(x), where b is the
waveform after the junction has smoothed it. For a cosine the ends of the arc are known in closed
form. For any other waveform they are found by interval bisection, which cannot miss a narrow arc.

The phase advances by the same step from one junction to the next. The number of phases on an arc is
therefore a difference of two sums of the form Σₖ ⌊a + k·b⌋, and Euclid's algorithm evaluates such a
sum in about log N operations for N junctions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capsule._types import Booleans, Floats, Indices
from capsule.theory._arrays import flattened
from capsule.theory._series import FourierSeries, WaveformOrSeries
from capsule.waveform import HARMONIC

_CELLS_AT_A_TIME = 1024  # so that the coefficients stay in the processor's cache
# The last intervals are 2⁻²⁰ of a period wide. Interpolation then places a root to about 1e-12.
_HALVINGS = 20


class Arcs(NamedTuple):
    """Where a periodic function is positive, for each of a flat array of grid cells."""

    share: Floats  # of the period, for each cell; NaN if a parameter is not finite
    positive_at_zero: Booleans  # for each cell
    # One entry for each end of an arc:
    cell: Indices  # the cell that it belongs to
    position: Floats  # in periods, from 0 to 1
    rising: Booleans  # whether the function turns positive there


def positive_arcs(offset: Floats, gain: Floats, decay: Floats, waveform: WaveformOrSeries) -> Arcs:
    """Find the phases x at which offset + gain·b(x) > 0. The arrays are flat and of one length.

    b is the waveform, damped by `FourierSeries.damped(decay)`.
    """
    known = ~np.isnan(offset) & np.isfinite(gain) & np.isfinite(decay)
    positive_at_zero = offset > 0
    share = np.where(known, positive_at_zero, np.nan)
    series = FourierSeries.of(waveform)
    may_change_sign = np.flatnonzero(known & (np.abs(offset) < np.abs(gain) * series.bound()))
    ends = [(np.zeros(0, np.intp), np.zeros(0), np.zeros(0, bool))]
    step = max(may_change_sign.size, 1) if waveform == HARMONIC else _CELLS_AT_A_TIME
    for start in range(0, may_change_sign.size, step):
        cells = may_change_sign[start : start + step]
        if waveform == HARMONIC:
            arcs = _arcs_of_cosine(offset[cells], gain[cells])
        else:
            arcs = _bisect(offset[cells], gain[cells], series.take(cells).damped(decay[cells]))
        share[cells] = arcs.share
        positive_at_zero[cells] = arcs.positive_at_zero
        ends.append((cells[arcs.cell], arcs.position, arcs.rising))
    return Arcs(share, positive_at_zero, *map(np.concatenate, zip(*ends, strict=True)))


def positive_share(
    offset: Floats, gain: Floats, decay: Floats, waveform: WaveformOrSeries
) -> Floats:
    """Return the share of the period that `positive_arcs` covers, for arrays of any shape."""
    shape, (offset, gain, decay) = flattened(offset, gain, decay)
    return positive_arcs(offset, gain, decay, waveform).share.reshape(shape)


def last_mixed(share: Callable[[Floats], Floats], upper: Floats) -> Floats:
    """Find the argument in [0, upper] beyond which `share` is 0 or 1, by bisection to rounding."""
    lower = np.zeros_like(upper)
    step = upper
    for _ in range(np.finfo(float).nmant):
        step = step / 2
        trial = share(lower + step)
        lower = lower + step * np.where(np.isnan(trial), np.nan, (trial > 0) & (trial < 1))
    return lower


def _arcs_of_cosine(offset: Floats, gain: Floats) -> Arcs:
    """Find the one arc on which offset + gain·cos 2x > 0, given that |offset| < |gain|."""
    share = np.arccos(-offset / np.abs(gain)) / np.pi
    centred_on_zero = gain > 0
    first_end = np.where(centred_on_zero, share, 1 - share) / 2
    return Arcs(
        share=share,
        positive_at_zero=centred_on_zero,
        cell=np.tile(np.arange(share.size), 2),
        position=np.append(first_end, 1 - first_end),
        rising=np.append(~centred_on_zero, centred_on_zero),
    )


def _bisect(offset: Floats, gain: Floats, series: FourierSeries) -> Arcs:
    """Halve every interval that may hold a root of offset + gain·series, and drop the others."""
    # Over an interval of width h, a function f stays within max|f''|·h²/8 of its chord.
    sag = np.abs(gain) * series.bound(2) * np.pi**2 / 8

    def value(cell: Indices, position: Floats) -> Floats:
        return offset[cell] + gain[cell] * series.take(cell)(np.pi * position)

    share = np.zeros(offset.size)
    # Each interval has a cell and a left end. At first it is the whole period.
    cell = np.arange(offset.size)
    left = np.zeros(offset.size)
    width = 1.0
    at_left = at_right = at_zero = value(cell, left)
    for _ in range(_HALVINGS):
        if not cell.size:
            break
        width /= 2
        at_middle = value(cell, left + width)
        cell = np.append(cell, cell)
        left = np.append(left, left + width)
        at_left, at_right = np.append(at_left, at_middle), np.append(at_middle, at_right)
        slack = sag[cell] * width**2
        positive = np.minimum(at_left, at_right) > slack
        unsure = ~positive & (np.maximum(at_left, at_right) > -slack)
        share += width * np.bincount(cell[positive], minlength=share.size)
        cell = cell[unsure]
        left, at_left, at_right = (values[unsure] for values in (left, at_left, at_right))

    # In the intervals that are left, the function is taken to be a straight line.
    span = np.abs(at_left) + np.abs(at_right)
    span = np.where(span > 0, span, 1)
    positive_part = (np.maximum(at_left, 0) + np.maximum(at_right, 0)) / span
    has_root = (at_left > 0) != (at_right > 0)
    return Arcs(
        share=share + width * np.bincount(cell, positive_part, share.size),
        positive_at_zero=at_zero > 0,
        cell=cell[has_root],
        position=(left + width * np.abs(at_left) / span)[has_root],
        rising=at_right[has_root] > 0,
    )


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
