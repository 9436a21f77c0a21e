"""A Taylor method of order 16, for cells that are not stiff.

The sines and cosines of the angles obey linear equations, so each coefficient follows from those
before it. The step is sized once they are known, and so is never rejected for its error; the last
terms are that error; and the polynomial gives the path between the ends for nothing.

All but the first terms are so small that single precision holds them to well below the tolerance,
at half the cost.
"""

from collections.abc import Callable
from math import factorial, tau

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
from capsule.integrator.in_plane import control, equations
from capsule.integrator.in_plane.control import LANDING, Path, Step
from capsule.integrator.in_plane.equations import (
    rates,
    sigma_of,
    theta_of,
)
from capsule.integrator.in_plane.records import KernelVariant
from capsule.integrator.in_plane.state import State
from capsule.integrator.in_plane.variational import Matrix

ORDER = 16
DOUBLE_TERMS = 3
ROUNDING = 6e-8  # of single precision
# The order to which displacements are followed: as a rule, and where more than their size matters.
ROUGH_ORDER, CLOSE_ORDER = 10, 12
# h × the rate at which they grow or decay. At the first of these, the rough series still decays.
MAX_GROWTH, MAX_OBSERVED_GROWTH = 3.5, 2.5
# Turns of an angle, or periods of the highest harmonic, in a step. An observed step must not hold
# two extremes.
MAX_TURN, MAX_OBSERVED_TURN = 1.0, 0.25
MAX_FACTOR, RETREAT = 4.0, 1 / 16
TERM_RATIO = 0.35  # of one term to the term before, at the usual tolerance


def _drive(
    s: State, design: KernelVariant, series: BroadcastRows, precision: Callable[[int, Real], Real]
) -> tuple[Polynomial, Polynomial]:
    """E and G, with time in units of `s.h`."""
    unit = s.h
    if not equations.has_wave(design.flow):
        return [s.elastic * unit], [s.shear * unit, s.ramp * unit * unit]

    def derivatives(number: Real, amplitude: Real, phase: Real) -> list[Real]:
        x, speed = number * s.x + phase, number * (tau * s.x_per_t * unit)
        terms = [amplitude * cosine(x), amplitude * speed * sine(x)]
        for k in range(2, ORDER):
            terms.append(precision(k, terms[-2]) * precision(k, speed * speed))
        return terms

    signs = (1, -1, -1, 1)
    wave = [term * (signs[k % 4] / factorial(k)) for k, term in enumerate(series.sum(derivatives))]
    elastic, shear = ([size * unit * term for term in wave] for size in (s.elastic1, s.shear1))
    elastic[0], shear[0] = elastic[0] + s.elastic * unit, shear[0] + s.shear * unit
    return elastic, shear


def _transition(s: State, shear_sine: Polynomial, elastic_cosine: Polynomial, end: Real) -> Matrix:
    """The linearised equations, solved by the same kind of series."""
    columns = []
    for first in ((1.0, 0.0), (0.0, 1.0)):
        theta, phi = [single(theta_of(s, *first))], [first[1]]
        for k in range(len(shear_sine)):
            drag, memory = -product_term(shear_sine, theta, k), product_term(elastic_cosine, phi, k)
            u_rate, phi_rate = rates(s, 0.0, drag, memory)
            theta.append(theta_of(s, u_rate, phi_rate) * (tau / (k + 1)))
            phi.append(phi_rate * (tau / (k + 1)))
        # Only the changes are summed in single precision.
        dtheta, dphi = (value(p[1:], end) * end for p in (theta, phi))
        columns.append((first[0] + double(dtheta + s.cos_alpha * dphi), first[1] + double(dphi)))
    return columns[0][0], columns[1][0], columns[0][1], columns[1][1]


def _size(s: State, u: Polynomial, phi: Polynomial) -> Real:
    """The z at which the last terms are as large as allowed. Either may vanish by chance."""
    allowed, exponents = rough_log2(s.tolerance), []
    for k, weight in ((ORDER - 1, TERM_RATIO), (ORDER, 1.0)):
        largest = maximum(abs(single(u[k])) * s.u_weight, abs(single(phi[k])))
        exponents.append((allowed - rough_log2(largest * weight)) * (1 / k))
    return double(rough_exp2(minimum(*exponents)))


def _error(change: Polynomial, z: Real, power: Real, design: KernelVariant) -> Real:
    """Of the terms left out, of the sine and of rounding. `power` is z to the ORDER − 1."""
    terms = [abs(single(term)) for term in change]
    error = maximum(terms[-1] * z, terms[-2] * TERM_RATIO) * power
    if not design.precise:
        rounded = terms[DOUBLE_TERMS + 1] + terms[DOUBLE_TERMS + 2] * z
        error += rounded * (ROUNDING * _power(z, DOUBLE_TERMS + 1))
    return error


