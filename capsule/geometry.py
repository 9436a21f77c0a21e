"""Geometry of the ellipsoidal capsule: volume, area, eccentricity and Keller–Skalak factors.

The semi-axes a1 ≥ a2 lie in the shear plane, and a3 lies along the vorticity. All functions take
arrays, which broadcast against each other.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from capsule._docstrings import with_descriptions
from capsule._types import Floats

# Steps of Carlson's duplication method in `_g3`. Ten leave only rounding error at axis ratios up to
# 1e6. A fixed number keeps the result for one shape independent of the others in the array.
_DUPLICATIONS = 10

# `surface_factor` integrates over t by the trapezoidal rule in log t. With this step and range the
# result is good to 1e-11 at axis ratios up to 1e6.
_QUADRATURE_STEP = 0.6
_QUADRATURE_NODES = np.exp(np.arange(-15, 81, _QUADRATURE_STEP))


class ShapeFactors(NamedTuple):
    """The three factors by which the shape enters the theory of Keller and Skalak (1982).

    All three are dimensionless, and vanish when a1 = a2.

    Attributes
    ----------
    f1 : ndarray
        Weight of the viscous dissipation inside the capsule. It is positive.
    f2 : ndarray
        Weight of the drag that the outer fluid exerts on the moving membrane. It is negative.
    f3 : ndarray
        Weight of the power that the shear flow supplies to the membrane. It is negative.
    """

    f1: Floats
    f2: Floats
    f3: Floats


@with_descriptions()
def volume(a1: ArrayLike, a2: ArrayLike, a3: ArrayLike) -> Floats:
    """Compute the volume of the ellipsoid.

    Parameters
    ----------
    {a1}
    {a2}
    {a3}

    Returns
    -------
    ndarray
        The volume, in m³.
    """
    a1, a2, a3 = _semi_axes(a1, a2, a3)
    return 4 * np.pi / 3 * a1 * a2 * a3


@with_descriptions()
def surface_area(a1: ArrayLike, a2: ArrayLike, a3: ArrayLike) -> Floats:
    """Compute the surface area of the ellipsoid.

    Parameters
    ----------
    {a1}
    {a2}
    {a3}

    Returns
    -------
    ndarray
        The area, in m².
    """
    from scipy.special import elliprg

    a1, a2, a3 = _semi_axes(a1, a2, a3)
    return 4 * np.pi * a2 * a3 * elliprg(1.0, (a1 / a2) ** 2, (a1 / a3) ** 2)


@with_descriptions()
def surface_factor(a1: ArrayLike, a2: ArrayLike, a3: ArrayLike) -> Floats:
    """Compute the factor K that relates a membrane's surface moduli to three-dimensional ones.

    A surface viscosity or surface shear modulus, divided by K and by the membrane's thickness, is
    the equivalent three-dimensional modulus.

    Parameters
    ----------
    {a1}
    {a2}
    {a3}

    Returns
    -------
    ndarray
        K, dimensionless. It is 2.5 for a sphere.

    Notes
    -----
    K = f1·S/(2∫e′:e′ dA). Here S is the surface area, and e′ is the traceless part of the strain
    rate within the surface when the membrane tank-treads at unit rate.
    """
    a1, a2, a3 = np.broadcast_arrays(*_semi_axes(a1, a2, a3))
    longest = np.maximum(np.maximum(a1, a2), a3)
    x, y, z = (a1 / longest) ** 2, (a2 / longest) ** 2, (a3 / longest) ** 2
    # With the surface normal n, 2e′:e′ = f1·(n3² + n1²·n2²).
    # Over the directions n, dA = xyz dΩ/q² with q = x·n1² + y·n2² + z·n3². Writing 1/q² as
    # ∫t·exp(−qt) dt makes the integral over directions a Gaussian one, and leaves that over t.
    total = np.zeros_like(x)
    # Few shapes take many nodes at once. The terms are always added in order, so that the result
    # for one shape does not depend on the others.
    nodes = _QUADRATURE_NODES.reshape(-1, *[1] * x.ndim)
    for t in np.array_split(nodes, min(1 + x.size // 64, len(nodes))):
        plane = (1 + t * x) * (1 + t * y)
        across = 1 + t * z
        total = sum(t * t * (1 / across + 1 / plane) / np.sqrt(plane * across), total)
    return surface_area(a1, a2, a3) / (np.pi * _QUADRATURE_STEP * total * x * y * z * longest**2)


@with_descriptions()
def eccentricity(a1: ArrayLike, a2: ArrayLike) -> Floats:
    """Compute the eccentricity α = arctan((a1² − a2²)/(2·a1·a2)) in the shear plane.

    Parameters
    ----------
    {a1}
    {a2}

    Returns
    -------
    ndarray
        α in radians: 0 for a circular cross-section, and π/2 for a flat one.
    """
    return np.arctan(_tan_alpha(*_semi_axes(a1, a2)))


@with_descriptions()
def shape_factors(a1: ArrayLike, a2: ArrayLike, a3: ArrayLike) -> ShapeFactors:
    """Compute the Keller–Skalak factors f1, f2 and f3 of any ellipsoid.

    Parameters
    ----------
    {a1}
    {a2}
    {a3}

    Returns
    -------
    ShapeFactors
        The three factors. They depend only on the ratios of the semi-axes.
    """
    a1, a2, a3 = np.broadcast_arrays(*_semi_axes(a1, a2, a3))
    radius = np.cbrt(a1 * a2 * a3)
    x, y, z = (a1 / radius) ** 2, (a2 / radius) ** 2, (a3 / radius) ** 2
    z1 = _tan_alpha(a1, a2)
    z2 = _g3(x, y, z) * (x + y)
    return ShapeFactors(4 * z1**2, 4 * z1**2 * (1 - 2 / z2), -4 * z1 / z2)


def _semi_axes(*axes: ArrayLike) -> list[Floats]:
    """Convert the semi-axes to arrays, and refuse any that is not positive and finite."""
    arrays = [np.asarray(axis, dtype=float) for axis in axes]
    for number, axis in enumerate(arrays, 1):
        if not np.all(np.isfinite(axis) & (axis > 0)):
            raise ValueError(f"a{number} must be positive and finite")
    return arrays


def _tan_alpha(a1: Floats, a2: Floats) -> Floats:
    # Near the sphere a1 − a2 is exact, whereas a1² − a2² loses digits.
    return (a1 - a2) * (a1 + a2) / (2 * a1 * a2)


def _g3(x: Floats, y: Floats, z: Floats) -> Floats:
    """Keller and Skalak's integral g3 = ∫₀^∞ (x+s)^(−3/2) (y+s)^(−3/2) (z+s)^(−1/2) ds.

    In terms of Carlson's elliptic integral R_D it is ⅔[R_D(x,z,y) − R_D(y,z,x)]/(x − y), but that
    difference loses all its digits near the sphere, where x → y. Carlson's duplication step shifts
    all arguments alike, so x − y divides out of every term and leaves a sum of positive numbers.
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
