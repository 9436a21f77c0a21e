"""Decide from the crossings of a Poincaré section what kind of orbit each grid cell is on.

- Periodic: the orbit has closed on a cycle that attracts, or that is neutral by symmetry.
- Quasi-periodic: its means have converged, it is not near a short cycle, and small displacements
  neither grow nor shrink.
- Chaotic: small displacements keep growing exponentially.
- Undecided: none of these has been shown yet.

An orbit of the first two kinds has settled, and is followed no further.

A crossing is the state of an orbit on a Poincaré section: once in each period of the forcing, or
once in each turn of the capsule. `log_stretch` is the logarithm of the length of a small
displacement from the orbit, at each crossing. A LIMIT record (see `records`) holds the results of
one grid cell. See docs/long-time.md.
"""

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.long_time import birkhoff, cycles, means
from capsule.long_time.flow import FlowClass, FlowTraits
from capsule.long_time.records import ACCURACY, blank_limits, is_settled, write
from capsule.long_time.sections import Sections
from capsule.status import Orbit, Status

# These are e-foldings of a small displacement. On a regular orbit it changes as a power of time,
# which gives about 1.4 over the last half of the orbit, and it oscillates by a few more.
_CHAOTIC_GROWTH = 15.0  # in each of the last two quarters
_NEUTRAL_GROWTH = 1.0  # either way, over a whole quasi-periodic orbit, going by its mean exponent
_BEYOND_POWER_LAW = 3.0  # in the last half; an orbit that shrinks by more is approaching a cycle
_LINEAR_GROWTH = 1.0  # a bound on ln 2, by which a displacement grows along a family of cycles

_FEWEST_CROSSINGS = 64  # over which a mean is taken
_LONG_ORBIT = 2048  # crossings


