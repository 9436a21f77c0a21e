"""How small displacements grow, and with them the errors of the steps.

Each step's error is taken as noise, and its covariance is carried along by the linearised flow.
Unlike a sum of signed errors, that cannot come out small by chance. The same matrices say whether a
cycle attracts, and give the Lyapunov exponent.

The loop keeps only the matrix and the noise since the last mark. On a section of Σ, the mark's
basis is (a shift of φ along the section, a lead in time); elsewhere it is (δu, δφ).
"""

from math import log, sqrt

from capsule.integrator.common.compiling import compiled, inlined, jitable
from capsule.integrator.common.simd import Real, Vector, maximum, where
from capsule.integrator.in_plane.equations import sigma_of
from capsule.integrator.in_plane.state import State

Matrix = tuple[Real, Real, Real, Real]  # by rows
Covariance = tuple[Real, Real, Real]  # first, mixed, second

IDENTITY = (1.0, 0.0, 0.0, 1.0)
# A matrix is scaled back by this factor when it has left 1/factor² to factor². What is vast or
# negligible stays so, and the logarithm is kept.
_RANGE = 1e25


@jitable
def product(a: Matrix, b: Matrix) -> Matrix:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@jitable
def variance(a: Real, b: Real, c: Covariance) -> Real:
    """Of a × the first component + b × the second."""
    return a * (a * c[0] + b * c[1]) + b * (a * c[1] + b * c[2])


@jitable
def carried(m: Matrix, c: Covariance, noise: Covariance) -> Covariance:
    """m c mᵀ + noise."""
    p = product(m, (c[0], c[1], c[1], c[2]))
    return (
        noise[0] + p[0] * m[0] + p[1] * m[1],
        noise[1] + p[0] * m[2] + p[1] * m[3],
        noise[2] + p[2] * m[2] + p[3] * m[3],
    )


@jitable
def _size(m: Matrix) -> Real:
    return (abs(m[0]) + abs(m[1])) + (abs(m[2]) + abs(m[3]))


@jitable
def passage(s: State) -> tuple[Matrix, Covariance]:
    """The matrix and the noise from the mark to now."""
    matrix = s.u_from_first, s.u_from_second, s.phi_from_first, s.phi_from_second
    return matrix, (s.noise_u, s.noise_both, s.noise_phi)


@jitable
def _set_passage(s: State, matrix: Matrix, noise: Covariance) -> None:
    s.u_from_first, s.u_from_second, s.phi_from_first, s.phi_from_second = matrix
    s.noise_u, s.noise_both, s.noise_phi = noise


@jitable
def error(s: State) -> Covariance:
    """At the mark."""
    return s.error_first, s.error_both, s.error_second


def carry(s: State, accepted: Vector, transition: Matrix, u_error: Real, phi_error: Real) -> Vector:
    """Take in a step. Returns the lanes whose matrix is still in range."""
    a, b, c, d = (where(accepted, *pair) for pair in zip(transition, IDENTITY, strict=True))
    u, phi = (where(accepted, local * local, 0.0) for local in (u_error, phi_error))
    matrix, noise = passage(s)
    matrix, noise = product((a, b, c, d), matrix), carried((a, b, c, d), noise, (u, 0.0, phi))
    _set_passage(s, matrix, noise)
    s.doubt = maximum(noise[2] + variance(matrix[2], matrix[3], error(s)), s.doubt)
    return ~((_size(matrix) > _RANGE**2) | (_size(matrix) < _RANGE**-2))


@inlined
def in_range(m: Matrix) -> tuple[Matrix, float]:
    """The matrix scaled back if need be, and the logarithm of the factor taken out."""
    size = _size(m)
    if not (size > _RANGE**2 or size < _RANGE**-2):
        return m, 0.0
    if size == 0:  # a step has damped more than floats can tell
        return (1 / _RANGE, 0.0, 0.0, 1 / _RANGE), -700.0
    k = (_RANGE if size > 1 else 1 / _RANGE) / size
    return (m[0] * k, m[1] * k, m[2] * k, m[3] * k), -log(k)


@compiled
def keep_in_range(s: State) -> None:
    matrix, noise = passage(s)
    matrix, taken = in_range(matrix)
    _set_passage(s, matrix, noise)
    s.log_scale += taken


@compiled
def prepare(s: State) -> None:
    s.error_first = s.error_both = s.error_second = s.doubt = s.stretch = 0.0
    s.tangent_first, s.tangent_second = 0.6, 0.8  # any direction that is not special
    set_mark(s, IDENTITY)


@compiled
def set_mark(s: State, basis: Matrix) -> None:
    _set_passage(s, basis, (0.0, 0.0, 0.0))
    s.log_scale = 0.0


@inlined
def take_in(s: State, m: Matrix, noise: Covariance, log_scale: float) -> None:
    """Bring the error and the tangent vector from the last mark to a new one."""
    s.error_first, s.error_both, s.error_second = carried(m, error(s), noise)
    tangent, taken = in_range(product(m, (s.tangent_first, 0.0, s.tangent_second, 0.0)))
    s.tangent_first, s.tangent_second = tangent[0], tangent[2]
    s.stretch += log_scale + taken


@compiled
def settle(s: State) -> tuple[float, float]:
    """Make the present the mark, in the plain basis. Returns the spreads of θ and φ."""
    matrix, noise = passage(s)
    take_in(s, matrix, noise, s.log_scale)
    set_mark(s, IDENTITY)
    return sqrt(abs(variance(1.0, -s.cos_alpha, error(s)))), sqrt(abs(s.error_second))


@compiled
def log_stretch(s: State) -> float:
    return s.stretch + 0.5 * log(s.tangent_first**2 + s.tangent_second**2)


@compiled
def section_basis(s: State, u_rate: float, phi_rate: float) -> tuple[Matrix, Matrix]:
    """From the basis of the section to the plain one, and back."""
    along, scale = s.cos_alpha - 1.0, s.sense / sigma_of(s, u_rate, phi_rate)
    return (along, u_rate, 1.0, phi_rate), (
        phi_rate * scale,
        -u_rate * scale,
        -scale,
        along * scale,
    )
