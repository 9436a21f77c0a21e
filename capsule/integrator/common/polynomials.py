"""Polynomials with packs for coefficients, the constant term first."""

from collections.abc import Sequence

from capsule.integrator.common.simd import Real, maximum, minimum, single

Polynomial = Sequence[Real]


def value(p: Polynomial, z: Real) -> Real:
    total = p[-1]
    for coefficient in reversed(p[:-1]):
        total = total * z + coefficient
    return total


def derivative(p: Polynomial) -> Polynomial:
    return [k * coefficient for k, coefficient in enumerate(p)][1:]


def integral(p: Polynomial) -> Polynomial:
    return [0.0, *(coefficient * (1 / k) for k, coefficient in enumerate(p, 1))]


def product_term(p: Polynomial, q: Polynomial, k: int) -> Real:
    """Coefficient k of pq. Its newest factors come last, so that the sum need not wait for them."""
    places = [j for j in range(k + 1) if j < len(p) and k - j < len(q)]
    return sum((p[j] * q[k - j] for j in sorted(places, key=lambda j: abs(2 * j - k))), 0.0)


def solve(p: Polynomial, level: Real, end: Real, rounds: int = 3) -> Real:
    """Where p passes a level between 0 and `end`, by Newton's method; else some point there."""
    p, end = [single(p[0] - level), *map(single, p[1:])], single(end)
    z, slope = minimum(maximum(end * p[0] / (p[0] - value(p, end)), 0.0), end), derivative(p)
    for _ in range(rounds):
        z = minimum(maximum(z - value(p, z) / value(slope, z), 0.0), end)
    return z
