"""Steady shear: the fixed points at λ = 0, and the boundary between swinging and tumbling.

At λ = 0 the angle Σ stands still, and for each Σ the angle Δ has one stable and one unstable fixed
point. At small λ the capsule creeps along the line of stable ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from capsule._docstrings import with_descriptions
from capsule._types import Floats
from capsule.keller_skalak import critical_lam
from capsule.theory._arrays import THEORY, floats

# Chosen by comparing `steady_edges` with integrations. `python -m benchmarks.steady_edges` fits
# them afresh, and prints the errors of both sets.
_SWINGING_BULGE = 1 / 8  # raises the swinging edge above √(1 − λ/λc) at large λ
_TUMBLING_DECAY = 3.0  # how fast the tumbling edge falls to its rigid limit
_BAND_OPENS = 0.4  # the λ/λc below which the intermittent band has no width to speak of


class FixedPoints(NamedTuple):
    """The result of `fixed_points`. Both lines repeat every 2π in Δ.

    Attributes
    ----------
    stable : ndarray
        The angle Δ on the stable line, in radians.
    unstable : ndarray
        The angle Δ on the unstable line, in radians.
    rate : ndarray
        The rate, per unit of τ, at which a small displacement decays on the stable line and grows
        on the unstable one.
    """

    stable: Floats
    unstable: Floats
    rate: Floats


@with_descriptions()
def steady_boundary(lam: ArrayLike) -> Floats:
    """Return the χ⁻¹ above which a nearly round capsule tumbles, and below which it swings.

    Parameters
    ----------
    {lam}

    Returns
    -------
    ndarray
        The inverse capillary number 1 − λ/2.
    """
    return 1 - np.asarray(lam, dtype=float) / 2


@with_descriptions(THEORY)
def fixed_points(sigma: ArrayLike, *, chi_inv: ArrayLike) -> FixedPoints:
    """Return the two lines of fixed points at λ = 0, and how strongly they attract or repel.

    The stable line passes through Σ = −π/2, Δ = 0. The lines are continuous in Σ, except at
    χ⁻¹ = 1, where they step up by π at each Σ = kπ. There every Δ is a neutral fixed point.

    Parameters
    ----------
    {sigma}
    {chi_inv}

    Returns
    -------
    FixedPoints
        Δ on the stable and on the unstable line, and the rate of decay or growth.
    """
    sigma, chi_inv = floats(sigma, chi_inv)
    turns = np.floor(sigma / np.pi) + 1
    local = sigma - turns * np.pi
    # Up to whole turns, dΔ/dτ = cosine·cos Δ − sine·sin Δ.
    cosine = 2 * (chi_inv - 1) * np.cos(local)
    sine = 2 * (chi_inv + 1) * np.abs(np.sin(local))
    stable = np.arctan2(cosine, sine) + np.where(chi_inv < 1, -np.pi, np.pi) * turns
    return FixedPoints(stable, stable + np.pi, np.hypot(cosine, sine))


def steady_edges(*, alpha: ArrayLike, lam: ArrayLike) -> tuple[Floats, Floats]:
    """Estimate the χ⁻¹ below which a capsule only swings, and the one above which it only tumbles.

    This holds for any shape, to about 10%. The formulas interpolate between known limits. Near the
    sphere, both edges are the refined theory's boundary. The first vanishes at Keller and Skalak's
    critical λc, and is 0 beyond it, where the capsule never swings.
    """
    alpha, lam = floats(alpha, lam)
    critical = critical_lam(alpha)
    x = lam / critical
    swinging = np.sqrt(np.maximum(1 - x, 0) * (1 + x**2 * (1 + x) * _SWINGING_BULGE))
    rigid_limit = np.tan(alpha / 2)  # of the tumbling edge, as λ grows without bound
    y = lam / np.sqrt(critical)
    tumbling = rigid_limit + (1 - rigid_limit) / np.sqrt(1 + y + _TUMBLING_DECAY * y**2)
    return swinging, np.where(x < _BAND_OPENS, swinging, np.maximum(swinging, tumbling))[()]
