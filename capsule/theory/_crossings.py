"""Where a waveform, smoothed by the junction, lies above a level."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from capsule._types import Floats
from capsule.theory._arrays import flattened
from capsule.theory._series import Series, Wave
from capsule.waveform import HARMONIC

_BLOCK = 1024  # cells searched together
# Intervals end 2⁻²⁰ of a period wide. Interpolation then places a simple root to about 1e-12.
_HALVINGS = 20


def positive_share(offset: Floats, gain: Floats, decay: Floats, waveform: Wave) -> Floats:
    """The share of phases x at which offset + gain·b(x) > 0.

    Harmonic j of b is damped by exp(−decay·(j² − j₀²)), that is, relative to the lowest one, j₀,
    so that the wave never underflows.
    """
    shape, (offset, gain, decay) = flattened(offset, gain, decay)
    known = ~np.isnan(offset) & np.isfinite(gain) & np.isfinite(decay)
    share = np.where(known, offset > 0, np.nan)
    series = Series.of(waveform)
    bound = np.abs(gain) * series.bound()
    cells = np.flatnonzero(known & (np.abs(offset) < bound))
    if waveform == HARMONIC:
        share[cells] = np.arccos(-offset[cells] / bound[cells]) / np.pi
    else:
        for start in range(0, cells.size, _BLOCK):
            block = cells[start : start + _BLOCK]
            share[block] = _search(
                offset[block], gain[block], series.take(block).damped(decay[block])
            )
    return share.reshape(shape)


def last_mixed(share: Callable[[Floats], Floats], upper: Floats) -> Floats:
    """The value in [0, upper] beyond which `share` is 0 or 1, by bisection to rounding error."""
    lower, step = np.zeros_like(upper), upper
    for _ in range(np.finfo(float).nmant):
        step = step / 2
        trial = share(lower + step)
        lower = lower + step * np.where(np.isnan(trial), np.nan, (trial > 0) & (trial < 1))
    return lower


def _search(offset: Floats, gain: Floats, series: Series) -> Floats:
    """Halve every interval that may hold a root. Unlike a fixed grid, this finds narrow arcs."""
    # Over an interval of width h, a function stays within max|f''|·h²/8 of its chord.
    sag = np.abs(gain) * series.bound(2) * np.pi**2 / 8

    def value(cell: NDArray[np.intp], turn: Floats) -> Floats:
        return offset[cell] + gain[cell] * series.take(cell)(np.pi * turn)

    share = np.zeros(offset.size)
    cell, left, width = np.arange(offset.size), np.zeros(offset.size), 1.0
    at_left = at_right = value(cell, left)
    for _ in range(_HALVINGS):
        width /= 2
        at_middle = value(cell, left + width)
        cell, left = np.append(cell, cell), np.append(left, left + width)
        at_left, at_right = np.append(at_left, at_middle), np.append(at_middle, at_right)
        slack = sag[cell] * width**2
        above = np.minimum(at_left, at_right) > slack
        unsure = ~above & (np.maximum(at_left, at_right) > -slack)
        share += width * np.bincount(cell[above], minlength=share.size)
        cell, left, at_left, at_right = (
            cell[unsure],
            left[unsure],
            at_left[unsure],
            at_right[unsure],
        )
    positive = np.maximum(at_left, 0) + np.maximum(at_right, 0)
    span = np.abs(at_left) + np.abs(at_right)
    return share + width * np.bincount(cell, positive / np.where(span > 0, span, 1), share.size)
