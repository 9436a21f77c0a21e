"""Notice that an orbit has closed, after any number of returns, and leap over its laps.

Later returns are compared with an anchor, which moves up ever more rarely. Looking at a return
costs a few steps, so only a stretch after each anchor is watched; it grows with the work done.
"""

from math import log, sqrt

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, inlined
from capsule.integrator.in_plane import moves, observe, variational
from capsule.integrator.in_plane.records import Cell, Outcome, Shared
from capsule.integrator.in_plane.state import State
from capsule.integrator.in_plane.variational import IDENTITY, Covariance, Matrix, carried, product

STEPS_PER_LOOK = 48
ANCHOR_GROWTH = 0.4  # of the returns since the search began
NEAR = 3e-3  # turns; an orbit that misses by less, and attracts, is followed from lap to lap
ATTRACTING = 0.9
CLOSING_SLACK = 3.0  # the error that a leap may add to a lap, in tolerances
# Any drift but a lead in time changes the motion itself, so it may add up over so many laps only;
# and over none where the motion is observed.
MAX_DRIFT = 100.0
FOR_EVER = 1e7  # laps, for a run that is to end where it closes
OPEN, CLOSING, CLOSED = range(3)


@compiled
def forget(s: State) -> None:
    s.anchor_returns, s.next_anchor, s.watch_until = -1.0, 0.0, 0.0
    s.anchor_steps, s.search_from = s.steps_left, s.returns + s.stride


@inlined
def _drop_anchor(s: State, watch: float, stay: float) -> None:
    s.anchor_returns, s.anchor_t, s.anchor_x, s.anchor_area = s.returns, s.t, s.x, s.area
    s.anchor_theta, s.anchor_theta_whole = s.theta, s.theta_whole
    s.anchor_phi, s.anchor_phi_whole = s.phi, s.phi_whole
    s.anchor_steps, s.watch_until, s.next_anchor = s.steps_left, s.returns + watch, s.returns + stay
    s.lap_11, s.lap_12, s.lap_21, s.lap_22 = IDENTITY
    s.lap_noise_first = s.lap_noise_both = s.lap_noise_second = s.lap_log_scale = 0.0


@inlined
def _lap(s: State) -> tuple[Matrix, Covariance]:
    noise = s.lap_noise_first, s.lap_noise_both, s.lap_noise_second
    return (s.lap_11, s.lap_12, s.lap_21, s.lap_22), noise


@inlined
def take_in(s: State, matrix: Matrix, noise: Covariance, log_scale: float) -> None:
    """Add the way from one return to the next."""
    variational.take_in(s, matrix, noise, log_scale)
    lap, lap_noise = _lap(s)
    lap, taken = variational.in_range(product(matrix, lap))
    s.lap_11, s.lap_12, s.lap_21, s.lap_22 = lap
    s.lap_noise_first, s.lap_noise_both, s.lap_noise_second = carried(matrix, lap_noise, noise)
    s.lap_log_scale += log_scale + taken


@compiled
def _powers(m: Matrix, count: float) -> tuple[Matrix, Matrix]:
    """m to the power `count`, and the sum of the powers below that."""
    power, total = IDENTITY, (0.0, 0.0, 0.0, 0.0)
    for digit in range(int(np.log2(count)), -1, -1):
        total = product(total, (1 + power[0], power[1], power[2], 1 + power[3]))
        power = product(power, power)
        if int(count) >> digit & 1:
            total = (
                total[0] + power[0],
                total[1] + power[1],
                total[2] + power[2],
                total[3] + power[3],
            )
            power = product(m, power)
    return power, total


@compiled
def _radius(m: Matrix) -> float:
    """The size of the larger eigenvalue."""
    half, determinant = (m[0] + m[3]) / 2, m[0] * m[3] - m[1] * m[2]
    return abs(half) + sqrt(half**2 - determinant) if half**2 > determinant else sqrt(determinant)


@inlined
def _misses(s: State) -> tuple[float, float, float]:
    """By how much θ, φ and x are off those at the anchor, but for whole turns."""
    theta, phi, x = s.theta - s.anchor_theta, s.phi - s.anchor_phi, s.x - s.anchor_x
    return theta - np.rint(theta), phi - np.rint(phi), x - np.rint(x)


