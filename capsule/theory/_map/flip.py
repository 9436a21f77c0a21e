"""One junction: which way the capsule flips, how late, and what that costs against the clock."""

import math
from typing import NamedTuple

import numpy as np

from capsule._types import Floats
from capsule.theory._map import inlined, part

# Integrals along the solution of dΔ/dx = 4x sin Δ + 2p cos Δ that leaves Δ = 0 at x = −∞. They
# depend on p alone, and are tabulated against z = √ln(1 + 1/p²), in which they are nearly straight.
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

# A junction has no time for logarithms and roots. It looks the integrals up by the leading bits of
# p², in a finer table that begins at p = 2e-8, far below the error of any slope.
_LEAST, _MOST = 2.0**-51, 2.0**40
_DROPPED_BITS = 48
_FIRST, _LAST = (int(np.float64(end).view(np.int64)) >> _DROPPED_BITS for end in (_LEAST, _MOST))


def _refined_table() -> Floats:
    """Rows of p², and of the combinations that `flip_at` needs, each with its slope in p²."""
    square = (np.arange(_FIRST, _LAST + 2) << _DROPPED_BITS).view(float)
    p, z = np.sqrt(square), np.sqrt(np.log1p(1 / square))
    first = np.clip((z / STEP).astype(int) - 1, 0, len(INTEGRALS) - 4)
    u = (z / STEP - first)[:, None]
    f, t, s, g = np.transpose(
        sum(  # Lagrange's cubic through the four nearest rows
            INTEGRALS[first + i] * math.prod((u - j) / (i - j) for j in range(4) if j != i)
            for i in range(4)
        )
    )
    values = np.array([f, p * f / 2 - t, s - p * np.log1p(square) / 2, g, 1 / (z * (1 + square))])
    return np.vstack([square[:-1], values[:, :-1], np.diff(values) / np.diff(square)]).T.copy()


_TABLE = _refined_table()


class Local(NamedTuple):
    """What a junction takes from the forcing."""

    kappa: float  # its Gaussian mean of κ
    gradient: float  # the derivative of that by s
    outer: float  # the slip that the forcing causes on the stable line after it


class Flip(NamedTuple):
    slope: float  # ρ̄ less the shift of the boundary
    side: float  # 1 for a tumble, −1 for a swing
    slip: float  # what the clock gains on Σ up to the next junction
    stretch: float  # the derivative of that by s, roughly
    delay: float  # Σ at the middle of the flip
    scale: float  # ℓ, the junction's extent in Σ
    m: float


@part
def threshold(alpha: float, lam: float) -> float:
    """The Gaussian mean of κ above which a junction tumbles."""
    return 1 - lam / 2 * (1 - alpha + lam / 8)


@inlined
def flip_at(alpha: float, lam: float, local: Local) -> Flip:
    excess, total = local.kappa - threshold(alpha, lam), local.kappa + 1
    side, tilt = 1.0 if excess > 0 else -1.0, 2 * local.gradient / total**2
    # A gradient turns the line on which Δ rests, and hurries the capsule through the junction.
    cosine = total**4 / (total**4 + 2 * local.gradient**2)
    square = 2 * lam / total * cosine
    scale, slope = math.sqrt(square), excess * (2 / lam)
    p = scale * abs(slope / 2) * cosine
    key = min(max(square * (slope / 2 * cosine) ** 2, _LEAST), _MOST)
    i = max(min(int(np.float64(key).view(np.int64)) >> _DROPPED_BITS, _LAST) - _FIRST, 0)
    rest = key - _TABLE[i, 0]
    f = _TABLE[i, 1] + rest * _TABLE[i, 6]
    lopsided = _TABLE[i, 2] + rest * _TABLE[i, 7]
    tilted = _TABLE[i, 3] + rest * _TABLE[i, 8] + p * (math.log(4) - math.log(square) / 2)
    g = _TABLE[i, 4] + rest * _TABLE[i, 9]
    first = scale * cosine * (f + side * tilt * tilted)
    uneven = square * (side * lopsided + (1 - side) * (math.pi / 4))
    # Of the next order, the terms that grow with the delay.
    late = square * f * f * (tilt / 12 - scale / 32 * f)
    second = (1 + side) * (math.pi / 4) + scale * (g - math.pi / 2 * p)
    slip = alpha * ((first + uneven) + late) + (alpha**2 * second + local.outer)
    stretch = -alpha * scale * local.gradient * _TABLE[i, 5] / excess
    return Flip(slope, side, slip, stretch, scale * f / 2, scale, 1 - 2 / total)


@part
def turned(flip: Flip, sigma: float) -> float:
    """|Δ| at `sigma` from the junction: the line of fixed points, delayed and rounded off."""
    width = math.hypot(flip.m, flip.scale**2 / (4 * flip.delay + 2 * flip.scale))
    return math.pi / 2 + math.atan2(math.sin(sigma - flip.delay), width * math.cos(sigma))
