"""Skip the repetitions of an orbit that has settled in steady flow.

The run is cut into laps, whose length is adjusted until the pole goes round z exactly once in
each. If the state at the end of a lap is that at its start, the orbit is periodic, or at rest, and
whole laps are added without integrating them. The last lap is always integrated, so the extremes
and the times of the last turns are found as usual.

An orbit that sinks into the shear plane, or rises to z, repeats too, except that its minor
components (see `state.SMALLEST`) shrink by the same factor in each lap. They are therefore compared
relative to their size, and a skip shrinks them further. A tilt that grows is never skipped.

The state is two unit vectors: the symmetry axis n of the spheroid, and the pole m, the point of the
membrane that lies on the axis at rest. θ and ψ = θ + φ are their azimuths about the vorticity axis
z. This is scalar code for one grid cell: `s` is its present state, and `start` is its state at the
start of the lap. See docs/out-of-plane.md.
"""

from math import inf, log, pi, sqrt, tau

import numpy as np

from capsule.integrator.common.compiling import compiled
from capsule.integrator.tilted.state import MAGNIFICATION, SMALLEST, TiltedState

# Newton's method corrects a lap that misses a full circle by less than this, in radians. A larger
# miss is corrected with the mean rate of the lap.
_NEAR_MISS = 0.5
_MOST_STRETCHING = 1.5  # the greatest ratio between the lengths of two successive laps
_NEARLY_SETTLED = 1e-3  # the relative change of that length below which laps repeat their steps


@compiled
def _is_near_plane(z: float) -> bool:
    """Whether the minor component of a unit vector is z, and not x and y."""
    return z * z < 0.5


@compiled
def _minor_size(s: TiltedState) -> float:
    """The length of the minor components of both vectors together."""
    return sqrt(min(s.nz**2, s.nx**2 + s.ny**2) + min(s.mz**2, s.mx**2 + s.my**2))


@compiled
def _scaled(s: TiltedState, factor: float) -> tuple[float, ...]:
    """The components of n and m, with the minor ones multiplied by a factor."""
    n_xy, n_z = (1.0, factor) if _is_near_plane(s.nz) else (factor, 1.0)
    m_xy, m_z = (1.0, factor) if _is_near_plane(s.mz) else (factor, 1.0)
    return n_xy * s.nx, n_xy * s.ny, n_z * s.nz, m_xy * s.mx, m_xy * s.my, m_z * s.mz


@compiled
def _compare(s: TiltedState, start: TiltedState) -> tuple[float, float]:
    """How far the lap is from closing, and the logarithm of the growth of its minor components."""
    size, old_size = _minor_size(s), _minor_size(start)
    if size == 0.0 or old_size == 0.0:  # The capsule lies exactly in the plane.
        size = old_size = 1.0
    now, before = _scaled(s, 1 / size), _scaled(start, 1 / old_size)
    gap = 0.0
    for component in range(len(now)):
        gap = max(gap, abs(now[component] - before[component]))
    return gap, log(size / old_size) - (s.magnified - start.magnified) * log(MAGNIFICATION)


@compiled
def _better_lap_time(s: TiltedState, start: TiltedState) -> float:
    """Estimate the time in which the pole goes round z, from the lap that has just ended."""
    elapsed = s.t - start.t
    turned = abs(s.psi - start.psi)
    if abs(turned - tau) < _NEAR_MISS:
        # This is the tangent of the miss. The azimuths themselves have too few digits.
        miss = (start.mx * s.my - start.my * s.mx) / (start.mx * s.mx + start.my * s.my)
        better = elapsed - miss / s.psi_rate
    else:
        better = elapsed * tau / turned
    if not better < elapsed * _MOST_STRETCHING:
        return elapsed * _MOST_STRETCHING
    return max(better, elapsed / _MOST_STRETCHING)


@compiled
def _shrink(s: TiltedState, log_factor: float) -> None:
    """Shrink the minor components, and magnify them as often as keeps them above SMALLEST."""
    shortfall = log(SMALLEST / _minor_size(s)) - log_factor
    count = max(np.ceil(shortfall / log(MAGNIFICATION)), 0.0)
    s.magnified += count
    s.nx, s.ny, s.nz, s.mx, s.my, s.mz = _scaled(s, np.exp(log_factor + count * log(MAGNIFICATION)))


@compiled
def _skip(s: TiltedState, start: TiltedState, laps: float, lap_time: float, growth: float) -> None:
    """Add laps like the last. In each, the minor components change by the factor exp(growth)."""
    theta_change = tau * np.rint((s.theta - start.theta) / tau)
    s.t += laps * lap_time
    s.theta += laps * theta_change
    s.psi += laps * tau * np.rint((s.psi - start.psi) / tau)
    s.area += laps * (s.area - start.area + theta_change * lap_time * (laps + 1) / 2)
    s.theta_turns = max(s.theta_turns, np.floor(abs(s.theta - s.theta_start) / pi))
    s.phi_turns = max(s.phi_turns, np.floor(abs(s.psi - s.theta - s.phi_start) / pi))
    # The integral of a minor component is a geometric series.
    series = -np.expm1(laps * growth) / np.expm1(-growth) if growth < 0.0 else laps
    n_laps = laps if _is_near_plane(s.nz) else series
    m_laps = laps if _is_near_plane(s.mz) else series
    s.nx_integral += n_laps * (s.nx_integral - start.nx_integral)
    s.mx_integral += m_laps * (s.mx_integral - start.mx_integral)
    if growth < 0.0:
        _shrink(s, laps * growth)


@compiled
def _end_lap(s: TiltedState, start: TiltedState) -> None:
    """Correct the length of a lap, and skip as far as possible if the orbit has settled."""
    elapsed = s.t - start.t
    s.lap_time = _better_lap_time(s, start)
    at_rest = abs(s.psi - start.psi) < _NEAR_MISS
    lap_time = elapsed if at_rest else s.lap_time
    if abs(lap_time - elapsed) < _NEARLY_SETTLED * elapsed:
        s.h = start.h  # With the same steps in each lap, their errors do not look like a drift.
    # Even if a drift went on undiminished to the end, it must stay within the tolerance.
    allowed_drift = lap_time / ((s.end - s.t) * s.error_weight)
    if abs(lap_time - elapsed) < allowed_drift * elapsed:
        gap, growth = _compare(s, start)
        laps = np.floor((min(s.end, s.next_time) - s.t) / lap_time) - 1
        if gap < allowed_drift and growth < allowed_drift and laps > 0:
            _skip(s, start, laps, lap_time, min(growth, 0.0))


@compiled
def begin_lap(s: TiltedState, start: TiltedState) -> None:
    """End the present lap if there is one, note the state in `start`, and set the next stop."""
    if s.stop > -inf:
        _end_lap(s, start)
    start.t, start.h = s.t, s.h
    start.nx, start.ny, start.nz = s.nx, s.ny, s.nz
    start.mx, start.my, start.mz = s.mx, s.my, s.mz
    start.theta, start.psi = s.theta, s.psi
    start.magnified = s.magnified
    start.nx_integral, start.mx_integral = s.nx_integral, s.mx_integral
    start.area = s.area
    # After a lap, one more must be left to skip and another to integrate.
    s.stop = s.t + s.lap_time if s.t + 3 * s.lap_time < s.end else s.end
