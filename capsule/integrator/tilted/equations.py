"""The equations of motion of a spheroidal capsule in three dimensions.

The flow is along x, its gradient along y and its vorticity along −z. The state is two unit vectors:
n, the symmetry axis of the shape, and m, the pole of the membrane. In the shear plane n has the
azimuth θ and m the azimuth θ + φ, and the equations reduce to those of Kessler, Finken and Seifert.
docs/out-of-plane.md explains them. The code is plain arithmetic, so it takes floats, NumPy arrays
and SIMD vectors alike.

The pole is the point of the membrane that lies on the axis at rest. α is the eccentricity and λ the
shifted viscosity contrast. χ⁻¹ is the inverse capillary number. G is proportional to the shear
rate, and E to the elasticity.
"""

from collections.abc import Sequence
from typing import Any

Components = Sequence[Any]


def dot(a: Components, b: Components) -> Any:
    """The scalar product of two vectors with any number of components."""
    return sum((p * q for p, q in zip(a, b, strict=True)), 0.0)


def rates(
    n: Components, m: Components, shear: Any, elastic: Any, lam: Any, sin_alpha: Any, cos_alpha: Any
) -> list[Any]:
    """The three components of dn/dt, followed by those of dm/dt.

    `shear` and `elastic` are the present coefficients G and E, which are 1 and χ⁻¹ in scaled units.
    With W a = (a_y, −a_x, 0), S a = (a_y, a_x, 0) and c = m·n, the equations are

        dn/dt = λG W n + (λ sin α + cos α) G (S n − (n·S n) n) + 2E cos α c (m − c n)
        dm/dt = λG W m + (λ sin α + cos α − 1) G (c S n − (m·S n) n) + 2E (1 − cos α) c (n − c m)

    In each, the first term is the rotation of the flow, the second is the pull of its strain, and
    the third is the shape memory, which draws the two vectors together. The code collects the
    multiples of S n, m and n, which takes the fewest operations.
    """
    spin = lam * shear
    strain_on_n = (lam * sin_alpha + cos_alpha) * shear
    strain_on_m = strain_on_n - shear
    overlap = dot(m, n)
    memory_on_n = (2.0 * cos_alpha * elastic) * overlap
    memory_on_m = (2.0 * (1.0 - cos_alpha) * elastic) * overlap

    # The factor n·n is 1. Without it, an error in the length of n would decay twice as fast as
    # anything physical does, and an explicit method would need shorter steps.
    along_m = memory_on_n * dot(n, n)
    along_n = (-2.0 * strain_on_n) * (n[0] * n[1]) - memory_on_n * overlap
    dn = [
        (strain_on_n + spin) * n[1] + along_m * m[0] + along_n * n[0],
        (strain_on_n - spin) * n[0] + along_m * m[1] + along_n * n[1],
        along_m * m[2] + along_n * n[2],
    ]
    along_sn = strain_on_m * overlap
    along_n = memory_on_m - strain_on_m * (m[0] * n[1] + m[1] * n[0])
    along_m = -memory_on_m * overlap
    dm = [
        spin * m[1] + along_sn * n[1] + along_n * n[0] + along_m * m[0],
        -spin * m[0] + along_sn * n[0] + along_n * n[1] + along_m * m[1],
        along_n * n[2] + along_m * m[2],
    ]
    return dn + dm
