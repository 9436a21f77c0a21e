"""The variational equations: how small displacements grow, and with them the errors of the steps.

Each step has a transition matrix, which takes a small displacement from its start to its end. The
step's local error is treated as random noise, and its covariance is carried along by these
matrices. That gives an estimate of the global error which, unlike a sum of signed errors, cannot
come out small by chance. The same matrices give the Lyapunov exponent, and the monodromy matrix
that says whether a cycle attracts.

The inner loop accumulates only the matrix and the noise since the last checkpoint. The outer loop
sets a new checkpoint at a section crossing, at the end of the transient and at the end of the run.
At a crossing of the section of Σ, the basis of displacements is (a shift of φ along the section, a
lead in time). Elsewhere it is (δu, δφ). So the components are just called "first" and "second".
"""

from math import log, sqrt

from capsule.integrator.common.compiling import compiled, inlined, jitable
from capsule.integrator.common.simd import Real, Vector, maximum, where
from capsule.integrator.in_plane.equations import sigma_of
from capsule.integrator.in_plane.state import State

Matrix = tuple[Real, Real, Real, Real]  # 2 × 2, by rows
Covariance = tuple[Real, Real, Real]  # of the first component, of both, and of the second

IDENTITY = (1.0, 0.0, 0.0, 1.0)
NO_NOISE = (0.0, 0.0, 0.0)

# To avoid overflow, a matrix whose norm passes the square of this number is scaled back to the
# number itself, and likewise for its inverse. It then still is vast, or negligible, in all that it
# is used for, and the logarithm of the factor is kept for the Lyapunov exponent.
_RANGE = 1e25
_LOG_OF_UNDERFLOW = -700.0  # about the logarithm of the smallest float
_FIRST_TANGENT = (0.6, 0.8)  # any unit vector that has no special direction


@jitable
def product(a: Matrix, b: Matrix) -> Matrix:
    """Return the matrix product ab."""
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@jitable
def variance(a: Real, b: Real, c: Covariance) -> Real:
    """Return the variance of a times the first component plus b times the second."""
    return a * (a * c[0] + b * c[1]) + b * (a * c[1] + b * c[2])


@jitable
def propagated(m: Matrix, c: Covariance, noise: Covariance) -> Covariance:
    """Return m c mᵀ + noise: the covariance c after the transition m, which adds that noise."""
    p = product(m, (c[0], c[1], c[1], c[2]))
    return (
        noise[0] + p[0] * m[0] + p[1] * m[1],
        noise[1] + p[0] * m[2] + p[1] * m[3],
        noise[2] + p[2] * m[2] + p[3] * m[3],
    )


@jitable
def _norm(m: Matrix) -> Real:
    return (abs(m[0]) + abs(m[1])) + (abs(m[2]) + abs(m[3]))


@jitable
def since_checkpoint(s: State) -> tuple[Matrix, Covariance]:
    """Return the transition matrix from the checkpoint to now, and the noise added on the way."""
    matrix = s.u_from_first, s.u_from_second, s.phi_from_first, s.phi_from_second
    return matrix, (s.noise_u, s.noise_both, s.noise_phi)


@jitable
def _set_since_checkpoint(s: State, matrix: Matrix, noise: Covariance) -> None:
    s.u_from_first, s.u_from_second, s.phi_from_first, s.phi_from_second = matrix
    s.noise_u, s.noise_both, s.noise_phi = noise


@jitable
def checkpoint_error(s: State) -> Covariance:
    """Return the covariance of the global error at the checkpoint."""
    return s.error_first, s.error_both, s.error_second


