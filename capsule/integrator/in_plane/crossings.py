"""Examine an orbit where it crosses a Poincaré section, in order to skip what is already known.

There are two kinds of section, and `prepare` chooses one for each cell.

- The section of Σ = −(θ + φ + π/4) lies at Σ = −π/2 mod π, half-way between two junctions. It is
  used in steady flow, on the tracer clock, and where each turn of Σ erases the past. For negative
  shear the motion is mirrored, and so is the section, which then lies at Σ = 0 mod π.
- The stroboscopic section is the end of each period of the forcing. It is used everywhere else.

At a crossing, `cycles` may find that the orbit has become periodic, and skip its repeats. On the
section of Σ, `poincare_map` may also know the next turn, which is then skipped.

`s.x` is the phase of the forcing, in periods, and `s.x_per_t` is its rate of change with time. That
rate is 0 on the tracer clock, on which the phase advances with Σ instead. `s.highest_harmonic` is
that of the forcing's waveform, and is 0 in steady flow. Not every crossing is examined: `s.stride`
is the number of crossings from one that is examined to the next.
"""

from math import inf, nan, pi

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, inlined, jitable, stop_requested
from capsule.integrator.in_plane import cycles, moves, output, poincare_map, variational
from capsule.integrator.in_plane.equations import present_rates, sigma_of, theta_of
from capsule.integrator.in_plane.poincare_map import PoincareMap
from capsule.integrator.in_plane.records import MIN_TURNS_FOR_MAP, Cell, Outcome, forgets_its_past
from capsule.integrator.in_plane.state import State
from capsule.integrator.in_plane.variational import IDENTITY, NO_NOISE, product, propagated

jitable(forgets_its_past)

# `forgets_its_past` only says what to expect. A turn has really erased the past if displacements
# have shrunk by this many e-foldings since they last grew.
FORGOTTEN = 25.0
_MAX_STRAIGHT_WAY = 1e-4  # turns that φ may have left to the section, for a straight line to do
_MIN_FIRST_WAY = 0.01  # turns of Σ; a section that is nearer to the start than this is passed over


@compiled
def prepare(s: State, cell: Cell, known: PoincareMap) -> None:
    """Choose the section for a new cell, aim at its first crossing, and empty its Poincaré map."""
    forgets = forgets_its_past(cell.lam, cell.shear, cell.shear1)
    s.direction = -1.0 if cell.shear < 0 else 1.0
    s.period = 0.0
    s.to_section = s.next_crossing_time = inf
    if s.table_period or (s.x_per_t and not forgets):
        s.period = s.table_period if s.table_period else 1 / abs(s.x_per_t)
        s.next_crossing_time = s.period
    elif cell.shear:
        # Σ = −π/2 mod π means that θ + φ is a quarter of a turn, modulo whole turns.
        way = s.direction * (s.theta + s.phi) - 0.25
        way -= np.floor(way)
        s.to_section = way if way > _MIN_FIRST_WAY else way + 1
    if cell.start:  # a short piece of a run, in which there is nothing to skip
        s.to_section = s.next_crossing_time = inf

    turns = cell.lam * abs(cell.shear) * (cell.duration - cell.start) / pi
    map_pays = forgets if s.highest_harmonic else max(turns, s.crossings_wanted) > MIN_TURNS_FOR_MAP
    s.uses_map = map_pays and not (s.observing or s.period)
    known.count = 0
    s.crossings = s.expansion = s.contraction = 0.0
    s.stride = 1.0
    forget(s)


@compiled
def forget(s: State) -> None:
    """Note that the checkpoint is no longer a crossing, and start the search for a cycle anew."""
    s.from_crossing = 0.0
    s.crossing_coordinate = nan
    cycles.restart_search(s)


@compiled
def _examine(s: State, cell: Cell, log: Floats, outcome: Outcome, forgotten: bool) -> bool:
    """Record a crossing, and look for a cycle. Return whether a run that logs crossings is over.

    `forgotten` says that one coordinate on the section decides the next turn.
    """
    s.from_crossing = 1.0
    s.crossing_t = s.t
    s.crossing_phi = s.phi_whole + s.phi
    s.crossing_coordinate = nan
    if s.uses_map and forgotten:
        coordinate = s.x if s.highest_harmonic else s.phi
        # A tiny negative number plus 1 rounds to 1. Adding that first lets the next line make it 0.
        coordinate += coordinate < 0
        s.crossing_coordinate = coordinate - np.floor(coordinate)
    if s.logged < s.crossings_wanted and s.past_transient:
        output.append(s, log, s.t, 0.0, 0.0, variational.log_stretch(s))

    closed = cycles.search(s, cell, log, outcome)
    if closed:
        s.from_crossing = 0.0
        s.crossing_coordinate = nan
    elif s.uses_map or s.crossings_wanted:
        s.stride = 1.0  # these need every crossing, even those that `cycles` would pass over
    return s.crossings_wanted > 0 and (closed or s.logged == s.crossings_wanted)


