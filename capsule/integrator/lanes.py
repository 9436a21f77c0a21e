"""The life of a cell in its lane: its start, its stops on the way, and the verdict at its end."""

from math import cos, inf, pi, sin
from typing import Any

from capsule._types import Floats
from capsule.integrator import control, observe, returns
from capsule.integrator.records import Shared
from capsule.integrator.simd import compiled
from capsule.status import Status

# A cell is integrated again, more tightly, when the estimated error of its rates exceeds this many
# tolerances, or when that of φ ever passes MAX_PHI_ERROR, as it does at a junction that could have
# gone either way.
RATE_ERROR_IN_TOLERANCES = 20.0
MAX_PHI_ERROR = 0.02  # turns
TIGHTENING = 30.0
MAX_TIGHTENING = 1000.0  # two more passes; a cell that needs a third is all but chaotic
MIN_TOLERANCE = 1e-13  # the accuracy of the sine
SENSITIVE_ERROR = 1e-5  # what is left above this at the tightest tolerance is reported

# A steady orbit that has not closed after so many returns is quasi-periodic, or nearly so. Its
# errors never decay, and their estimate can cancel by chance at the end. So it goes on at a share
# of the tolerance, and the estimate is held to a bound all along the way.
OPEN_RETURNS, OPEN_SHARE, OPEN_ERROR_IN_TOLERANCES = 6, 0.4, 50.0

GOING = -1
_OK, _SENSITIVE = Status.OK.value, Status.SENSITIVE.value
_STALLED, _TOO_MANY_STEPS = Status.STALLED.value, Status.TOO_MANY_STEPS.value


@compiled
def _harmonic(shared: Shared) -> float:
    return shared.series[-1, 0] if len(shared.series) else 0.0


@compiled
def _may_tighten(s: Any, i: int, shared: Shared) -> bool:
    return s.setting[i] / TIGHTENING >= max(shared.tolerance / MAX_TIGHTENING, MIN_TOLERANCE)


@compiled
def start(s: Any, i: int, cell: Any, shared: Shared, path: Floats, tolerance: float) -> None:
    """Put a cell at its initial state. Nothing of the lane's last cell may survive this."""
    s.lam[i], s.cos_alpha[i], s.sin_alpha[i] = cell.lam, cos(cell.alpha), sin(cell.alpha)
    s.elastic[i], s.elastic1[i] = cell.elastic / pi, cell.elastic1 / pi
    s.shear[i], s.shear1[i], s.ramp[i] = cell.shear / pi, cell.shear1 / pi, 0.0
    s.x_per_t[i], s.x_per_u[i] = cell.phase_rate / pi, -cell.phase_per_sigma
    s.x_per_phi[i] = (s.cos_alpha[i] - 1) * cell.phase_per_sigma
    s.theta[i], s.phi[i], s.x[i] = cell.theta0 / pi, cell.phi0 / pi, cell.phase / pi
    s.t[i] = s.theta_whole[i] = s.phi_whole[i] = s.u_error[i] = s.phi_error[i] = 0.0
    s.measuring[i] = s.sample[i] = s.knot[i] = s.lap[i] = s.doubtful[i] = 0.0
    s.tangent_u[i], s.tangent_phi[i] = 0.6, 0.8  # any direction that is not special
    s.next_knot[i] = 0.0 if len(shared.table) else inf
    s.setting[i] = tolerance
    s.error_limit[i] = MAX_PHI_ERROR if shared.verify else inf
    control.prepare(s, i, cell, _harmonic(shared), tolerance, shared.observe)
    returns.prepare(s, i, cell, not shared.observe)
    _arrive(s, i, cell, shared, path)


@compiled
def _enter_segment(s: Any, i: int, cell: Any, shared: Shared) -> None:
    """Take up the next straight piece of the table. No step ever spans a knot."""
    table, k = shared.table, int(s.knot[i])
    if k == len(table) - 1 and shared.periodic:
        k, s.lap[i] = 0, s.lap[i] + 1
    gain = cell.table_gain / pi
    s.shear[i] = cell.shear / pi + gain * table[k, 1]
    s.ramp[i], s.next_knot[i] = 0.0, inf
    if k < len(table) - 1:
        s.ramp[i] = gain * (table[k + 1, 1] - table[k, 1]) / (table[k + 1, 0] - table[k, 0])
        s.next_knot[i] = s.lap[i] * table[-1, 0] + table[k + 1, 0]
    s.knot[i] = k + 1


