"""Separate the rows of a shear table that have the same time.

The integrator needs strictly increasing times. Rows share a time either because the shear rate
jumps, or because the instrument samples faster than the last digit of its clock.
"""

import numpy as np

from sweeps.errors import SweepError

# The length of a jump, as a share of the time to the nearest other row. It is short enough to
# change the strain by a millionth of one interval's at most.
RAMP = 1e-6


def separate(times: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the same history with strictly increasing times, given times that never fall.

    Rows that agree in time and rate are one row. A jump becomes a very short ramp. Three rows or
    more, next to another repeated time, were sampled faster than the clock is written: they
    are spread evenly over the interval that rounds to their time.
    """
    # A tick is a distinct time. `first` is its first row, and `sizes` counts its rows.
    ticks, first, sizes = np.unique(times, return_index=True, return_counts=True)
    if ticks.size < 2:
        raise SweepError(f"every row has the time {ticks[0]:g} s; give at least two times")
    if ticks.size == times.size:
        return times, rates
    gaps = np.diff(ticks)
    gap = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))  # to the nearest other tick
    shared = np.pad(sizes > 1, 1)
    rounded = (sizes > 2) & (shared[:-2] | shared[2:])
    spacing = np.where(rounded, gap / sizes, np.maximum(RAMP * gap, 4 * np.spacing(abs(ticks))))
    before = np.where(rounded, (sizes - 1) / 2, 0)  # how many of the rows come before their tick
    # The history keeps its ends, so there the rows have half the interval.
    before[[0, -1]] = 0, sizes[-1] - 1
    spacing[[0, -1]] /= np.where(rounded[[0, -1]], 2, 1)
    varies = np.maximum.reduceat(rates, first) > np.minimum.reduceat(rates, first)

    tick = np.repeat(np.arange(ticks.size), sizes)  # of each row
    place = np.arange(times.size) - first[tick]  # of each row within its tick
    moved = times + np.where(varies[tick], (place - before[tick]) * spacing[tick], 0)
    kept = varies[tick] | (place == 0)
    return moved[kept], rates[kept]
