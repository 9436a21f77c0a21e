"""One junction of the refined theory: which way the capsule flips, how late, and with what slip.

With Σ = ℓx, where ℓ is the width of the junction, the motion obeys dΔ/dx = 4x sin Δ + 2p cos Δ.
Here p says how far the mean κ is from the threshold of tumbling. The slip is built from four
integrals F, T, S and G along the solution that leaves Δ = 0 at x = −∞. They depend on p alone, and
are tabulated here. docs/refined-theory.md defines them, and derives the formulas in `flip_at` with
the same symbols.
"""

import math
from typing import NamedTuple

import numpy as np

from capsule._types import Floats
from capsule.integrator.common.compiling import compiled, inlined
from capsule.theory._circle_map.forcing import JunctionForcing

# Row i holds the integrals at z = i·STEP. In z = √ln(1 + 1/p²) they are nearly straight lines.
# tests/capsule/theory/test_refined.py computes them from the equation of the junction.
STEP = 0.25
INTEGRALS = np.array(
    [  # F, T, S, G
        (0.0000, 0.7854, 0.0000, 0.0000),
        (0.1993, 0.7606, 0.1254, -0.0080),
        (0.4122, 0.6881, 0.2527, -0.0640),
        (0.6386, 0.5881, 0.3812, -0.1899),
        (0.8724, 0.4866, 0.5005, -0.3626),
        (1.1115, 0.3958, 0.5979, -0.5540),
        (1.3567, 0.3189, 0.6646, -0.7466),
        (1.6081, 0.2554, 0.6979, -0.9303),
        (1.8649, 0.2043, 0.7004, -1.0999),
        (2.1251, 0.1639, 0.6789, -1.2535),
        (2.3867, 0.1326, 0.6417, -1.3926),
        (2.6480, 0.1085, 0.5972, -1.5208),
        (2.9083, 0.0901, 0.5513, -1.6418),
        (3.1672, 0.0758, 0.5080, -1.7592),
        (3.4247, 0.0647, 0.4690, -1.8752),
        (3.6810, 0.0560, 0.4348, -1.9913),
        (3.9363, 0.0490, 0.4051, -2.1080),
        (4.1909, 0.0432, 0.3793, -2.2256),
        (4.4448, 0.0385, 0.3567, -2.3441),
        (4.6982, 0.0345, 0.3368, -2.4634),
        (4.9512, 0.0311, 0.3191, -2.5833),
        (5.2039, 0.0282, 0.3033, -2.7038),
        (5.4563, 0.0257, 0.2890, -2.8248),
        (5.7084, 0.0235, 0.2761, -2.9462),
        (5.9603, 0.0216, 0.2643, -3.0679),
    ]
)

# The logarithm and the root in z would take longer than the rest of a junction. So the integrals
# are looked up in a finer table, whose row number is the exponent and the first four binary digits
# of the floating-point number p². It begins at p = 2e-8, far below the error of any slope.
_LEAST_P_SQUARED = 2.0**-51
_MOST_P_SQUARED = 2.0**40
_DROPPED_BITS = 48
_FIRST_KEY, _LAST_KEY = (
    int(np.float64(end).view(np.int64)) >> _DROPPED_BITS
    for end in (_LEAST_P_SQUARED, _MOST_P_SQUARED)
)
# Its columns are p², then the five functions below, then their derivatives by p².
_F = 1
_LAG = 2  # pF/2 − T
_GRADIENT_TERM = 3  # S − p ln √(1 + p²)
_G = 4
_F_SENSITIVITY = 5  # −dz/d ln p, which is close to −dF/d ln p
_TO_DERIVATIVE = 5  # from the column of a function to that of its derivative


def _fine_table() -> Floats:
    """Interpolate `INTEGRALS` onto the rows of the fine table."""
    p_squared = (np.arange(_FIRST_KEY, _LAST_KEY + 2) << _DROPPED_BITS).view(float)
    p = np.sqrt(p_squared)
    z = np.sqrt(np.log1p(1 / p_squared))
    first = np.clip((z / STEP).astype(int) - 1, 0, len(INTEGRALS) - 4)
    u = (z / STEP - first)[:, None]
    f, t, s, g = np.transpose(
        sum(  # Lagrange's cubic through the four nearest rows
            INTEGRALS[first + i] * math.prod((u - j) / (i - j) for j in range(4) if j != i)
            for i in range(4)
        )
    )
    values = np.array(
        [f, p * f / 2 - t, s - p * np.log1p(p_squared) / 2, g, 1 / (z * (1 + p_squared))]
    )
    slopes = np.diff(values) / np.diff(p_squared)
    return np.vstack([p_squared[:-1], values[:, :-1], slopes]).T.copy()


