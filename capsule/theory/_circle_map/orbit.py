"""Predict the changes of a capsule's angles in a finite run, by stepping from flip to flip.

Each junction adds one whole tumble or swing. The angles are read only at the end of the transient
and at the end of the run, where the unfinished part of the nearest flip is added from its shape. A
`cell` is one record of `Run.cells`, and `stop` is the flag for Ctrl-C.

The theory neglects small terms in each mean slope and in each slip. A junction is in doubt if the
error of its slope could change its sign, or if the errors of the earlier slips have shifted the
phase of the forcing enough to do so. `m_amplitude` is the strength of the forcing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.cache import cached
from capsule.integrator.common.compiling import compiled, inlined, stop_requested
from capsule.theory._circle_map import DIGEST
from capsule.theory._circle_map.flip import Flip, flip_angle, flip_at
from capsule.theory._circle_map.forcing import (
    CellForcing,
    JunctionForcing,
    TableArrays,
    WaveArrays,
    tabulated_forcing,
)
from capsule.theory._circle_map.periodic import periodic_forcing, prepare_periodic

# The orders of the neglected terms are derived. Their factors were chosen against integrations of
# the random grid cells of `python -m benchmarks.refined --seed 1`. Without that option, the command
# checks them on other cells.

_LEAST_SLOPE_ERROR = 0.002
_SLIP_ERROR_FACTOR = 0.15
# If an orbit could just as well be locked as free, this many junctions are put in doubt for each
# radian of the run that is left, which is about a third of them.
_DOUBT_PER_RADIAN = 0.1

FIXED_POINT_STEP = 1e-10  # a step in phase below this means that the map is at a fixed point
_SMALL_STEP = 0.1  # below this, the map acts like a differential equation for the phase
_MAX_CLOCK_ERROR = 1e6  # keeps the error finite when all knowledge of the phase is lost


class Uncertainty(NamedTuple):
    """The doubts that have built up along an orbit of the map."""

    phase_step: float  # from the last junction to the next, less whole periods
    clock_error: float  # of the clock's reading at the next junction
    # By how much the count of tumbles would change if all slopes were higher or lower,
    higher_slopes: float
    lower_slopes: float
    # if the phase of every junction were off in one direction or in the other,
    phase_ahead: float
    phase_behind: float
    other_fate: float  # and if the orbit were locked to the forcing where it is free, or not.


@compiled
def slope_error(forcing: CellForcing, m_amplitude: float, junction: JunctionForcing) -> float:
    """Return the error of a mean slope near the threshold of tumbling."""
    smallness = forcing.alpha + forcing.lam
    in_steady_flow = _LEAST_SLOPE_ERROR + smallness**2 / 4
    return in_steady_flow + m_amplitude * (smallness + m_amplitude) + junction.gradient**2 / 4


@compiled
def slip_error(forcing: CellForcing, m_amplitude: float, flip: Flip) -> float:
    """Return the error of one slip."""
    alpha = forcing.alpha
    size = flip.width + m_amplitude + abs(flip.m)
    # A fast forcing changes during the flip, which the theory ignores.
    fast_forcing = _SLIP_ERROR_FACTOR * m_amplitude * min(forcing.lam * forcing.omega**2, 1.0)
    return alpha * (_SLIP_ERROR_FACTOR * size**3 + alpha**2 + fast_forcing)


@inlined
def after_junction(
    before: Uncertainty,
    forcing: CellForcing,
    m_amplitude: float,
    junction: JunctionForcing,
    flip: Flip,
    phase_step: float,
    count: float,
    clock_left: float,
) -> Uncertainty:
    """Add the doubts of one junction to those `before` it.

    It stands for `count` equal junctions, or for none during the transient. `clock_left` is how
    far the clock has still to advance until the end of the run.
    """
    alpha = forcing.alpha
    lam = forcing.lam
    error = slope_error(forcing, m_amplitude, junction)
    tumbles = 1.0 if flip.side > 0 else 0.0
    # Where every phase gives the same motion, an error of the clock cannot matter.
    slope_gradient = 0.0 if forcing.clearance > error else 2 / lam * junction.gradient
    slope_shift = slope_gradient * (before.clock_error + alpha * (alpha + lam + m_amplitude) / 2)
    # On the tracer clock, the slips do not act back on the phase.
    feedback = 0.0 if forcing.on_tracer_clock else abs(forcing.omega)
    new_error = 0.0 if forcing.on_tracer_clock else slip_error(forcing, m_amplitude, flip)

    # Near a resonance the slips can cancel the step in phase, which locks the orbit. Whether they
    # do can hang on one junction that goes the other way, or on a fixed point so weak that the
    # error of a slip could remove it.
    locking_range = 2 * feedback * alpha * (math.sqrt(lam) + alpha + m_amplitude)
    weak = slope_shift != 0 and 2 * feedback * locking_range * before.clock_error**2 > new_error
    on_the_verge = abs(phase_step) < locking_range and (
        weak or abs(flip.slope) < error + 2 * abs(slope_shift)
    )
    # Where the phase moves in small steps, its error grows and shrinks with their size.
    if FIXED_POINT_STEP < abs(before.phase_step) < _SMALL_STEP:
        growth = phase_step / before.phase_step
    else:
        growth = 1 + flip.slip_gradient
    return Uncertainty(
        phase_step,
        min(before.clock_error * abs(growth) + new_error, _MAX_CLOCK_ERROR),
        before.higher_slopes + count * ((flip.slope > -error) - tumbles),
        before.lower_slopes + count * (tumbles - (flip.slope > error)),
        before.phase_ahead + count * ((flip.slope + slope_shift > 0) - tumbles),
        before.phase_behind + count * ((flip.slope - slope_shift > 0) - tumbles),
        before.other_fate + _DOUBT_PER_RADIAN * abs(clock_left) * on_the_verge,
    )


@compiled
def doubtful_junctions(doubts: Uncertainty) -> float:
    """Return how many junctions may go the other way."""
    from_slopes = max(doubts.higher_slopes, doubts.lower_slopes)
    return from_slopes + max(abs(doubts.phase_ahead), abs(doubts.phase_behind)) + doubts.other_fate


_VISIBLE_FLIP = 0.8 * math.pi  # so much of a flip must lie within a run for its angles to show it
# These three were chosen along with the factors above.
_NEAR_BASIN_EDGE = 0.5  # radians of Δ, within which the start may belong to the other basin
_READING_ERROR = 0.03  # of the angles at either end of the run, in flips
_READING_ERROR_IN_FLIP = 0.3  # what is added to that if they are read in the middle of a flip


@compiled
def _wrapped(phase: float) -> float:
    """Remove whole periods from a phase, which leaves it between −π/2 and π/2."""
    return phase - math.pi * np.rint(phase * (1 / math.pi))


@compiled
def starting_angles(cell: Any) -> tuple[float, float]:
    """Return Σ and Δ at the start, counted from the next junction or from one that just passed.

    A flow that runs backwards is replaced by its mirror image.
    """
    mirror = -1.0 if cell.shear + cell.table_gain < 0 else 1.0
    theta, phi = mirror * cell.theta0, mirror * cell.phi0
    sigma, delta = -(phi + theta + math.pi / 4), phi - theta + math.pi / 4
    # A junction that was passed less than π/4 ago still counts, as its flip may be under way.
    junction = math.pi * np.floor(sigma / math.pi + 0.75)
    return sigma - junction, delta - junction


@compiled
def first_junction(forcing: CellForcing, sigma: float) -> tuple[float, float]:
    """Return the clock and the forcing's phase at the first junction, for a start at `sigma`."""
    # Between two junctions, s − Σ is α sin Σ plus a constant.
    s = forcing.alpha * abs(math.sin(sigma)) - sigma
    return s, forcing.phase + forcing.omega * (-sigma if forcing.on_tracer_clock else s)