def _power(z: Real, k: int) -> Real:
    return z if k == 1 else _power(z * z, k // 2) * (z if k % 2 else 1.0)


def _sum(change: Polynomial, z: Real, design: KernelVariant) -> Real:
    split = len(change) if design.precise else DOUBLE_TERMS + 1
    tail = [double(value(change[split:], single(z)))] if change[split:] else []
    return value([*change[:split], *tail], z)


def expand(
    s: State, design: KernelVariant, series: BroadcastRows
) -> tuple[Polynomial, Polynomial, Polynomial, Polynomial]:
    """The series of du/dt, dφ/dt, G sin 2θ and E cos 2φ, with time in units of `s.h`."""

    def precision(k: int, number: Real) -> Real:
        return number if design.precise or k < DOUBLE_TERMS else single(number)

    elastic, shear = map(list, _drive(s, design, series, precision))
    sines, cosines = ([[f(s.theta)], [f(s.phi)]] for f in (sine, cosine))
    angle_rates: list[list[Real]] = [[], []]
    u_rate, phi_rate = [], []
    for k in range(ORDER):
        if k == DOUBLE_TERMS:
            for terms in (elastic, shear, *sines, *cosines, *angle_rates):
                terms[:] = [precision(k, term) for term in terms]
        if k:
            for sin, cos, rate in zip(sines, cosines, angle_rates, strict=True):
                sin.append(product_term(rate, cos, k - 1) * (tau / k))
                cos.append(product_term(rate, sin, k - 1) * (-tau / k))
        drag, memory = product_term(shear, cosines[0], k), product_term(elastic, sines[1], k)
        u, phi = rates(s, product_term(shear, [1.0], k), drag, memory)
        u_rate.append(u)
        phi_rate.append(phi)
        angle_rates[0].append(theta_of(s, u, phi))
        angle_rates[1].append(phi)
    order = CLOSE_ORDER if design.precise or design.observing else ROUGH_ORDER
    shear_sine, elastic_cosine = (
        [product_term([*map(single, p)], [*map(single, q)], k) for k in range(order)]
        for p, q in ((shear, sines[0]), (elastic, cosines[1]))
    )
    return u_rate, phi_rate, shear_sine, elastic_cosine


def attempt(s: State, design: KernelVariant, series: BroadcastRows) -> Step:
    unit = s.h
    u_rate, phi_rate, shear_sine, elastic_cosine = expand(s, design, series)
    u, phi = integral(u_rate), integral(phi_rate)
    growth = [equations.trace(s, *terms) for terms in zip(shear_sine, elastic_cosine, strict=True)]

    turning = maximum(abs(single(theta_of(s, u[1], phi[1]))), abs(single(phi[1])))
    turning = maximum(turning, control.forcing_pace(s, design, series, 0.0, 0.0) * unit)
    max_turn, max_growth = MAX_TURN, MAX_GROWTH
    if design.observing:
        max_turn, max_growth = MAX_OBSERVED_TURN, MAX_OBSERVED_GROWTH
    pace = maximum(turning * (1 / max_turn), abs(growth[0]) * (1 / max_growth))
    free = minimum(_size(s, u, phi), double(1.0 / maximum(pace, 1 / MAX_FACTOR)))
    left = s.stop - s.t
    z = minimum(left / unit, free)
    reaches_stop = z < free

    def land() -> tuple[Real, Real, Real]:
        sigma = [sigma_of(s, single(a), single(b)) for a, b in zip(u, phi, strict=True)]
        end = minimum(double(polynomials.solve(sigma, s.gap, z)), z)
        return end, _sum(u, end, design), _sum(phi, end, design)

    du, dphi = _sum(u, z, design), _sum(phi, z, design)
    end, du, dphi = if_any(sigma_of(s, du, dphi) > s.gap, land, (z, du, dphi))
    h = where(reaches_stop & (end >= z), left, end * unit)
    # This also turns down a series that has overflowed, as after a jump in a table.
    accepted = (sigma_of(s, du, dphi) <= s.gap + LANDING) & (abs(phi[-1]) < 1e30)
    s.h = unit * where(accepted, free, RETREAT)

    z = single(end)
    power = _power(z, ORDER - 1)
    of_shear, of_elastic = (abs(s.shear) + abs(s.shear1)) * h, abs(s.elastic) * h
    return Step(
        accepted=accepted,
        h=h,
        u=du,
        phi=dphi,
        u_error=double(_error(u, z, power, design)) + of_shear * s.lam * SINE_ERROR,
        phi_error=double(_error(phi, z, power, design)) + (of_shear + of_elastic) * SINE_ERROR,
        transition=_transition(s, shear_sine, elastic_cosine, z),
        growth=double(value(integral(growth), z)),
        path=lambda: Path(
            [theta_of(s, *both) for both in zip(u, phi, strict=True)], phi, unit, end
        ),
    )