@compiled
def _close(s: State, cell: Cell, shared: Shared, log_rows: Floats, outcome: Outcome) -> int:
    """Leap if the orbit is CLOSED. Else it is CLOSING, or OPEN."""
    theta_miss, phi_miss, x_miss = _misses(s)
    theta_turns = np.rint(s.theta_whole - s.anchor_theta_whole + s.theta - s.anchor_theta)
    phi_turns = np.rint(s.phi_whole - s.anchor_phi_whole + s.phi - s.anchor_phi)
    duration, count = s.t - s.anchor_t, s.returns - s.anchor_returns
    timed = s.period > 0 or s.x_per_t != 0  # or else a lead in time neither grows nor decays
    if s.period:
        duration, miss = count * s.period, (theta_miss + s.cos_alpha * phi_miss, phi_miss)
    else:
        lead = -x_miss / s.x_per_t if timed else 0.0
        duration, miss = duration + lead, (phi_miss, lead)
    # Rounding must not carry the lane onto its stop, and observables need a last lap.
    laps = np.floor((moves.horizon(s, cell) - s.t) / duration * (1 - 1e-14) - 1e-6)
    laps = FOR_EVER if shared.returns else laps - (shared.observing and s.measuring > 0)
    if laps < 1:
        return OPEN
    # To leap is to undo the miss in every lap, which is an error like any other, but in step.
    lap, noise = _lap(s)
    power, total = _powers(lap, min(laps, 2.0**62))
    drift = product(total, (miss[0], 0.0, miss[1], 0.0))
    allowed = CLOSING_SLACK * s.tolerance
    in_all = allowed * (1.0 if shared.observing else min(laps, MAX_DRIFT))
    if s.period:
        small = max(abs(drift[0]), abs(drift[2])) < in_all
    else:
        phase_drift = drift[2] * s.x_per_t if timed else laps * x_miss
        small = max(abs(drift[0]), abs(phase_drift)) < in_all
        small = small and abs(drift[2]) < allowed * laps * duration
    radius = _radius(lap) if timed else abs(lap[0])
    if not small:
        in_step = timed or abs(laps * x_miss) < allowed
        return CLOSING if radius < ATTRACTING and in_step else OPEN
    exponent = log(max(radius, 1e-300)) + s.lap_log_scale if timed else 0.0
    outcome.cycle_duration, outcome.cycle_exponent = duration, exponent / duration
    outcome.cycle_theta, outcome.cycle_phi = theta_turns, phi_turns
    if shared.returns:
        return CLOSED
    added = carried(total, noise, (drift[0] ** 2, drift[0] * drift[2], drift[2] ** 2))
    s.error_first, s.error_both, s.error_second = carried(power, variational.error(s), added)
    s.stretch += laps * exponent
    moves.log_times(s, shared.times, log_rows, laps, duration, theta_turns, phi_turns)
    moves.leap(s, laps * duration, laps * theta_turns, laps * phi_turns)
    observe.repeat(s, laps, theta_turns, phi_turns)
    s.returns += laps * count
    return CLOSED


@inlined
def look(s: State, cell: Cell, shared: Shared, log_rows: Floats, outcome: Outcome) -> bool:
    """Deal with a return, and set the stride to the next one of interest. True if it closed."""
    theta_miss, phi_miss, x_miss = _misses(s)
    near = s.anchor_returns >= 0 and max(abs(theta_miss), abs(phi_miss), abs(x_miss)) < NEAR
    verdict = _close(s, cell, shared, log_rows, outcome) if near else OPEN
    s.stride = 1.0
    if verdict == CLOSED:
        forget(s)
    elif verdict == CLOSING:
        s.stride = s.returns - s.anchor_returns
        _drop_anchor(s, s.stride, s.stride)
    elif s.returns >= s.next_anchor:
        watch = 1 + (s.anchor_steps - s.steps_left) // STEPS_PER_LOOK
        _drop_anchor(s, watch, 1 + np.floor(ANCHOR_GROWTH * max(s.returns - s.search_from + 1, 0)))
    elif s.returns >= s.watch_until:
        s.stride = s.next_anchor - s.returns
    return verdict == CLOSED