@compiled
def _arrive(s: Any, i: int, cell: Any, shared: Shared, path: Floats) -> None:
    """Do what is due at this time, and set the next stop."""
    t, theta, phi = s.t[i], s.theta_whole[i] + s.theta[i], s.phi_whole[i] + s.phi[i]
    while t >= s.next_knot[i]:
        _enter_segment(s, i, cell, shared)
    if t >= cell.transient and not s.measuring[i]:
        s.measuring[i] = 1.0
        s.theta_start[i] = s.theta_low[i] = s.theta_high[i] = theta
        s.phi_start[i] = s.phi_low[i] = s.phi_high[i] = phi
        observe.reset(s, i)
    k = int(s.sample[i])
    while k < len(shared.times) and t >= shared.times[k]:
        path[k, 0], path[k, 1] = pi * theta, pi * phi
        k += 1
    s.sample[i] = k
    stop = min(cell.duration if s.measuring[i] else cell.transient, s.next_knot[i])
    s.stop[i] = min(stop, shared.times[k]) if k < len(shared.times) else stop


@compiled
def _report(s: Any, i: int, cell: Any, outcome: Any) -> float:
    """Fill in the outcome of a finished run. Returns the estimated error of its rates."""
    theta = outcome.theta_change = pi * (s.theta_whole[i] + s.theta[i] - s.theta_start[i])
    phi = outcome.phi_change = pi * (s.phi_whole[i] + s.phi[i] - s.phi_start[i])
    outcome.theta_range = pi * (s.theta_high[i] - s.theta_low[i])
    outcome.phi_range = pi * (s.phi_high[i] - s.phi_low[i])
    theta_error = pi * abs(s.u_error[i] - s.cos_alpha[i] * s.phi_error[i])
    phi_error = pi * abs(s.phi_error[i])
    error = max(theta_error, phi_error) / max(cell.gross_rotation, 1e-2)
    if cell.has_net_rotation:
        error = max(error, (theta_error * abs(phi) + phi_error * abs(theta)) / (theta + phi) ** 2)
    return error


@compiled
def attend(
    s: Any, i: int, cell: Any, shared: Shared, nodes: Floats, path: Floats, outcome: Any
) -> int:
    """Deal with whatever has halted a lane. Returns the Status of its cell, or GOING."""
    if s.steps[i] > shared.max_steps:
        return _TOO_MANY_STEPS
    if not s.t[i] + s.h[i] > s.t[i]:
        return _STALLED
    again = False
    if abs(s.phi_error[i]) > s.error_limit[i]:
        again = _may_tighten(s, i, shared)
        s.doubtful[i], s.error_limit[i] = 1.0, inf
    if not again and s.t[i] >= s.stop[i]:
        _arrive(s, i, cell, shared, path)
    if not again and s.t[i] >= cell.duration:
        error = outcome.error = _report(s, i, cell, outcome)
        rough = shared.verify and error > RATE_ERROR_IN_TOLERANCES * shared.tolerance
        again = rough and _may_tighten(s, i, shared)
        if not again:
            if shared.observe:
                observe.report(s, i, cell, outcome)
            return _SENSITIVE if s.doubtful[i] or (rough and error > SENSITIVE_ERROR) else _OK
    if again:
        start(s, i, cell, shared, path, s.setting[i] / TIGHTENING)
    elif s.gap[i] <= control.LANDING:
        returns.land(s, i, _harmonic(shared), nodes)
        if s.returns[i] == OPEN_RETURNS and s.setting[i] == shared.tolerance:
            s.tolerance[i] *= OPEN_SHARE
            if shared.verify and _may_tighten(s, i, shared):
                bound = OPEN_ERROR_IN_TOLERANCES * shared.tolerance * cell.gross_rotation / pi
                s.error_limit[i] = min(s.error_limit[i], bound)
    return GOING
