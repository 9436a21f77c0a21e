"""The results of periodic orbits: the shortest period, and the whole turns that are made in it.

Most cycles are found by the integrator, which stops when an orbit closes. It compares only some of
the crossings of the Poincaré section, so it may close on a multiple of the period, and it misses
long cycles and those that do not attract. Both are made up for here, from the recorded crossings.

A crossing is the state of an orbit on a Poincaré section: once in each period of the forcing, or
once in each turn of the capsule. θ is the inclination of the capsule and φ the phase of its
membrane. A turn is a change by π, after which the capsule looks the same. `log_stretch` is the
logarithm of the length of a small displacement from the orbit. See docs/long-time.md.
"""

import numpy as np

from capsule._types import Floats, Indices
from capsule.long_time.flow import FlowTraits
from capsule.long_time.records import LimitValues, tumbling_rate
from capsule.long_time.sections import Sections
from capsule.status import Orbit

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


def closed_cycles(orbit: Sections, rows: Indices, last: Indices, flow: FlowTraits) -> LimitValues:
    """Return the results of the orbits at `rows`, which closed at their crossing number `last`."""
    repeats = _repeats(orbit, rows, last, flow)
    theta, phi, period = (
        whole[rows] / repeats
        for whole in (orbit.cycle_theta, orbit.cycle_phi, orbit.cycle_duration)
    )
    exponent = orbit.cycle_exponent[rows]
    return _cycle_values(theta, phi, period, flow) | {"lyapunov_exponent": exponent}


def _repeats(orbit: Sections, rows: Indices, last: Indices, flow: FlowTraits) -> Floats:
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
    orbit: Sections, rows: Indices, flow: FlowTraits, longest: Floats | int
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
