"""The life of a grid cell in its lane: its start, what is done when it halts, and its outcome.

The inner loop steps all lanes until one halts, because it has reached a stop or the Poincaré
section, or because something has gone wrong. `attend` then deals with that lane alone. Cells and
outcomes are in radians, and the state `s` of a lane is in turns, which are units of π radians.

A stop is a time at which a step must end, such as the end of the transient or a row (knot) of a
shear table.
"""

from math import cos, inf, pi, sin, sqrt

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, plain_int
from capsule.integrator.in_plane import (
    crossings,
    moves,
    observe,
    output,
    rodas,
    stepping,
    variational,
)
from capsule.integrator.in_plane.poincare_map import PoincareMap
from capsule.integrator.in_plane.records import Cell, Outcome
from capsule.integrator.in_plane.state import State
from capsule.status import Status

UNFINISHED = -1  # in place of a Status
_OK = Status.OK.value
_STALLED = Status.STALLED.value
_TOO_MANY_STEPS = Status.TOO_MANY_STEPS.value


@compiled
def _end_transient(s: State) -> None:
    """Start to count the changes, extremes and errors from the present state."""
    s.past_transient = 1.0
    s.theta_start = s.theta_low = s.theta_high = s.theta_whole + s.theta
    s.phi_start = s.phi_low = s.phi_high = s.phi_whole + s.phi
    s.theta_start_error, s.phi_start_error = variational.checkpoint_here(s)
    s.tangent_log_scale -= variational.log_stretch(s)
    observe.reset(s)
    crossings.forget(s)


@compiled
def start(s: State, cell: Cell, table: Floats, known: PoincareMap, log: Floats) -> None:
    """Put a cell into a lane, at its initial state. Nothing of the last cell may survive this."""
    s.lam = cell.lam
    s.cos_alpha, s.sin_alpha = cos(cell.alpha), sin(cell.alpha)
    s.elastic, s.elastic1 = cell.elastic / pi, cell.elastic1 / pi
    s.shear, s.shear1 = cell.shear / pi, cell.shear1 / pi
    s.x_per_t = cell.phase_rate / pi
    s.x_per_u = -cell.phase_per_sigma
    s.x_per_phi = (s.cos_alpha - 1) * cell.phase_per_sigma

    s.t = cell.start
    s.theta_whole, s.phi_whole = np.rint(cell.theta0 / pi), np.rint(cell.phi0 / pi)
    s.theta, s.phi = cell.theta0 / pi - s.theta_whole, cell.phi0 / pi - s.phi_whole
    s.x = cell.phase / pi - np.rint(cell.phase / pi)
    s.past_transient = s.ramp = s.next_knot = s.table_repeats = 0.0
    s.next_knot_time = 0.0 if len(table) else inf

    stepping.prepare(s, cell)
    rodas.prepare(s, cell)
    variational.prepare(s)
    crossings.prepare(s, cell, known)
    if s.t >= s.next_knot_time:
        moves.follow_table(s, cell, table)
    if s.t >= cell.transient:
        _end_transient(s)
    output.go_to_row(s, log, plain_int(0))
    while s.next_output_time <= s.t:
        output.append_state(s, log, s.t, 0.0, 0.0, 0.0)
    moves.set_stops(s, cell)


@compiled
def _report(s: State, cell: Cell, outcome: Outcome) -> None:
    """Fill in the outcome of a cell that has reached its end."""
    outcome.tolerance = cell.tolerance
    outcome.theta_change = pi * (s.theta_whole + s.theta - s.theta_start)
    outcome.phi_change = pi * (s.phi_whole + s.phi - s.phi_start)
    outcome.theta_range = pi * (s.theta_high - s.theta_low)
    outcome.phi_range = pi * (s.phi_high - s.phi_low)
    theta_error, phi_error = variational.checkpoint_here(s)
    outcome.theta_error = pi * (theta_error + s.theta_start_error)
    outcome.phi_error = pi * (phi_error + s.phi_start_error)
    outcome.peak_phi_error = pi * sqrt(s.peak_phi_variance)
    outcome.lyapunov = variational.log_stretch(s) / (s.t - cell.transient)
    if s.observing:
        observe.report(s, outcome)


@compiled
def attend(
    s: State,
    cell: Cell,
    series: Floats,
    table: Floats,
    known: PoincareMap,
    log: Floats,
    outcome: Outcome,
    stop: int,
) -> int:
    """Deal with whatever has halted a lane. Return the Status of its cell, or UNFINISHED."""
    if s.steps_left < 0:
        return _TOO_MANY_STEPS
    if not s.t + s.h > s.t:
        return _STALLED
    variational.keep_in_range(s)
    if s.t >= cell.transient and not s.past_transient:
        _end_transient(s)
    finished = s.t >= cell.duration
    if not finished and s.t >= s.next_crossing_time:
        finished = crossings.at_end_of_period(s, cell, log, outcome)
    if not finished and s.to_section <= stepping.ON_SECTION:
        finished = crossings.at_sigma_section(s, cell, series, known, log, outcome, stop)
    if finished:
        _report(s, cell, outcome)
        return _OK
    if s.t >= s.next_knot_time:
        moves.follow_table(s, cell, table)
    moves.set_stops(s, cell)
    return UNFINISHED
