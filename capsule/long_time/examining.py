"""Decide from the crossings of a Poincaré section what kind of orbit each grid cell is on.

- Periodic: the orbit has closed on a cycle that attracts, or that is neutral by symmetry.
- Quasi-periodic: its means have converged, it is not near a short cycle, and small displacements
  neither grow nor shrink.
- Chaotic: small displacements keep growing exponentially.
- Undecided: none of these has been shown yet.

An orbit of the first two kinds has settled, and is followed no further.

Most cycles are found by the integrator, which stops when an orbit closes. It compares only some of
the crossings, so it may close on a multiple of the period, and it misses long cycles and those that
do not attract. Both are made up for here, from the recorded crossings.
"""

import numpy as np

from capsule._types import Booleans, Floats, Indices
from capsule.long_time import birkhoff, means
from capsule.long_time.flow import FlowClass, FlowTraits
from capsule.long_time.records import (
    ACCURACY,
    LimitValues,
    blank_limits,
    is_settled,
    tumbling_rate,
    write,
)
from capsule.long_time.sections import Crossings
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
    """Return which rows of `Crossings.log_stretch` show chaos."""
    return _late_growth(log_stretch).min(axis=1) > _CHAOTIC_GROWTH


def looks_chaotic(log_stretch: Floats) -> Booleans:
    """Return which rows pass a weaker test, for orbits that are only part of the evidence."""
    return _late_growth(log_stretch).mean(axis=1) > _CHAOTIC_GROWTH / 3


def examine(orbit: Crossings, flow: FlowTraits, may_settle: bool, is_last: Booleans) -> np.ndarray:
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
            write(limits, rows, closed_cycles(orbit, rows, crossings[rows] - 1, flow[rows]))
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

    # For `check_attractors`: the most that a displacement has grown from one crossing to another.
    done = np.flatnonzero(limits["error_estimate"] <= ACCURACY)
    stretch = orbit.log_stretch[done, : crossings[done].max(initial=1)]
    growth = stretch - np.fmin.accumulate(stretch, axis=1)
    limits["log_amplification"][done] = np.fmax.reduce(growth, axis=1)
    return limits


