"""One step of a Taylor method of order 16, for cells that are not stiff.

The sines and cosines of the angles obey linear differential equations, so each Taylor coefficient
of the solution follows from those before it. The size of the step is chosen after the coefficients
are known, so a step is never rejected for its error. The last terms estimate that error, and the
polynomial is also the dense output between the ends of the step.

All but the first few terms are so small that single precision holds them to well below the
tolerance, at half the cost. Time is in units of the expected step `s.h`, and is then called z.
Angles are in turns, which are units of π radians, and `records` has the equations.
"""

from math import factorial, tau
from typing import NamedTuple

from capsule.integrator.common import polynomials
from capsule.integrator.common.polynomials import Polynomial, integral, product_term, value
from capsule.integrator.common.simd import (
    BroadcastRows,
    Real,
    double,
    if_any,
    maximum,
    minimum,
    rough_exp2,
    rough_log2,
    single,
    where,
)
from capsule.integrator.common.trigonometry import SINE_ERROR, cosine, sine
from capsule.integrator.in_plane import equations, stepping
from capsule.integrator.in_plane.equations import rates, sigma_of, theta_of
from capsule.integrator.in_plane.records import KernelVariant, Precision
from capsule.integrator.in_plane.state import State
from capsule.integrator.in_plane.stepping import ON_SECTION, DenseOutput, TrialStep
from capsule.integrator.in_plane.variational import Matrix

ORDER = 16
# The terms of the rates that are in double precision. Term k of a step is about tolerance^(k/16),
# so the next term rounds to well below the tolerance: down to PRECISE_TOLERANCE with 3 terms, and
# down to 1e-13 with 8.
DOUBLE_TERMS: dict[Precision, int] = {"usual": 3, "fine": 8}
SINGLE_ROUNDING = 6e-8  # 2⁻²⁴
TERM_RATIO = 0.35  # of one term to the term before, at the default tolerance

# The order of the variational equations: for the error estimate alone; where the exponents are
# reported, whose error it makes five times smaller; and at a tight tolerance or if observed
VARIATIONAL_ORDER = 8
EXPONENTS_VARIATIONAL_ORDER = 10
CLOSE_VARIATIONAL_ORDER = 12

# Limits on a step, whatever its error. The first is on h times the rate at which displacements grow
# or decay; up to 3.5 the truncated series of a decaying exponential still decays.
MAX_GROWTH = 3.5
MAX_OBSERVED_GROWTH = 2.5
# The second is on the turns of an angle, or the periods of the highest harmonic. An observed step
# must not hold two extremes of an angle.
MAX_TURN = 1.0
MAX_OBSERVED_TURN = 0.25
MAX_FACTOR = 4.0  # by which a step may be longer than expected
REJECTED_FACTOR = 1 / 16  # by which the step shrinks after a rejection
_OVERFLOWED = 1e30  # a coefficient of this size is close to the limit of single precision


class TaylorSeries(NamedTuple):
    """The series in z of the two rates, and of the two products that make up the Jacobian."""

    u_rate: Polynomial
    phi_rate: Polynomial
    shear_sine: Polynomial  # G sin 2θ
    elastic_cosine: Polynomial  # E cos 2φ


def _forcing(
    s: State, variant: KernelVariant, series: BroadcastRows
) -> tuple[list[Real], list[Real]]:
    """Return the series of E and of G."""
    unit = s.h
    if not equations.has_wave(variant.flow):
        return [s.elastic * unit], [s.shear * unit, s.ramp * unit * unit]

    def derivatives(number: Real, amplitude: Real, phase: Real) -> list[Real]:
        """Return the derivatives of one harmonic with respect to z, without their signs."""
        x = number * s.x + phase
        speed = number * (tau * s.x_per_t * unit)
        terms = [amplitude * cosine(x), amplitude * speed * sine(x)]
        for k in range(2, ORDER):
            precision = double if k < DOUBLE_TERMS[variant.precision] else single
            terms.append(precision(terms[-2]) * precision(speed * speed))
        return terms

    signs = (1, -1, -1, 1)
    wave = [term * (signs[k % 4] / factorial(k)) for k, term in enumerate(series.sum(derivatives))]
    elastic, shear = ([size * unit * term for term in wave] for size in (s.elastic1, s.shear1))
    elastic[0] += s.elastic * unit
    shear[0] += s.shear * unit
    return elastic, shear


