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


def steady_edges(*, alpha: ArrayLike, lam: ArrayLike) -> tuple[Floats, Floats]:
    """For any shape, the χ⁻¹ below which it only swings, and the one above which it only tumbles.

    The first is 0 if it never swings. Near the sphere both are the refined theory's boundary, and
    the first vanishes at Keller and Skalak's λ. The rest is fitted to integrations.
    """
    alpha, lam = floats(alpha, lam)
    aspect, rigid = np.cos(alpha) / (1 - np.sin(alpha)), np.tan(alpha / 2)
    x, y = lam / aspect, lam / np.sqrt(aspect)
    swinging = np.sqrt(np.maximum(1 - x, 0) * (1 + x**2 * (1 + x) / 8))
    tumbling = rigid + (1 - rigid) / np.sqrt(1 + y + 3 * y**2)
    return swinging, np.where(x < 0.4, swinging, np.maximum(swinging, tumbling))[()]