def _try_to_settle(orbit: Crossings, rows: Indices, flow: FlowTraits, limits: np.ndarray) -> None:
    """Label those open orbits at `rows` that are on a cycle, or are clearly quasi-periodic."""
    growth = _late_growth(orbit.log_stretch).sum(axis=1)
    attracted = rows[(growth[rows] < -_BEYOND_POWER_LAW) & ~flow.has_zero_exponent[rows]]
    if attracted.size:
        write(limits, *missed_cycles(orbit, attracted, flow[attracted], orbit.count // 4))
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
    orbit: Crossings, rows: Indices, flow: FlowTraits, limits: np.ndarray, window: birkhoff.Window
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
        write(limits, *missed_cycles(orbit, rows[i], flow[rows[i]], found.locking_order[i]))


def _conclude_undecided(
    orbit: Crossings, rows: Indices, flow: FlowTraits, limits: np.ndarray
) -> None:
    """Give the best means that can be had for regular orbits that will be followed no further."""
    found = means.regular_means(orbit, rows, flow, birkhoff.bump)
    # Means that have converged with the other window stand.
    rough = ~(limits["error_estimate"][rows] <= ACCURACY)
    write(limits, rows[rough], {name: np.asarray(v)[rough] for name, v in found.values.items()})
    # An orbit near a cycle that does not draw it in may yet leave, and do something else.
    growth = _late_growth(orbit.log_stretch)[rows].sum(axis=1)
    may_leave = (found.locking_order > 0) & (growth > -_LINEAR_GROWTH) & ~flow.has_zero_exponent
    least_error = np.where(may_leave, np.maximum(found.one_turn_error, 2 * ACCURACY), 0)
    limits["error_estimate"][rows] = np.maximum(limits["error_estimate"][rows], least_error)


# Two crossings are at the same place if their angles differ by less than this many radians. An
# orbit must come within a third of that of a cycle, so that two of its crossings always pass.
_SAME_PLACE = 1e-4
_ON_CYCLE = _SAME_PLACE / 3
# The last part of an orbit in which a cycle must repeat. It lies within the last segment.
_CHECKED_SHARE = 0.2


def _cycle_values(theta: Floats, phi: Floats, period: Floats, flow: FlowTraits) -> LimitValues:
    """Return the results of orbits on which θ and φ make so many whole turns of π in a period."""
    return {
        "tumbling_rate": tumbling_rate(theta, phi, flow.rotates),
        "mean_theta_rate": np.pi * theta / period + 0.0,  # adding 0.0 turns −0 into 0
        "mean_phi_rate": np.pi * phi / period + 0.0,
        "error_estimate": 0.0,
        "orbit": Orbit.PERIODIC,
        "period": period,
        "tumbles": np.abs(theta),
        "swings": np.abs(phi),
    }


def closed_cycles(orbit: Crossings, rows: Indices, last: Indices, flow: FlowTraits) -> LimitValues:
    """Return the results of the orbits at `rows`, which closed at their crossing number `last`."""
    repeats = _repeats(orbit, rows, last, flow)
    theta, phi, period = (
        whole[rows] / repeats
        for whole in (orbit.cycle_theta, orbit.cycle_phi, orbit.cycle_duration)
    )
    exponent = orbit.cycle_exponent[rows]
    return _cycle_values(theta, phi, period, flow) | {"lyapunov_exponent": exponent}


def _repeats(orbit: Crossings, rows: Indices, last: Indices, flow: FlowTraits) -> Floats:
    """Return how many times the cycle that the integrator found contains its shortest period."""
    duration = orbit.cycle_duration[rows]
    time = orbit.time[rows, : last.max(initial=0) + 1]
    began = orbit.time[rows, last] - duration
    crossings = last - np.nan_to_num(np.abs(time - began[:, None]), nan=np.inf).argmin(axis=1)
    theta, phi = orbit.cycle_theta[rows], orbit.cycle_phi[rows]
    periods = flow.forcing_periods(duration, np.pi * theta, np.pi * phi)
    # The answer must divide each of these whole numbers.
    common = np.gcd.reduce(np.rint([theta, phi, periods, crossings]).astype(int))
    repeats = np.ones(rows.size)
    for k in range(2, common.max(initial=0) + 1):
        i = np.flatnonzero((common % k == 0) & (common > 0))
        if not i.size:
            continue
        earlier = last[i] - crossings[i] // k
        logs = (orbit.time, orbit.theta, orbit.phi)
        change = np.array([log[rows[i], last[i]] - log[rows[i], earlier] for log in logs])
        change[0] *= np.pi * flow.frequency[i]  # from time to the phase of the forcing
        repeats[i[np.abs(np.sin(change)).max(axis=0) < _SAME_PLACE]] = k
    return repeats


def missed_cycles(
    orbit: Crossings, rows: Indices, flow: FlowTraits, longest: Floats | int
) -> tuple[Indices, LimitValues]:
    """Look for a cycle of up to `longest` crossings at the end of each orbit at `rows`.

    Each of those orbits must be contracting, or else be neutral by symmetry. Returns the rows that
    are on a cycle, and their results.
    """
    lags = np.arange(1, int(np.max(longest)) + 1)
    # A first sieve: where is θ as it was 1, 2, 3 … crossings before?
    change = orbit.theta[rows, -1:] - orbit.theta[rows, -2 : -2 - lags.size : -1]
    near = np.abs(change - np.pi * np.rint(change / np.pi)) < _SAME_PLACE
    i, lag = np.nonzero(near & (lags <= np.reshape(longest, (-1, 1))))
    lag += 1
    flow = flow[i]

    def change_over(crossings: Indices) -> tuple[Floats, Floats, Floats]:
        """Return the time, whole turns and miss in radians over so many last crossings."""
        time, theta, phi = (
            log[rows[i], -1] - log[rows[i], -1 - crossings]
            for log in (orbit.time, orbit.theta, orbit.phi)
        )
        turns = np.array([theta / np.pi, phi / np.pi, flow.forcing_periods(time, theta, phi)])
        return time, np.rint(turns), np.pi * np.abs(turns - np.rint(turns)).max(axis=0)

    time, (theta_turns, phi_turns, periods), miss = change_over(lag)
    duration = np.where(flow.frequency > 0, periods / flow.frequency, time)
    # An orbit that only happens to pass its own track would not keep doing so.
    laps = np.maximum(int(_CHECKED_SHARE * orbit.count) // lag, 1)
    comes_back = (miss < _SAME_PLACE) & (duration > 0)
    keeps_coming_back = change_over(np.maximum(laps, 2) * lag)[2] < _SAME_PLACE
    growth = (orbit.log_stretch[rows[i], -1] - orbit.log_stretch[rows[i], -1 - laps * lag]) / laps
    # If the cycle attracts weakly, a small miss can still leave the orbit far from it.
    has_arrived = flow.symmetric | (miss < -np.expm1(growth) * _ON_CYCLE)

    on_cycle = np.isin(i, i[comes_back & keeps_coming_back & has_arrived])
    candidates = np.flatnonzero(on_cycle & comes_back)
    shortest = candidates[np.unique(i[candidates], return_index=True)[1]]
    values = _cycle_values(
        theta_turns[shortest], phi_turns[shortest], duration[shortest], flow[shortest]
    )
    return rows[i[shortest]], values | {"lyapunov_exponent": (growth / duration)[shortest]}
