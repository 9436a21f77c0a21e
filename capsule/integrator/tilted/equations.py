"""The equations of motion of a spheroidal capsule in three dimensions.

The flow is along x, its gradient along y and its vorticity along −z. The state is two unit vectors:
n, the symmetry axis of the shape, and m, the pole of the membrane. In the shear plane n has the
azimuth θ and m the azimuth θ + φ, and the equations reduce to those of Kessler, Finken and Seifert.
docs/out-of-plane.md explains them. The code is plain arithmetic, so it takes floats, NumPy arrays
and SIMD vectors alike.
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
    With W a = (a_y, −a_x, 0) and S a = (a_y, a_x, 0), the equations are

        e = G (S n − (n·S n) n)            how the strain of the flow pulls on the axis
        u = −e − 2E (m·n) (m − (m·n) n)    how the membrane moves over the shape
        v = λ sin α e + (1 − cos α) u      how the membrane turns, beyond the flow's own rotation
        dn/dt = λG W n + v − u
        dm/dt = λG W m + (m·n) v − (v·m) n

    Below, S n and m are multiplied by n·n. That is 1 on the exact solution, and it keeps the length
    of n from drifting in the stages of a step.
    """
    length = dot(n, n)
    overlap = dot(m, n)
    pull = shear * length
    stretch = (2.0 * shear) * (n[0] * n[1])
    e = [pull * n[1] - stretch * n[0], pull * n[0] - stretch * n[1], -stretch * n[2]]
    memory = (2.0 * elastic) * overlap
    along_m = memory * length
    along_n = memory * overlap
    u = [-e[i] - along_m * m[i] + along_n * n[i] for i in range(3)]
    v = [(lam * sin_alpha) * e[i] + (1.0 - cos_alpha) * u[i] for i in range(3)]
    spin = lam * shear
    v_along_m = dot(v, m)
    dn = [v[i] - u[i] for i in range(3)]
    dm = [overlap * v[i] - v_along_m * n[i] for i in range(3)]
    return [
        *(dn[0] + spin * n[1], dn[1] - spin * n[0], dn[2]),
        *(dm[0] + spin * m[1], dm[1] - spin * m[0], dm[2]),
    ]
