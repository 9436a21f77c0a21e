"""The life of a cell in its lane: its start, what is due when it halts, and its outcome."""

from math import cos, inf, pi, sin, sqrt

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled
from capsule.integrator.in_plane import control, crossings, moves, observe, rodas, variational
from capsule.integrator.in_plane.poincare_map import Atlas
from capsule.integrator.in_plane.records import Cell, Outcome, Shared
from capsule.integrator.in_plane.state import State
from capsule.status import Status

GOING = -1
_OK, _STALLED, _TOO_MANY_STEPS = Status.OK.value, Status.STALLED.value, Status.TOO_MANY_STEPS.value


@compiled
def _begin_measuring(s: State) -> None:
    s.measuring = 1.0
    s.theta_start = s.theta_low = s.theta_high = s.theta_whole + s.theta
    s.phi_start = s.phi_low = s.phi_high = s.phi_whole + s.phi
    s.theta_start_error, s.phi_start_error = variational.settle(s)
    s.stretch -= variational.log_stretch(s)
    observe.reset(s)
    crossings.forget(s)


@compiled
def start(s: State, cell: Cell, shared: Shared, chart: Atlas, log: Floats) -> None:
    """Put a cell at its initial state. Nothing of the lane's last cell may survive this."""
    s.lam, s.cos_alpha, s.sin_alpha = cell.lam, cos(cell.alpha), sin(cell.alpha)
    s.elastic, s.elastic1 = cell.elastic / pi, cell.elastic1 / pi
    s.shear, s.shear1, s.ramp = cell.shear / pi, cell.shear1 / pi, 0.0
    s.x_per_t, s.x_per_u = cell.phase_rate / pi, -cell.phase_per_sigma
    s.x_per_phi = (s.cos_alpha - 1) * cell.phase_per_sigma
    s.theta_whole, s.phi_whole = np.rint(cell.theta0 / pi), np.rint(cell.phi0 / pi)
    s.theta, s.phi = cell.theta0 / pi - s.theta_whole, cell.phi0 / pi - s.phi_whole
    s.t, s.x = cell.start, cell.phase / pi - np.rint(cell.phase / pi)
    s.measuring = s.logged = s.knot = s.lap = s.next_knot = 0.0
    harmonic = shared.series[-1, 0] if len(shared.series) else 0.0
    control.prepare(s, cell, harmonic)
    rodas.prepare(s, cell, harmonic, shared.observing)
    variational.prepare(s)
    crossings.prepare(s, cell, shared, chart)
    if len(shared.table):
        moves.follow_table(s, cell, shared)
    else:
        s.next_knot = inf
    if s.t >= cell.transient:
        _begin_measuring(s)
    moves.log_times(s, shared.times, log, 0.0, 0.0, 0.0, 0.0)
    moves.aim(s, cell, shared)


@compiled
def _report(s: State, cell: Cell, outcome: Outcome) -> None:
    outcome.theta_change = pi * (s.theta_whole + s.theta - s.theta_start)
    outcome.phi_change = pi * (s.phi_whole + s.phi - s.phi_start)
    outcome.theta_range = pi * (s.theta_high - s.theta_low)
    outcome.phi_range = pi * (s.phi_high - s.phi_low)
    theta_error, phi_error = variational.settle(s)
    outcome.theta_error = pi * (theta_error + s.theta_start_error)
    outcome.phi_error = pi * (phi_error + s.phi_start_error)
    outcome.tolerance, outcome.doubt = cell.tolerance, pi * sqrt(s.doubt)
    outcome.lyapunov = variational.log_stretch(s) / (s.t - cell.transient)


@compiled
def attend(
    s: State, cell: Cell, shared: Shared, chart: Atlas, log: Floats, outcome: Outcome
) -> int:
    """Deal with whatever has halted a lane. Returns the Status of its cell, or GOING."""
    if s.steps_left < 0:
        return _TOO_MANY_STEPS
    if not s.t + s.h > s.t:
        return _STALLED
    variational.keep_in_range(s)
    if len(shared.times):
        moves.log_times(s, shared.times, log, -1.0, s.last_h, s.last_theta, s.last_phi)
    if s.t >= cell.transient and not s.measuring:
        _begin_measuring(s)
    over = s.t >= cell.duration
    if not over and s.t >= s.next_return:
        over = crossings.end_period(s, cell, shared, log, outcome)
    if not over and s.gap <= control.LANDING:
        over = crossings.land(s, cell, shared, chart, log, outcome)
    if over:
        _report(s, cell, outcome)
        if shared.observing:
            observe.report(s, cell, outcome)
        return _OK
    if s.t >= s.next_knot:
        moves.follow_table(s, cell, shared)
    moves.aim(s, cell, shared)
    return GOING
