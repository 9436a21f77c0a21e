"""Polynomials whose coefficients are SIMD vectors, so that each lane has a polynomial of its own.

A polynomial is a list of coefficients, with the constant term first. The integrators use them for
Taylor series, and for the dense output that gives the solution between the ends of a step.
"""

from collections.abc import Sequence

from capsule.integrator.common.simd import Real, maximum, minimum, single

Polynomial = Sequence[Real]


def value(p: Polynomial, z: Real) -> Real:
    """Return p(z), by Horner's rule."""
    total = p[-1]
    for coefficient in reversed(p[:-1]):
        total = total * z + coefficient
    return total


def derivative(p: Polynomial) -> Polynomial:
    """Return dp/dz."""
    return [k * coefficient for k, coefficient in enumerate(p)][1:]


def integral(p: Polynomial) -> Polynomial:
    """Return the integral of p from 0 to z."""
    return [0.0, *(coefficient * (1 / k) for k, coefficient in enumerate(p, 1))]


def product_term(p: Polynomial, q: Polynomial, k: int) -> Real:
    """Return the coefficient of zᵏ in the product of p and q.

    In a Taylor recurrence the highest coefficients have only just been computed. Their products
    are added last, so that the CPU can sum the others in the meantime.
    """
    places = [j for j in range(k + 1) if j < len(p) and k - j < len(q)]
    return sum((p[j] * q[k - j] for j in sorted(places, key=lambda j: abs(2 * j - k))), 0.0)


def solve(p: Polynomial, level: Real, end: Real, rounds: int = 3) -> Real:
    """Return the z between 0 and `end` at which p(z) = level, in single precision.

    A secant step is followed by `rounds` steps of Newton's method. If p does not pass the level,
    the result is some point of the interval.
    """
    p = [single(p[0] - level), *map(single, p[1:])]
    end = single(end)
    slope = derivative(p)
    z = minimum(maximum(end * p[0] / (p[0] - value(p, end)), 0.0), end)
    for _ in range(rounds):
        z = minimum(maximum(z - value(p, z) / value(slope, z), 0.0), end)
    return z
