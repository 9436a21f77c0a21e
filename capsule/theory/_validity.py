"""The limits within which the paper's theory is trusted, and the errors that it is known to make.

The orders of the errors in α and λ follow from the refined theory. Their factors and the limits
were chosen so that the rule passes hardly any rate that is off by more than 0.01.
`python -m benchmarks.applicability` checks that on random grid cells.

A nearly round capsule in shear flow either tumbles or swings each time its angle Σ, which advances
with the flow, passes a multiple of π. That moment is called a junction. The sign of its mean slope,
the distance from the threshold of tumbling, decides which. The paper lets the forcing follow Σ,
whereas in an experiment it follows time, and the two drift apart. α is the eccentricity and λ the
shifted viscosity contrast. See docs/theory.md.
"""

import numpy as np

from capsule._types import Booleans, Floats

MAX_LAM = MAX_ALPHA = 0.1
MIN_JUNCTIONS = 10  # in a shorter run, the unfinished turns at its ends matter too much
MAX_DOUBTFUL_SHARE = 0.01 + 1e-9  # of the junctions; one in a hundred passes despite rounding

_SLOPE_ERROR_FACTOR = 1.2  # in steady shear, where the true shift of the boundary is α − λ/8
_DRIFT_WITHIN_TURN = 1.5  # times α
_DRIFT_PER_JUNCTION = 2.0  # times α√λ + α²


def nearly_round(alpha: Floats, lam: Floats) -> Booleans:
    """Return where α and λ are small enough for the paper's theory."""
    return (alpha <= MAX_ALPHA) & (lam <= MAX_LAM)


def slope_error(alpha: Floats, lam: Floats, amplitude: Floats | float) -> Floats:
    """Return how far the neglected terms can move a mean slope that has this amplitude."""
    return (alpha + lam / 4) * (_SLOPE_ERROR_FACTOR + amplitude / 2)


def clock_drift(alpha: Floats, lam: Floats, sigma_final: Floats) -> Floats:
    """Return how far Σ can fall behind or run ahead of the time clock during a run, in radians."""
    per_junction = _DRIFT_PER_JUNCTION * (alpha * np.sqrt(lam) + alpha**2)
    return _DRIFT_WITHIN_TURN * alpha + per_junction * sigma_final / np.pi