def expand(s: State, variant: KernelVariant, series: BroadcastRows) -> TaylorSeries:
    """Compute the Taylor series at the present state, one order after the other."""
    elastic, shear = _forcing(s, variant, series)
    # Each of these three holds a series for θ, and then one for φ.
    sines, cosines = ([[f(s.theta)], [f(s.phi)]] for f in (sine, cosine))
    angle_rates: list[list[Real]] = [[], []]
    u_rate, phi_rate = [], []
    for k in range(ORDER):
        if k == DOUBLE_TERMS[variant.precision]:
            for terms in (elastic, shear, *sines, *cosines, *angle_rates):
                terms[:] = map(single, terms)
        if k:
            # (sin a)′ = a′ cos a, and (cos a)′ = −a′ sin a
            for sin, cos, rate in zip(sines, cosines, angle_rates, strict=True):
                sin.append(product_term(rate, cos, k - 1) * (tau / k))
                cos.append(product_term(rate, sin, k - 1) * (-tau / k))
        shear_torque = product_term(shear, cosines[0], k)
        elastic_torque = product_term(elastic, sines[1], k)
        u, phi = rates(s, shear[k] if k < len(shear) else 0.0, shear_torque, elastic_torque)
        u_rate.append(u)
        phi_rate.append(phi)
        angle_rates[0].append(theta_of(s, u, phi))
        angle_rates[1].append(phi)
    order = EXPONENTS_VARIATIONAL_ORDER if variant.exponents else VARIATIONAL_ORDER
    if variant.precision != "usual" or variant.observing:
        order = CLOSE_VARIATIONAL_ORDER
    shear_sine, elastic_cosine = (
        [product_term([*map(single, p)], [*map(single, q)], k) for k in range(order)]
        for p, q in ((shear, sines[0]), (elastic, cosines[1]))
    )
    return TaylorSeries(u_rate, phi_rate, shear_sine, elastic_cosine)


def _transition(s: State, found: TaylorSeries, end: Real) -> Matrix:
    """Solve the variational equations from z = 0 to `end`, by the same kind of series."""
    columns = []
    for u_start, phi_start in ((1.0, 0.0), (0.0, 1.0)):
        theta = [single(theta_of(s, u_start, phi_start))]
        phi = [phi_start]
        for k in range(len(found.shear_sine)):
            shear_torque = -product_term(found.shear_sine, theta, k)
            elastic_torque = product_term(found.elastic_cosine, phi, k)
            u_rate, phi_rate = rates(s, 0.0, shear_torque, elastic_torque)
            theta.append(theta_of(s, u_rate, phi_rate) * (tau / (k + 1)))
            phi.append(phi_rate * (tau / (k + 1)))
        # Only the changes are summed in single precision, so that a matrix near 1 stays accurate.
        dtheta, dphi = (value(p[1:], end) * end for p in (theta, phi))
        columns.append((u_start + double(dtheta + s.cos_alpha * dphi), phi_start + double(dphi)))
    return columns[0][0], columns[1][0], columns[0][1], columns[1][1]


def _accurate_length(s: State, u: Polynomial, phi: Polynomial) -> Real:
    """Return the z at which the last term reaches the tolerance.

    The last two terms are both used, because either of them may vanish by chance.
    """
    allowed = rough_log2(s.tolerance)
    exponents = []
    for k, weight in ((ORDER - 1, TERM_RATIO), (ORDER, 1.0)):
        largest = maximum(abs(single(u[k])) * s.u_weight, abs(single(phi[k])))
        exponents.append((allowed - rough_log2(largest * weight)) * (1 / k))
    return double(rough_exp2(minimum(*exponents)))


