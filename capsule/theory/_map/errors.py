"""How large the neglected terms may be, and what they could do to a count of junctions.

The orders of the errors are derived. Their factors are fitted to integrations.
"""

import math
from typing import NamedTuple

from capsule.theory._map import inlined, part
from capsule.theory._map.flip import Flip, Local
from capsule.theory._map.forcing import Drive

LOCKED = 1e-10  # a step in phase below this is a fixed point
_SLOW = 0.1  # and one below this makes the map a flow
_LOST = 1e6  # an error of the clock that is past all use
_FATEFUL = 0.1  # junctions in doubt, for each unit of the clock that is left


class Doubt(NamedTuple):
    """What an orbit has gathered so far."""

    step: float  # the last one in phase, less whole periods
    drift: float  # the error of the clock's reading
    # The change in the count of tumbles if all slopes were off one way or the other,
    low: float
    high: float
    # if the clock were,
    slow: float
    fast: float
    fateful: float  # and if the orbit met another fate


@part
def slope_error(alpha: float, lam: float, swing: float, local: Local) -> float:
    """Of ρ̄ near the boundary. `swing` is half the range of m."""
    return 0.002 + (alpha + lam) ** 2 / 4 + swing * (alpha + lam + swing) + local.gradient**2 / 4


@part
def slip_error(alpha: float, lam: float, omega: float, swing: float, flip: Flip) -> float:
    """Of one slip. The last term is for a forcing that changes during the flip."""
    size = flip.scale + swing + abs(flip.m)
    return alpha * (0.15 * size**3 + alpha**2 + 0.15 * swing * min(lam * omega**2, 1.0))


@inlined
def weigh(
    doubt: Doubt,
    drive: Drive,
    junction: tuple[Local, Flip, float],
    step: float,
    counted: float,
    left: float,
) -> Doubt:
    """Take in a junction that counts `counted` times, with so much of the clock `left`."""
    (local, flip, swing), alpha, lam = junction, drive.alpha, drive.lam
    error, tumbles = slope_error(alpha, lam, swing, local), 1.0 if flip.side > 0 else 0.0
    # Where every phase gives the same motion, the clock cannot matter.
    gradient = 0.0 if drive.clearance > error else 2 / lam * local.gradient
    moved = gradient * (doubt.drift + alpha * (alpha + lam + swing) / 2)
    omega = 0.0 if drive.tracer else abs(drive.omega)
    inexact = 0.0 if drive.tracer else slip_error(alpha, lam, omega, swing, flip)
    # Whether an orbit is caught or set free can hang on one junction that goes the other way, or on
    # a fixed point so weak that the error of a slip could remove it.
    pull = 2 * omega * alpha * (math.sqrt(lam) + alpha + swing)
    weak = moved != 0 and 2 * omega * pull * doubt.drift**2 > inexact
    fateful = abs(step) < pull and (weak or abs(flip.slope) < error + 2 * abs(moved))
    # Along a flow, an error in phase grows and shrinks with the speed.
    growth = step / doubt.step if LOCKED < abs(doubt.step) < _SLOW else 1 + flip.stretch
    return Doubt(
        step,
        min(doubt.drift * abs(growth) + inexact, _LOST),
        doubt.low + counted * ((flip.slope > -error) - tumbles),
        doubt.high + counted * (tumbles - (flip.slope > error)),
        doubt.slow + counted * ((flip.slope + moved > 0) - tumbles),
        doubt.fast + counted * ((flip.slope - moved > 0) - tumbles),
        doubt.fateful + _FATEFUL * abs(left) * fateful,
    )


@part
def in_doubt(doubt: Doubt) -> float:
    """How many junctions may go the other way."""
    return max(doubt.low, doubt.high) + max(abs(doubt.slow), abs(doubt.fast)) + doubt.fateful
