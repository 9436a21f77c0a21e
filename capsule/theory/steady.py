"""Steady shear: the fixed points at λ = 0, and the boundary between swinging and tumbling."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats
from capsule.theory._arrays import floats


class FixedPoints(NamedTuple):
    """Δ on the two lines of fixed points, each repeating every 2π in Δ.

    Per unit τ, a small displacement decays at `rate` on the stable line and grows at `rate` on
    the unstable one.
    """

    stable: Floats
    unstable: Floats
    rate: Floats


def steady_boundary(lam: ArrayLike) -> Floats:
    """χ⁻¹ = 1 − λ/2, above which the capsule tumbles and below which it swings."""
    return 1 - np.asarray(lam, dtype=float) / 2


def fixed_points(sigma: ArrayLike, *, chi_inv: ArrayLike) -> FixedPoints:
    """The lines of fixed points at λ = 0, the stable one passing through Σ = −π/2, Δ = 0.

    They are continuous in Σ, except that at χ⁻¹ = 1 they step up by π at each Σ = kπ. There
    `rate` vanishes and every Δ is a neutral fixed point.
    """
    sigma, chi_inv = floats(sigma, chi_inv)
    turns = np.floor(sigma / np.pi) + 1
    local = sigma - turns * np.pi
    # Up to whole turns, dΔ/dτ = cosine·cos Δ − sine·sin Δ.
    cosine, sine = 2 * (chi_inv - 1) * np.cos(local), 2 * (chi_inv + 1) * np.abs(np.sin(local))
    stable = np.arctan2(cosine, sine) + np.where(chi_inv < 1, -np.pi, np.pi) * turns
    return FixedPoints(stable, stable + np.pi, np.hypot(cosine, sine))