def _limited_length(
    s: State, variant: KernelVariant, series: BroadcastRows, found: TaylorSeries
) -> Real:
    """Return the largest z that the limits on turns, on growth and on the step's increase allow."""
    u_rate, phi_rate = found.u_rate[0], found.phi_rate[0]
    turns = maximum(abs(single(theta_of(s, u_rate, phi_rate))), abs(single(phi_rate)))
    turns = maximum(turns, stepping.forcing_frequency(s, variant, series, 0.0, 0.0) * s.h)
    growth = abs(equations.divergence(s, found.shear_sine[0], found.elastic_cosine[0]))
    max_turn = MAX_OBSERVED_TURN if variant.observing else MAX_TURN
    max_growth = MAX_OBSERVED_GROWTH if variant.observing else MAX_GROWTH
    share_of_limit = maximum(turns * (1 / max_turn), growth * (1 / max_growth))
    return double(1.0 / maximum(share_of_limit, 1 / MAX_FACTOR))


def _power(z: Real, k: int) -> Real:
    return z if k == 1 else _power(z * z, k // 2) * (z if k % 2 else 1.0)


def _local_error(change: Polynomial, z: Real, variant: KernelVariant) -> Real:
    """Estimate the error that comes from the terms left out, and from single precision."""
    terms = [abs(single(term)) for term in change]
    error = maximum(terms[-1] * z, terms[-2] * TERM_RATIO) * _power(z, ORDER - 1)
    first_single = DOUBLE_TERMS[variant.precision] + 1
    rounded = terms[first_single] + terms[first_single + 1] * z
    return double(error + rounded * (SINGLE_ROUNDING * _power(z, first_single)))


def _sum(change: Polynomial, z: Real, variant: KernelVariant) -> Real:
    """Evaluate a series: its small terms in single precision, and then the rest in double."""
    split = DOUBLE_TERMS[variant.precision] + 1
    tail = double(value(change[split:], single(z)))
    return value([*change[:split], tail], z)


def attempt(s: State, variant: KernelVariant, series: BroadcastRows) -> TrialStep:
    """Try one step in every lane, as `stepping` describes."""
    unit = s.h
    found = expand(s, variant, series)
    u, phi = integral(found.u_rate), integral(found.phi_rate)

    allowed = minimum(_accurate_length(s, u, phi), _limited_length(s, variant, series, found))
    time_left = s.stop_time - s.t
    z = minimum(time_left / unit, allowed)
    reaches_stop = z < allowed

    def end_on_section() -> tuple[Real, Real, Real]:
        sigma = [sigma_of(s, single(a), single(b)) for a, b in zip(u, phi, strict=True)]
        end = minimum(double(polynomials.solve(sigma, s.to_section, z)), z)
        return end, _sum(u, end, variant), _sum(phi, end, variant)

    du, dphi = _sum(u, z, variant), _sum(phi, z, variant)
    end, du, dphi = if_any(sigma_of(s, du, dphi) > s.to_section, end_on_section, (z, du, dphi))
    h = where(reaches_stop & (end >= z), time_left, end * unit)
    # A step fails only if the search for the section did, or if the series has overflowed, as it
    # can after a jump in a shear table.
    accepted = (sigma_of(s, du, dphi) <= s.to_section + ON_SECTION) & (abs(phi[-1]) < _OVERFLOWED)
    s.h = unit * where(accepted, allowed, REJECTED_FACTOR)

    # The error of the polynomial sine enters the rates in proportion to G and E.
    shear_integral = (abs(s.shear) + abs(s.shear1)) * h
    elastic_integral = abs(s.elastic) * h
    u_error, phi_error = (_local_error(change, single(end), variant) for change in (u, phi))
    pairs = zip(found.shear_sine, found.elastic_cosine, strict=True)
    divergence = [equations.divergence(s, *pair) for pair in pairs]
    return TrialStep(
        accepted=accepted,
        h=h,
        u=du,
        phi=dphi,
        u_error=u_error + shear_integral * s.lam * SINE_ERROR,
        phi_error=phi_error + (shear_integral + elastic_integral) * SINE_ERROR,
        transition=_transition(s, found, single(end)),
        log_determinant=double(value(integral(divergence), single(end))),
        path=lambda: DenseOutput(
            [theta_of(s, *both) for both in zip(u, phi, strict=True)], phi, unit, end
        ),
    )