_TABLE = _fine_table()


class Flip(NamedTuple):
    """What happens at one junction."""

    slope: float  # how far the mean κ is above the threshold of tumbling, in units of λ/2
    side: float  # 1 for a tumble, −1 for a swing
    slip: float  # what the clock gains on Σ up to the next junction
    slip_gradient: float  # roughly the derivative of the slip by s
    delay: float  # the Σ after the junction at which the flip is half done
    width: float  # ℓ, the extent of the junction in Σ
    m: float  # (κ − 1)/(κ + 1)


@compiled
def tumbling_threshold(alpha: float, lam: float) -> float:
    """Return the Gaussian mean of κ above which the capsule tumbles at a junction."""
    return 1 - lam / 2 * (1 - alpha + lam / 8)


@inlined
def flip_at(alpha: float, lam: float, junction: JunctionForcing) -> Flip:
    """Work out the flip at a junction, from the forcing averaged over it."""
    excess = junction.kappa - tumbling_threshold(alpha, lam)
    side = 1.0 if excess > 0 else -1.0
    slope = excess * (2 / lam)
    # A gradient of κ turns the line on which Δ rests, and hurries the capsule through the junction.
    kappa_plus_1 = junction.kappa + 1
    beta = 2 * junction.gradient / kappa_plus_1**2
    c = kappa_plus_1**4 / (kappa_plus_1**4 + 2 * junction.gradient**2)
    width_squared = 2 * lam / kappa_plus_1 * c
    width = math.sqrt(width_squared)
    p = width * abs(slope / 2) * c

    # Interpolate linearly in the fine table, whose row is read off the leading bits of p².
    p_squared = min(max(width_squared * (slope / 2 * c) ** 2, _LEAST_P_SQUARED), _MOST_P_SQUARED)
    key = int(np.float64(p_squared).view(np.int64)) >> _DROPPED_BITS
    row = max(min(key, _LAST_KEY) - _FIRST_KEY, 0)
    table = _TABLE  # numba copies the array into the code wherever the global name is used
    rest = p_squared - table[row, 0]
    f = table[row, _F] + rest * table[row, _F + _TO_DERIVATIVE]
    g = table[row, _G] + rest * table[row, _G + _TO_DERIVATIVE]
    lag = table[row, _LAG] + rest * table[row, _LAG + _TO_DERIVATIVE]
    gradient_term = table[row, _GRADIENT_TERM] + rest * table[row, _GRADIENT_TERM + _TO_DERIVATIVE]
    gradient_term += p * (math.log(4) - math.log(width_squared) / 2)

    # The terms of the slip. The first three are of first order in α, and the fourth of second.
    late_flip = width * c * (f + side * beta * gradient_term)
    lag_behind_line = width_squared * (side * lag + (1 - side) * (math.pi / 4))
    very_late_flip = width_squared * f * f * (beta / 12 - width / 32 * f)
    longer_period = (1 + side) * (math.pi / 4) + width * (g - math.pi / 2 * p)
    slip = alpha * ((late_flip + lag_behind_line) + very_late_flip)
    slip += alpha**2 * longer_period + junction.line_slip
    slip_gradient = -alpha * width * junction.gradient * table[row, _F_SENSITIVITY] / excess
    return Flip(slope, side, slip, slip_gradient, width * f / 2, width, 1 - 2 / kappa_plus_1)


@compiled
def flip_angle(flip: Flip, sigma: float) -> float:
    """Return how far Δ has turned, from 0 to π, at the distance `sigma` from the junction.

    The curve is the line of fixed points at λ = 0, delayed and rounded off.
    """
    bluntness = math.hypot(flip.m, flip.width**2 / (4 * flip.delay + 2 * flip.width))
    return math.pi / 2 + math.atan2(math.sin(sigma - flip.delay), bluntness * math.cos(sigma))