def propagate(
    s: State, accepted: Vector, transition: Matrix, u_error: Real, phi_error: Real
) -> Vector:
    """Add a step in the lanes that accepted it. Return the lanes whose matrix is still in range."""
    a, b, c, d = (where(accepted, *pair) for pair in zip(transition, IDENTITY, strict=True))
    u_noise, phi_noise = (where(accepted, local * local, 0.0) for local in (u_error, phi_error))
    matrix, noise = since_checkpoint(s)
    matrix = product((a, b, c, d), matrix)
    noise = propagated((a, b, c, d), noise, (u_noise, 0.0, phi_noise))
    _set_since_checkpoint(s, matrix, noise)
    phi_variance = noise[2] + variance(matrix[2], matrix[3], checkpoint_error(s))
    s.peak_phi_variance = maximum(phi_variance, s.peak_phi_variance)
    return ~((_norm(matrix) > _RANGE**2) | (_norm(matrix) < _RANGE**-2))


@inlined
def rescaled(m: Matrix) -> tuple[Matrix, float]:
    """Return the matrix, scaled back into range if need be, and the log of the factor taken out."""
    norm = _norm(m)
    if not (norm > _RANGE**2 or norm < _RANGE**-2):
        return m, 0.0
    if norm == 0:  # a step has damped more than floats can tell
        return (1 / _RANGE, 0.0, 0.0, 1 / _RANGE), _LOG_OF_UNDERFLOW
    k = (_RANGE if norm > 1 else 1 / _RANGE) / norm
    return (m[0] * k, m[1] * k, m[2] * k, m[3] * k), -log(k)


@compiled
def keep_in_range(s: State) -> None:
    """Rescale the matrix since the checkpoint, if it has become too large or too small."""
    matrix, noise = since_checkpoint(s)
    matrix, log_factor = rescaled(matrix)
    _set_since_checkpoint(s, matrix, noise)
    s.log_scale += log_factor


@compiled
def prepare(s: State) -> None:
    """Start a new cell, with no error."""
    s.error_first = s.error_both = s.error_second = s.peak_phi_variance = 0.0
    s.tangent_first, s.tangent_second = _FIRST_TANGENT
    s.tangent_log_scale = 0.0
    restart(s, IDENTITY)


@compiled
def restart(s: State, basis: Matrix) -> None:
    """Accumulate afresh from here. `basis` turns the checkpoint's components into (δu, δφ)."""
    _set_since_checkpoint(s, basis, NO_NOISE)
    s.log_scale = 0.0


@inlined
def move_checkpoint(s: State, m: Matrix, noise: Covariance, log_scale: float) -> None:
    """Carry the error and the tangent vector to a new checkpoint, by the transition m."""
    s.error_first, s.error_both, s.error_second = propagated(m, checkpoint_error(s), noise)
    tangent, log_factor = rescaled(product(m, (s.tangent_first, 0.0, s.tangent_second, 0.0)))
    s.tangent_first, s.tangent_second = tangent[0], tangent[2]
    s.tangent_log_scale += log_scale + log_factor


@compiled
def checkpoint_here(s: State) -> tuple[float, float]:
    """Set a checkpoint with the basis (δu, δφ). Return the standard errors of θ and φ."""
    matrix, noise = since_checkpoint(s)
    move_checkpoint(s, matrix, noise, s.log_scale)
    restart(s, IDENTITY)
    return sqrt(abs(variance(1.0, -s.cos_alpha, checkpoint_error(s)))), sqrt(abs(s.error_second))


@compiled
def log_stretch(s: State) -> float:
    """Return the logarithm of the length of the tangent vector at the checkpoint."""
    squared = s.tangent_first * s.tangent_first + s.tangent_second * s.tangent_second
    return s.tangent_log_scale + 0.5 * log(squared)


@compiled
def section_basis(s: State, u_rate: float, phi_rate: float) -> tuple[Matrix, Matrix]:
    """Return the matrix from the basis of the section of Σ to (δu, δφ), and its inverse."""
    u_per_phi = s.cos_alpha - 1.0  # along the section
    scale = s.direction / sigma_of(s, u_rate, phi_rate)
    inverse = phi_rate * scale, -u_rate * scale, -scale, u_per_phi * scale
    return (u_per_phi, u_rate, 1.0, phi_rate), inverse