def _late_growth(log_stretch: Floats) -> Floats:
    """Return the e-foldings of a displacement in each of the last two quarters, as two columns."""
    last = log_stretch.shape[1] - 1
    return np.diff(log_stretch[:, [last // 2, 3 * last // 4, last]])


def _is_chaotic(log_stretch: Floats) -> Booleans:
    """Return which rows of `Sections.log_stretch` show chaos."""
    return _late_growth(log_stretch).min(axis=1) > _CHAOTIC_GROWTH


def looks_chaotic(log_stretch: Floats) -> Booleans:
    """Return which rows pass a weaker test, for orbits that are only part of the evidence."""
    return _late_growth(log_stretch).mean(axis=1) > _CHAOTIC_GROWTH / 3


def examine(orbit: Sections, flow: FlowTraits, may_settle: bool, is_last: Booleans) -> np.ndarray:
    """Return a LIMIT record for each orbit.

    Without `may_settle`, only the cycles that the integrator found count as settled. An orbit that
    has not settled is left undecided and without means, except where `is_last` says that it ends.
    """
    limits = blank_limits(flow.sigma_rate.size)
    limits["status"], limits["steps"] = orbit.status, orbit.steps
    # Crossings that were not reached are NaN, and so unequal to themselves.
    limits["turns"] = crossings = np.count_nonzero(orbit.time == orbit.time, axis=1)
    succeeded = orbit.status == Status.OK
    closed = succeeded & np.isfinite(orbit.cycle_duration)
    still_open = succeeded & ~closed & (crossings == orbit.count)
    chaotic = still_open & _is_chaotic(orbit.log_stretch)
    limits["orbit"][still_open] = Orbit.UNDECIDED

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if (rows := np.flatnonzero(closed)).size:
            write(limits, rows, cycles.closed_cycles(orbit, rows, crossings[rows] - 1, flow[rows]))
        rows = np.flatnonzero(still_open & ~chaotic)
        if rows.size and may_settle and orbit.count >= _FEWEST_CROSSINGS:
            _try_to_settle(orbit, rows, flow, limits)
        ends_here = still_open & is_last & ~is_settled(limits)
        if (rows := np.flatnonzero(ends_here & ~chaotic)).size:
            _conclude_undecided(orbit, rows, flow[rows], limits)
        if (rows := np.flatnonzero(ends_here & chaotic)).size:
            changes = orbit.changes(rows, "time", "theta", "phi", "log_stretch")[:, :, None]
            write(limits, rows, means.chaotic_means(changes, flow[rows], orbit.tolerance[rows, 0]))
            limits["orbit"][rows] = Orbit.CHAOTIC

    at_rest = flow.sigma_rate == 0
    zeros = dict.fromkeys(("mean_theta_rate", "mean_phi_rate", "error_estimate"), 0.0)
    write(limits, np.flatnonzero(at_rest), zeros | {"orbit": Orbit.PERIODIC, "status": Status.OK})
    limits["status"][succeeded & (limits["orbit"] < 0)] = Status.STALLED
    # In steady flow two angles cannot be chaotic, so the exponent is 0 even on an undecided orbit.
    regular = is_settled(limits) | (ends_here & (flow.flow_class == FlowClass.STEADY))
    limits["lyapunov_exponent"][(regular & flow.has_zero_exponent) | at_rest] = 0.0

    # For `attractors`: the most that a displacement has grown from any crossing to a later one.
    done = np.flatnonzero(limits["error_estimate"] <= ACCURACY)
    stretch = orbit.log_stretch[done, : crossings[done].max(initial=1)]
    growth = stretch - np.fmin.accumulate(stretch, axis=1)
    limits["log_amplification"][done] = np.fmax.reduce(growth, axis=1)
    return limits


def _try_to_settle(orbit: Sections, rows: Indices, flow: FlowTraits, limits: np.ndarray) -> None:
    """Label those open orbits at `rows` that are on a cycle, or are clearly quasi-periodic."""
    growth = _late_growth(orbit.log_stretch).sum(axis=1)
    attracted = rows[(growth[rows] < -_BEYOND_POWER_LAW) & ~flow.has_zero_exponent[rows]]
    if attracted.size:
        write(limits, *cycles.missed_cycles(orbit, attracted, flow[attracted], orbit.count // 4))
        rows = rows[~is_settled(limits)[rows]]

    limits["roughness"][rows] = means.roughness(orbit, rows, flow[rows])
    rows = rows[limits["roughness"][rows] <= means.MAX_ROUGHNESS]
    # Kaiser's window converges sooner, but then leaves a ripple that a long orbit can mistake for
    # a slow drift. The other window leaves none.
    windows = [birkhoff.kaiser] + [birkhoff.bump] * (orbit.count >= _LONG_ORBIT)
    for window in windows:
        if rows.size:
            _settle_by_means(orbit, rows, flow, limits, window)
            rows = rows[~(limits["error_estimate"][rows] <= ACCURACY)]


def _settle_by_means(
    orbit: Sections, rows: Indices, flow: FlowTraits, limits: np.ndarray, window: birkhoff.Window
) -> None:
    """Average the orbits at `rows`, and label those that have converged and are neutral."""
    growth = _late_growth(orbit.log_stretch).sum(axis=1)
    found = means.regular_means(orbit, rows, flow[rows], window)
    write(limits, rows, found.values)
    converged = limits["error_estimate"][rows] <= ACCURACY
    near_cycle = found.locking_order > 0
    total_growth = limits["lyapunov_exponent"][rows] * orbit.time[rows, -1]
    neutral = np.abs(total_growth) < _NEUTRAL_GROWTH
    # Where one exponent is known to be 0, it only remains to rule out that another is positive.
    neutral |= flow.has_zero_exponent[rows] & (growth[rows] < _BEYOND_POWER_LAW)
    limits["orbit"][rows[converged & neutral & ~near_cycle]] = Orbit.QUASI_PERIODIC

    # A cycle that does not attract is accepted only if a symmetry makes it neutral. Any other may
    # be one that the orbit is slowly leaving.
    in_family = flow.symmetric[rows] & (np.abs(growth[rows]) < _LINEAR_GROWTH)
    if (i := np.flatnonzero(converged & near_cycle & in_family)).size:
        write(limits, *cycles.missed_cycles(orbit, rows[i], flow[rows[i]], found.locking_order[i]))


def _conclude_undecided(
    orbit: Sections, rows: Indices, flow: FlowTraits, limits: np.ndarray
) -> None:
    """Give the best means that can be had for regular orbits that will be followed no further."""
    found = means.regular_means(orbit, rows, flow, birkhoff.bump)
    # Means that have converged with the other window stand.
    rough = ~(limits["error_estimate"][rows] <= ACCURACY)
    write(limits, rows[rough], {name: np.asarray(v)[rough] for name, v in found.values.items()})
    # An orbit near a cycle that does not draw it in may yet leave, and do something else.
    growth = _late_growth(orbit.log_stretch)[rows].sum(axis=1)
    may_leave = (found.locking_order > 0) & (growth > -_LINEAR_GROWTH) & ~flow.has_zero_exponent
    least_error = np.where(may_leave, np.clip(found.one_turn_error, 2 * ACCURACY, 1), 0)
    limits["error_estimate"][rows] = np.maximum(limits["error_estimate"][rows], least_error)
