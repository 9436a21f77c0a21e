"""Estimate how many junctions of a run the refined theory may have given to the wrong side.

A nearly round capsule in shear flow either tumbles or swings each time its angle Σ, which advances
with the flow, passes a multiple of π. That moment is called a junction. The sign of its mean slope,
the distance from the threshold of tumbling, decides which. The clock s is half the strain, and the
slip is what s gains on Σ from one junction to the next. α is the eccentricity and λ the shifted
viscosity contrast. m = (χ⁻¹ − 1)/(χ⁻¹ + 1) measures the inverse capillary number χ⁻¹, and
`m_amplitude` the strength of the forcing.

The theory (docs/refined-theory.md) neglects small terms in each mean slope and in each slip. A
junction is in doubt if the error of its slope could change its sign, or if the errors of the
earlier slips have shifted the phase of the forcing enough to do so.

The orders of the neglected terms are derived. Their factors were chosen against
integrations of the random grid cells of `python -m benchmarks.refined --seed 1`. Without that
option, the command checks them on other cells.
"""

import math
from typing import NamedTuple

from capsule.integrator.common.compiling import compiled, inlined
from capsule.theory._circle_map.flip import Flip
from capsule.theory._circle_map.forcing import CellForcing, JunctionForcing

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
