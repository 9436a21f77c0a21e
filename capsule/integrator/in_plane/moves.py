"""What changes the state of one lane between its steps: shear tables, stops, and skips ahead.

`crossings` and `cycles` decide when a skip is possible. Each angle is kept as a whole number of
turns plus a fraction.
"""

from math import inf, pi

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, inlined
from capsule.integrator.in_plane.equations import phase_of
from capsule.integrator.in_plane.records import Cell
from capsule.integrator.in_plane.state import State


@compiled
def follow_table(s: State, cell: Cell, table: Floats) -> None:
    """Set the shear rate and its slope from the straight piece of the table that holds `s.t`.

    The rows of the table are its knots. Steps end on each knot, so that none spans a kink.
    """
    gain = cell.table_gain / pi
    last = len(table) - 1
    span = table[last, 0]
    if s.table_period and s.t > (s.table_repeats + 2) * span:  # after a skip of many periods
        s.table_repeats = s.t // span - 1
        s.next_knot = last
    while s.t >= s.next_knot_time:
        k = int(s.next_knot)
        if k == last and s.table_period:
            k = 0
            s.table_repeats += 1
        origin = s.table_repeats * span
        s.next_knot = k + 1
        s.next_knot_time = inf
        s.ramp = 0.0
        if k < last:
            s.ramp = gain * (table[k + 1, 1] - table[k, 1]) / (table[k + 1, 0] - table[k, 0])
            s.next_knot_time = origin + table[k + 1, 0]
        if k + 1 == last:
            # `crossings` computes the end of a period in this way, and the two must round alike.
            s.next_knot_time = (s.table_repeats + 1) * span
        s.shear = cell.shear / pi + gain * table[k, 1] + s.ramp * (s.t - (origin + table[k, 0]))


@inlined
def end_of_stage(s: State, cell: Cell) -> float:
    """Return the end of the transient or, after it, the end of the run. No skip may pass this."""
    return cell.duration if s.past_transient else cell.transient


@inlined
def set_stops(s: State, cell: Cell) -> None:
    """Set the time at which a step must end, and the time from which the lane needs attention."""
    s.stop_time = min(min(end_of_stage(s, cell), s.next_knot_time), s.next_crossing_time)
    s.halt_time = min(s.stop_time, s.next_output_time)


@inlined
def skip(s: State, dt: float, dtheta: float, dphi: float) -> None:
    """Move the lane ahead by the given changes of time and of the angles."""
    s.t += dt
    x = s.x + phase_of(s, dt, dtheta + s.cos_alpha * dphi, dphi)
    s.x = x - np.rint(x)

    turns = np.rint(s.theta + dtheta)
    s.theta_whole += turns
    s.theta += dtheta - turns
    s.theta_low = min(s.theta_low, s.theta_whole + s.theta)
    s.theta_high = max(s.theta_high, s.theta_whole + s.theta)

    turns = np.rint(s.phi + dphi)
    s.phi_whole += turns
    s.phi += dphi - turns
    s.phi_low = min(s.phi_low, s.phi_whole + s.phi)
    s.phi_high = max(s.phi_high, s.phi_whole + s.phi)
