"""The ellipsoid: a1 ≥ a2 are its semi-axes in the shear plane, a3 is along the vorticity."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from capsule._types import Floats

# Enough for rounding error alone to remain at axis ratios up to 1e6. A fixed number keeps the
# result for one shape independent of the others in the array.
_DUPLICATIONS = 10

# The trapezoidal rule in log t, for `surface_factor`. It is good to 1e-11 at axis ratios up to 1e6.
_STEP = 0.6
_NODES = np.exp(np.arange(-15, 81, _STEP))


class ShapeFactors(NamedTuple):
    """The Keller–Skalak factors: f1 > 0 and f2, f3 < 0, all zero when a1 = a2."""

    f1: Floats
    f2: Floats
    f3: Floats


def volume(a1: ArrayLike, a2: ArrayLike, a3: ArrayLike) -> Floats:
    """Volume of the ellipsoid."""
    a1, a2, a3 = _semi_axes(a1, a2, a3)
    return 4 * np.pi / 3 * a1 * a2 * a3


def surface_area(a1: ArrayLike, a2: ArrayLike, a3: ArrayLike) -> Floats:
    """Surface area of the ellipsoid."""
    from scipy.special import elliprg

    a1, a2, a3 = _semi_axes(a1, a2, a3)
    return 4 * np.pi * a2 * a3 * elliprg(1.0, (a1 / a2) ** 2, (a1 / a3) ** 2)


def surface_factor(a1: ArrayLike, a2: ArrayLike, a3: ArrayLike) -> Floats:
    """K = f1·S/(2∫e′:e′ dA), 2.5 for a sphere. A surface modulus over K·h is a bulk one.

    e′ is the traceless part of the tank-treading's strain rate within the surface, whose area is S.
    With the normal n, 2e′:e′ = f1·(n3² + n1²·n2²).
    """
    a1, a2, a3 = np.broadcast_arrays(*_semi_axes(a1, a2, a3))
    longest = np.maximum(np.maximum(a1, a2), a3)
    x, y, z = (a1 / longest) ** 2, (a2 / longest) ** 2, (a3 / longest) ** 2
    # Over the directions n, dA = xyz dΩ/q² with q = x·n1² + y·n2² + z·n3². Writing 1/q² as
    # ∫t·exp(−qt) dt makes the integral over directions a Gaussian one, and leaves that over t.
    total = np.zeros_like(x)
    for t in _NODES:
        plane, across = (1 + t * x) * (1 + t * y), 1 + t * z
        total += t * t * (1 / across + 1 / plane) / np.sqrt(plane * across)
    return surface_area(a1, a2, a3) / (np.pi * _STEP * total * x * y * z * longest**2)


def eccentricity(a1: ArrayLike, a2: ArrayLike) -> Floats:
    """α = arctan((a1² − a2²)/(2·a1·a2)): 0 for a circular section, π/2 for a flat one."""
    return np.arctan(_tan_alpha(*_semi_axes(a1, a2)))


def shape_factors(a1: ArrayLike, a2: ArrayLike, a3: ArrayLike) -> ShapeFactors:
    """f1, f2 and f3 of any ellipsoid. They depend only on the ratios of the semi-axes."""
    a1, a2, a3 = np.broadcast_arrays(*_semi_axes(a1, a2, a3))
    radius = np.cbrt(a1 * a2 * a3)
    x, y, z = (a1 / radius) ** 2, (a2 / radius) ** 2, (a3 / radius) ** 2
    z1 = _tan_alpha(a1, a2)
    z2 = _g3(x, y, z) * (x + y)
    return ShapeFactors(4 * z1**2, 4 * z1**2 * (1 - 2 / z2), -4 * z1 / z2)


def _semi_axes(*axes: ArrayLike) -> list[Floats]:
    arrays = [np.asarray(axis, dtype=float) for axis in axes]
    for number, axis in enumerate(arrays, 1):
        if not np.all(np.isfinite(axis) & (axis > 0)):
            raise ValueError(f"a{number} must be positive and finite")
    return arrays


def _tan_alpha(a1: Floats, a2: Floats) -> Floats:
    # Near the sphere a1 − a2 is exact, whereas a1² − a2² loses digits.
    return (a1 - a2) * (a1 + a2) / (2 * a1 * a2)


def _g3(x: Floats, y: Floats, z: Floats) -> Floats:
    """∫₀^∞ (x+s)^(−3/2) (y+s)^(−3/2) (z+s)^(−1/2) ds.

    This is ⅔[R_D(x,z,y) − R_D(y,z,x)]/(x − y) in Carlson's notation, which cancels as x → y.
    His duplication step shifts all arguments alike, so x − y divides out of every term and
    leaves a sum of positive numbers.
    """
    total = np.zeros_like(x)
    for step in range(1, _DUPLICATIONS + 1):
        a, b = np.sqrt(x), np.sqrt(y)
        shift = a * b + (a + b) * np.sqrt(z)
        numerator = x + y + a * b + shift
        x, y, z = x + shift, y + shift, z + shift
        total += 2**step * numerator / ((a + b) * a * b * x * y)
    # The arguments now nearly agree; about this mean the remainder has no first-order term.
    mean = (3 * x + 3 * y + z) / 7
    return total + 2**_DUPLICATIONS * 0.4 / (mean**2 * np.sqrt(mean))
