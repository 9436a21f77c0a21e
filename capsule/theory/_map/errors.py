"""How large the neglected terms may be. The orders are derived, and the factors are empirical."""

import math

from capsule.theory._map import part
from capsule.theory._map.flip import Flip, Local


@part
def slope_error(alpha: float, lam: float, swing: float, local: Local) -> float:
    """Of ρ̄ near the boundary. `swing` is half the range of m."""
    return 0.002 + (alpha + lam) ** 2 / 4 + swing * (alpha + lam + swing) + local.gradient**2 / 4


@part
def slip_error(alpha: float, lam: float, omega: float, swing: float, flip: Flip) -> float:
    """Of one slip. The last term is for a forcing that changes during the flip."""
    size = flip.scale + swing + abs(flip.m)
    return alpha * (0.15 * size**3 + alpha**2 + 0.15 * swing * min(lam * omega**2, 1.0))


@part
def reading_error(alpha: float, lam: float, swing: float) -> float:
    """Of the clock's reading at a junction, besides what the slips before it add up to."""
    return alpha * (alpha + lam + swing) / 2


@part
def pull(alpha: float, lam: float, omega: float, swing: float) -> float:
    """The step in phase below which the slips can hold an orbit in step with the forcing."""
    return 2 * abs(omega) * alpha * (math.sqrt(lam) + alpha + swing)