@compiled
def at_end_of_period(s: State, cell: Cell, log: Floats, outcome: Outcome) -> bool:
    """Deal with a crossing of the stroboscopic section. Return whether the run is over."""
    matrix, noise = variational.since_checkpoint(s)
    s.crossings += s.stride
    cycles.add_transition(s, matrix, noise, s.log_scale)
    variational.restart(s, IDENTITY)
    finished = _examine(s, cell, log, outcome, s.uses_map > 0)
    s.t = s.crossings * s.period
    s.next_crossing_time = (s.crossings + s.stride) * s.period
    return finished


@inlined
def _move_onto_section(s: State, log: Floats, u_rate: float, phi_rate: float) -> bool:
    """Cover the tiny way that the last step left to the section. Return False if that is unsafe."""
    speed = sigma_of(s, u_rate, phi_rate)
    dt = s.to_section / speed
    dtheta, dphi = dt * theta_of(s, u_rate, phi_rate), dt * phi_rate
    if not (speed > 0 and abs(dphi) < _MAX_STRAIGHT_WAY and s.t + 2 * abs(dt) < s.stop_time):
        return False
    s.theta_integral += dt * (s.theta_whole + s.theta - s.theta_start)
    output.before_skip(s, log, 1.0, dt, dtheta, dphi)
    moves.skip(s, dt, dtheta, dphi)
    return True


@compiled
def at_sigma_section(
    s: State,
    cell: Cell,
    series: Floats,
    known: PoincareMap,
    log: Floats,
    outcome: Outcome,
    stop: int,
) -> bool:
    """Deal with a crossing of the section of Σ. Return whether the run is over.

    The turn that has just been integrated is added to the Poincaré map. Then the lane skips from
    crossing to crossing, for as long as the map knows the next turn.
    """
    u_rate, phi_rate = present_rates(s, series)
    s.crossings += s.stride
    if not _move_onto_section(s, log, u_rate, phi_rate):
        variational.checkpoint_here(s)
        forget(s)
        s.to_section += 1
        s.stride = 1.0
        return False

    basis, inverse = variational.section_basis(s, u_rate, phi_rate)
    matrix, noise = variational.since_checkpoint(s)
    matrix, noise = product(inverse, matrix), propagated(inverse, noise, NO_NOISE)
    if s.from_crossing and not s.x_per_t:
        # Time does not enter the equations, so a lead in time stays exactly what it is.
        matrix = matrix[0], 0.0, matrix[2], 1.0
    forgotten = not s.highest_harmonic or s.contraction > FORGOTTEN
    if forgotten and s.crossing_coordinate >= 0:  # it is not NaN
        poincare_map.add_turn(s, known, noise)

    log_scale = s.log_scale
    arrival_time = s.t
    while True:
        cycles.add_transition(s, matrix, noise, log_scale)
        finished = _examine(s, cell, log, outcome, forgotten)
        if finished or not s.crossing_coordinate >= 0 or s.steps_left < 0 or stop_requested(stop):
            break
        time_left = moves.end_of_stage(s, cell) - s.t
        duration, phi_change, matrix, noise = poincare_map.next_turn(s, known, time_left)
        if duration != duration:  # it is NaN: the map does not know this turn
            break
        theta_change = -s.direction - phi_change  # Σ changes by exactly one turn
        if s.next_output_time < inf:
            output.before_skip(s, log, 1.0, duration, theta_change, phi_change)
        moves.skip(s, duration, theta_change, phi_change)
        s.crossings += 1
        s.steps_left -= 1
        log_scale = 0.0

    if s.t != arrival_time:
        u_rate, phi_rate = present_rates(s, series)
        basis = variational.section_basis(s, u_rate, phi_rate)[0]
    variational.restart(s, basis)
    s.to_section = s.stride
    s.expansion = s.contraction = 0.0
    return finished
