"""Record the angles of a capsule in a log, at requested times or on a Poincaré section.

A row of a cell's log is (t, θ, φ, x), with the angles in radians. The first column arrives filled
with the output times, and each row is overwritten when its time comes. Steps never end on an output
time on purpose, so asking for output does not change them. If `s.interpolating`, a row gets the
state at exactly its time. Otherwise it gets the last known state before it, from which the caller
integrates the rest. A log can instead have a row for each crossing of the section, which the orbit
meets once in each period of the forcing or turn of the capsule (see `records.SharedInputs`).
"""

from math import inf, pi

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, inlined
from capsule.integrator.in_plane.equations import phase_of
from capsule.integrator.in_plane.state import PATH_TERMS, State


@compiled
def go_to_row(s: State, log: Floats, row: int) -> None:
    """Make this the next row of the log to be written."""
    s.logged = row
    s.next_output_time = log[row, 0] if row < len(log) and not s.crossings_wanted else inf


@compiled
def append(s: State, log: Floats, t: float, dtheta: float, dphi: float, extra: float) -> None:
    """Write a row with the time t and the present angles plus these changes.

    `extra` fills the last column. It is the phase of the forcing or, at a crossing of the section,
    the logarithm of the length of a small displacement, from which Lyapunov exponents follow.
    """
    row = int(s.logged)
    log[row, 0] = t
    log[row, 1] = pi * (s.theta_whole + s.theta + dtheta)
    log[row, 2] = pi * (s.phi_whole + s.phi + dphi)
    log[row, 3] = extra
    go_to_row(s, log, row + 1)


@compiled
def append_state(s: State, log: Floats, t: float, dt: float, dtheta: float, dphi: float) -> None:
    """Write a row for the state at time t, which is at these offsets from the present state."""
    x = s.x + phase_of(s, dt, dtheta + s.cos_alpha * dphi, dphi)
    append(s, log, t, dtheta, dphi, pi * x)


@compiled
def before_skip(
    s: State, log: Floats, repeats: float, dt: float, dtheta: float, dphi: float
) -> None:
    """Log the output times within a skip, which makes the given changes `repeats` times."""
    while s.next_output_time <= s.t + repeats * dt:
        ahead = s.next_output_time - s.t
        if s.interpolating:
            # No long skip passes an output time in this mode. So this is the tiny move from the end
            # of a step onto the section, over which linear interpolation is accurate.
            append_state(s, log, s.next_output_time, ahead, dtheta * ahead / dt, dphi * ahead / dt)
        else:
            # Log the state after the last of the repeats that ends before the output time.
            k = min(max(ahead // dt, 0.0), repeats - 1)
            x = s.x + k * phase_of(s, dt, dtheta + s.cos_alpha * dphi, dphi)
            append(s, log, s.t + k * dt, k * dtheta, k * dphi, pi * x)


@inlined
def after_step(s: State, log: Floats, rows: Floats, lane: int) -> None:
    """Log the output times within the step just made.

    `rows[field, lane]` is the state of all lanes. Its first PATH_TERMS fields are the coefficients
    of a polynomial for the change of θ within that step, and the next PATH_TERMS those for φ.
    """
    while s.next_output_time <= s.t:
        t = s.t - s.last_h
        since_start = dtheta = dphi = 0.0
        if s.interpolating:
            since_start = s.next_output_time - t
            t = s.next_output_time
            z = since_start / s.path_unit
            for k in range(PATH_TERMS - 1, -1, -1):
                dtheta = dtheta * z + rows[k, lane]
                dphi = dphi * z + rows[PATH_TERMS + k, lane]
        append_state(s, log, t, since_start - s.last_h, dtheta - s.last_theta, dphi - s.last_phi)