@compiled
def _starting_offset(flip: Flip, sigma: float, delta: float) -> tuple[float, float]:
    """Return how far Δ starts from the orbit that attracts it, and 1 if that orbit is in doubt."""
    # The orbit that divides two basins is the mirror image of the attracting one.
    from_edge = (flip.side * delta + flip_angle(flip, -sigma)) % math.tau
    offset = flip.side * (from_edge - flip_angle(flip, -sigma) - flip_angle(flip, sigma))
    near_edge = min(from_edge, math.tau - from_edge) < _NEAR_BASIN_EDGE
    return offset, 1.0 if near_edge or abs(sigma) < 2 * flip.width else 0.0


@compiled
def _follow_cell(
    cell: Any,
    forcing: CellForcing,
    series: Any,
    table: Any,
    begin: float,
    end: float,
    outcome: Any,
    stop: int,
) -> None:
    """Fill in the `outcome` of one grid cell between the clock readings `begin` and `end`.

    One of `series` and `table` is None, and numba compiles only the branch for the other.
    """
    alpha = cell.alpha
    lam = cell.lam
    sigma0, delta0 = starting_angles(cell)
    s, phase = first_junction(forcing, sigma0)
    step_without_slip = _wrapped(math.pi * forcing.omega)
    feedback = 0.0 if forcing.on_tracer_clock else forcing.omega  # of a slip on the phase
    m_amplitude = forcing.m_amplitude
    offset = 0.0
    doubts = Uncertainty(math.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    junctions = tumbles = 0.0  # passed so far
    next_reading = begin  # of the angles
    after_transient = False
    outcome.theta_change = outcome.phi_change = outcome.tumbles = outcome.swings = 0.0

    while not stop_requested(stop):
        if table is not None:
            junction, m_amplitude = tabulated_forcing(table.rows, table.repeats, forcing, s)
        if series is not None:
            junction = periodic_forcing(series, forcing.harmonics, phase)
        flip = flip_at(alpha, lam, junction)
        if not abs(flip.slip) < 1:  # the expansion has broken down
            outcome.theta_change = outcome.phi_change = math.nan
            return
        tumbling = (1 + flip.side) / 2
        if junctions == 0:
            offset, outcome.doubtful_junctions = _starting_offset(flip, sigma0, delta0)
            if sigma0 > -flip.width:  # part of this slip came before the start
                missed = flip.slip * flip_angle(flip, sigma0) / math.pi
                s -= missed
                phase -= feedback * missed

        # If the following junctions repeat this one, all up to the next reading are taken at once.
        step = _wrapped(step_without_slip + feedback * flip.slip)
        repeats = 1.0
        if table is None and (forcing.harmonics == 0 or abs(step) < FIXED_POINT_STEP):
            repeats = max(np.floor((next_reading - s) / (math.pi + flip.slip)), 1.0)
        count = repeats if after_transient or next_reading < s + math.pi / 2 else 0.0
        doubts = after_junction(doubts, forcing, m_amplitude, junction, flip, step, count, end - s)

        # Read the angles if this is the nearest junction. Both readings may fall on one junction.
        while next_reading < s + math.pi / 2 + flip.slip:
            late = next_reading - s
            # Σ lags the clock by the part of the slip made so far, and wobbles by α|sin Σ|.
            sigma = (
                late - flip.slip * flip_angle(flip, late) / math.pi + alpha * abs(math.sin(late))
            )
            if next_reading == 0:
                sigma = sigma0
            angle = flip_angle(flip, sigma)
            in_flip = abs(sigma - flip.delay) < flip.width + abs(flip.m)
            outcome.doubtful_junctions += _READING_ERROR_IN_FLIP * in_flip + _READING_ERROR
            # The offset of the start from the attracting orbit dies out exponentially.
            fading = math.exp(-4 * next_reading / lam * max(abs(math.sin(sigma0)), flip.width / 2))
            delta = math.pi * (2 * tumbles - junctions) + flip.side * angle + fading * offset
            sigma += math.pi * junctions
            needed = _VISIBLE_FLIP if after_transient else math.pi - _VISIBLE_FLIP
            flipped = 1.0 if angle > needed else 0.0
            # The outcome is the second reading less the first.
            sign = 1.0 if after_transient else -1.0
            outcome.theta_change -= sign * (sigma + delta) / 2
            outcome.phi_change -= sign * (sigma - delta) / 2
            outcome.tumbles += sign * (tumbles + flipped * tumbling)
            outcome.swings += sign * (junctions - tumbles + flipped * (1 - tumbling))
            if after_transient:
                outcome.doubtful_junctions += doubtful_junctions(doubts)
                return
            next_reading = end
            after_transient = True

        junctions += repeats
        tumbles += repeats * tumbling
        s += repeats * (math.pi + flip.slip)
        phase = _wrapped(phase) + step_without_slip + feedback * flip.slip


def _follow_periodic(
    cells: Any, wave: WaveArrays, begin: Floats, end: Floats, outcomes: Any, stop: int
) -> None:
    """Fill in a MAP_OUTCOME for each of `cells` whose `end` is finite, under a waveform."""
    for i in range(len(cells)):
        if math.isfinite(end[i]) and not stop_requested(stop):
            cell = cells[i]
            forcing = prepare_periodic(cell, wave.waveform, wave.samples, wave.series)
            if forcing.harmonics >= 0:  # it is −1 for a flow that the theory cannot describe
                _follow_cell(cell, forcing, wave.series, None, begin[i], end[i], outcomes[i], stop)


def _follow_table(
    cells: Any, table: TableArrays, begin: Floats, end: Floats, outcomes: Any, stop: int
) -> None:
    """Fill in a MAP_OUTCOME for each of `cells` whose `end` is finite, under a shear table."""
    for i in range(len(cells)):
        if math.isfinite(end[i]) and not stop_requested(stop):
            cell = cells[i]
            elastic_rate = cell.elastic / abs(cell.table_gain)
            # The fields that describe a wave are not used, and are left at 0.
            forcing = CellForcing(cell.alpha, cell.lam, 0.0, 0.0, False, 0, 0.0, 0.0, elastic_rate)
            _follow_cell(cell, forcing, None, table, begin[i], end[i], outcomes[i], stop)


follow_periodic = cached(_follow_periodic, DIGEST)
follow_table = cached(_follow_table, DIGEST)
