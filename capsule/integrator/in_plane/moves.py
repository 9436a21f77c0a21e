"""Move one lane other than by a step, and keep its table, its stops and its log in order."""

from math import inf, pi

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, inlined
from capsule.integrator.in_plane.equations import phase_of
from capsule.integrator.in_plane.records import Cell, Shared
from capsule.integrator.in_plane.state import State


@compiled
def follow_table(s: State, cell: Cell, shared: Shared) -> None:
    """Take up the straight piece of the table that holds the present. No step spans a knot."""
    table, gain = shared.table, cell.table_gain / pi
    span, last = table[-1, 0], len(table) - 1
    if shared.periodic and s.t > (s.lap + 2) * span:
        s.lap, s.knot = s.t // span - 1, last
    while s.t >= s.next_knot:
        k = int(s.knot)
        if k == last and shared.periodic:
            k, s.lap = 0, s.lap + 1
        s.knot, s.ramp, s.next_knot = k + 1, 0.0, inf
        if k < last:
            s.ramp = gain * (table[k + 1, 1] - table[k, 1]) / (table[k + 1, 0] - table[k, 0])
            # The end of a lap is reckoned as the returns are, so that the two fall together.
            s.next_knot = (s.lap + 1) * span if k + 1 == last else s.lap * span + table[k + 1, 0]
        elapsed = s.t - (s.lap * span + table[k, 0])
        s.shear = cell.shear / pi + gain * table[k, 1] + s.ramp * elapsed


@inlined
def horizon(s: State, cell: Cell) -> float:
    """The time that no leap may pass."""
    return cell.duration if s.measuring else cell.transient


@inlined
def aim(s: State, cell: Cell, shared: Shared) -> None:
    s.alarm = s.stop = min(horizon(s, cell), s.next_knot, s.next_return)
    if s.logged < len(shared.times):
        s.alarm = min(s.stop, shared.times[int(s.logged)])


@compiled
def write(s: State, log: Floats, dt: float, dtheta: float, dphi: float, last: float) -> None:
    """Log the state at an offset from the present."""
    k = int(s.logged)
    log[k, 0], log[k, 3] = s.t + dt, last
    log[k, 1], log[k, 2] = (
        pi * (s.theta_whole + s.theta + dtheta),
        pi * (s.phi_whole + s.phi + dphi),
    )
    s.logged += 1


@inlined
def log_times(
    s: State, times: Floats, log: Floats, laps: float, dt: float, dtheta: float, dphi: float
) -> None:
    """Log the times that lie within so many repeats of a move. With −1, it has just been made."""
    while s.logged < len(times) and times[int(s.logged)] <= s.t + max(laps, 0.0) * dt:
        k = min(max((times[int(s.logged)] - s.t) // dt, 0.0), laps - 1) if laps > 0 else laps
        x = s.x + k * phase_of(s, dt, dtheta + s.cos_alpha * dphi, dphi)
        write(s, log, k * dt, k * dtheta, k * dphi, pi * x)


@inlined
def leap(s: State, dt: float, dtheta: float, dphi: float) -> None:
    x = s.x + phase_of(s, dt, dtheta + s.cos_alpha * dphi, dphi)
    s.t, s.x = s.t + dt, x - np.rint(x)
    theta_turns, phi_turns = np.rint(s.theta + dtheta), np.rint(s.phi + dphi)
    s.theta_whole, s.theta = s.theta_whole + theta_turns, s.theta + (dtheta - theta_turns)
    s.phi_whole, s.phi = s.phi_whole + phi_turns, s.phi + (dphi - phi_turns)
    theta, phi = s.theta_whole + s.theta, s.phi_whole + s.phi
    s.theta_low, s.theta_high = min(s.theta_low, theta), max(s.theta_high, theta)
    s.phi_low, s.phi_high = min(s.phi_low, phi), max(s.phi_high, phi)
