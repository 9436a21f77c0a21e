"""Skip the repetitions of an orbit that has settled in steady flow.

The run is cut into laps, whose length is adjusted until ψ advances by exactly `System.LAP` in each.
If the state at the end of a lap is that at its start, the orbit is periodic, or at rest, and whole
laps are added without integrating them. The last lap is always integrated, so the extremes and the
times of the last turns are found as usual.

An orbit whose minor variables (see `System.minor`) shrink by the same factor in each lap repeats
too. They are therefore compared relative to their size, and a skip shrinks them further. Nothing is
skipped while they grow.

This is scalar code for one grid cell, and serves all systems. `start` is the state at the start of
the lap.
"""

from math import inf, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled
from capsule.integrator.general.state import MAGNIFICATION, SMALLEST, State

# Newton's method corrects a lap that misses its angle by less than this, in radians. A larger miss
# is corrected with the mean rate of the lap.
_NEAR_MISS = 0.5
_MOST_STRETCHING = 1.5  # the greatest ratio between the lengths of two successive laps
_NEARLY_SETTLED = 1e-3  # the relative change of that length below which laps repeat their steps


class Lap(NamedTuple):
    """The system's own values in one lane: its variables, followed by the integrals."""

    angle: float  # `System.LAP`
    angles: int  # how many of the first variables are angles with that period
    variables: int
    now: Floats
    before: Floats  # at the start of the lap
    minor: Floats  # 1 for a value that is minor, and otherwise 0


@compiled
def _minor_size(lap: Lap, values: Floats) -> float:
    """The length of the minor variables together."""
    total = 0.0
    for i in range(lap.variables):
        total += lap.minor[i] * values[i] * values[i]
    return sqrt(total)


@compiled
def _whole_laps(lap: Lap, change: float) -> float:
    """The multiple of the angle of a lap that is nearest to a change."""
    return lap.angle * np.rint(change / lap.angle)


@compiled
def _compare(s: State, start: State, lap: Lap) -> tuple[float, float]:
    """How far the lap is from closing, and the logarithm of the growth of its minor variables."""
    size, old_size = _minor_size(lap, lap.now), _minor_size(lap, lap.before)
    if size == 0.0 or old_size == 0.0:
        size = old_size = 1.0
    gap = 0.0
    for i in range(lap.variables):
        change = lap.now[i] - lap.before[i]
        if lap.minor[i]:
            change = lap.now[i] / size - lap.before[i] / old_size
        elif i < lap.angles:
            change -= _whole_laps(lap, change)
        gap = max(gap, abs(change))
    return gap, log(size / old_size) - (s.magnified - start.magnified) * log(MAGNIFICATION)


@compiled
def _better_lap_time(s: State, start: State, lap: Lap) -> float:
    """Estimate the time of a lap, from the one that has just ended."""
    elapsed = s.t - start.t
    turned = s.psi - start.psi
    if abs(abs(turned) - lap.angle) < _NEAR_MISS:
        better = elapsed - (turned - _whole_laps(lap, turned)) / s.psi_rate
    else:
        better = elapsed * lap.angle / abs(turned)
    if not better < elapsed * _MOST_STRETCHING:
        return elapsed * _MOST_STRETCHING
    return max(better, elapsed / _MOST_STRETCHING)


@compiled
def _skip(s: State, start: State, lap: Lap, laps: float, lap_time: float, growth: float) -> None:
    """Add laps like the last. In each, the minor variables change by the factor exp(growth)."""
    theta_change = _whole_laps(lap, s.theta - start.theta)
    s.t += laps * lap_time
    s.theta += laps * theta_change
    s.psi += laps * _whole_laps(lap, s.psi - start.psi)
    s.area += laps * (s.area - start.area + theta_change * lap_time * (laps + 1) / 2)
    s.theta_turns = max(s.theta_turns, np.floor(abs(s.theta - s.theta_start) / pi))
    s.phi_turns = max(s.phi_turns, np.floor(abs(s.psi - s.theta - s.phi_start) / pi))
    shrinking, series = 1.0, laps
    if growth < 0.0:
        # The minor variables are magnified as often as keeps them above SMALLEST.
        shortfall = log(SMALLEST / _minor_size(lap, lap.now)) - laps * growth
        count = max(np.ceil(shortfall / log(MAGNIFICATION)), 0.0)
        s.magnified += count
        shrinking = np.exp(laps * growth + count * log(MAGNIFICATION))
        series = -np.expm1(laps * growth) / np.expm1(-growth)  # Their integrals are geometric sums.
    for i in range(len(lap.now)):
        change = lap.now[i] - lap.before[i]
        if i >= lap.variables:
            lap.now[i] += (series if lap.minor[i] else laps) * change
        elif lap.minor[i]:
            lap.now[i] *= shrinking
        elif i < lap.angles:
            lap.now[i] += laps * _whole_laps(lap, change)


@compiled
def _end_lap(s: State, start: State, lap: Lap) -> None:
    """Correct the length of a lap, and skip as far as possible if the orbit has settled."""
    elapsed = s.t - start.t
    s.lap_time = _better_lap_time(s, start, lap)
    at_rest = abs(s.psi - start.psi) < _NEAR_MISS
    lap_time = elapsed if at_rest else s.lap_time
    if abs(lap_time - elapsed) < _NEARLY_SETTLED * elapsed:
        s.h = start.h  # With the same steps in each lap, their errors do not look like a drift.
    # Even if a drift went on undiminished to the end, it must stay within the tolerance.
    allowed_drift = lap_time / ((s.end - s.t) * s.error_weight)
    if abs(lap_time - elapsed) < allowed_drift * elapsed:
        gap, growth = _compare(s, start, lap)
        laps = np.floor((min(s.end, s.next_time) - s.t) / lap_time) - 1
        if gap < allowed_drift and growth < allowed_drift and laps > 0:
            _skip(s, start, lap, laps, lap_time, min(growth, 0.0))


@compiled
def begin_lap(s: State, start: State, lap: Lap) -> None:
    """End the present lap if there is one, note the state in `start`, and set the next stop."""
    if s.stop > -inf:
        _end_lap(s, start, lap)
    start.t, start.h, start.theta, start.psi = s.t, s.h, s.theta, s.psi
    start.magnified, start.area = s.magnified, s.area
    for i in range(len(lap.now)):
        lap.before[i] = lap.now[i]
    # After a lap, one more must be left to skip and another to integrate.
    s.stop = s.t + s.lap_time if s.t + 3 * s.lap_time < s.end else s.end
