"""Record what happens during a step of the tilted kernel: extremes, whole turns and integrals.

A step is long, often a tenth of a turn, so its end points would miss an extreme of the tilt. The
extremes are therefore found on the polynomial that `Stages.path` fits to the step. A detailed pass
does the same for the azimuths, and also finds the times at which they complete whole turns. All of
this is traced into vector instructions, and none of it has an effect on the steps.

The state is two unit vectors: the symmetry axis n of the spheroid, and the pole m, the point of the
membrane that lies on the axis at rest. z is the vorticity axis, and the tilt is the angle out of
the shear plane. θ and ψ = θ + φ are the azimuths of n and m about z. A turn is π. Several grid
cells (sets of parameters) are integrated at once, each in one lane, or element, of the CPU's SIMD
vectors. `s` is the state of all lanes. See docs/out-of-plane.md.
"""

from functools import cache, partial
from math import pi, tau

import numpy as np

from capsule.integrator.common.polynomials import Polynomial, derivative, integral, solve, value
from capsule.integrator.common.simd import (
    Real,
    Vector,
    double,
    if_any,
    maximum,
    minimum,
    nearest,
    single,
    where,
)
from capsule.integrator.tilted.dop853 import Stages
from capsule.integrator.tilted.equations import Components
from capsule.integrator.tilted.state import VECTORS, TiltedState

_ARCTANGENT_DEGREE = 8  # enough for single precision


@cache
def _arctangent_series() -> Polynomial:
    """A polynomial in r² that approximates arctan(r)/r for |r| ≤ 1."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda square: np.arctan(np.sqrt(square)) / np.sqrt(square), _ARCTANGENT_DEGREE, (0, 1)
    )
    return series.convert(kind=np.polynomial.Polynomial).coef.round(9).tolist()


def azimuth(x: Real, y: Real, near: Real) -> Real:
    """The angle of the point (x, y), to 1e-6, on the branch that lies within π of `near`."""
    width, height = single(abs(x)), single(abs(y))
    ratio = (height - width) / (height + width)
    angle = pi / 4 + ratio * value(_arctangent_series(), ratio * ratio)
    angle = where(x < 0.0, pi - angle, angle)
    angle = double(where(y < 0.0, -angle, angle))
    return angle + tau * nearest((near - angle) * (1 / tau))


def _turning_rate(x: int, at: Components, rate: Components) -> Real:
    """The rate of the azimuth of the vector whose components start at index x."""
    y = x + 1
    return (at[x] * rate[y] - at[y] * rate[x]) / (at[x] * at[x] + at[y] * at[y])


def _turning_point(start: Real, path: Polynomial) -> Real:
    """The extreme value on a path. Where it has none, this is some other value on it."""
    # The value hardly changes near an extreme, so its place need not be found exactly.
    return start + double(value(path, solve(derivative(path), 0.0, 1.0, rounds=2)))


def _widen(s: TiltedState, name: str, counts: Vector, *reached: Real) -> None:
    """Extend the recorded range of a quantity to the values reached, in the lanes that count."""
    for side, choose in (("low", minimum), ("high", maximum)):
        old = new = getattr(s, f"{name}_{side}")
        for candidate in reached:
            new = choose(candidate, new)  # which passes over a NaN
        setattr(s, f"{name}_{side}", where(counts, new, old))


def _extreme_height(s: TiltedState, name: str, stages: Stages, accepted: Vector) -> Real:
    """The extreme of "nz" or "mz" within the step, if that could set a record; else its start."""
    z = VECTORS.index(name)
    start = getattr(s, name)
    first, last = (double(stages.rates[stage][z]) for stage in (0, -1))
    turns_round = (first < 0.0) & (last > 0.0) | (first > 0.0) & (last < 0.0)
    reach = abs(first) + abs(last)  # which is more than the height changes in the step
    near_record = where(
        first > 0.0,
        start + reach - getattr(s, f"{name}_high"),
        getattr(s, f"{name}_low") - start + reach,
    )

    def extreme() -> list[Real]:
        return [_turning_point(start, stages.path(lambda _, rate: rate[z]))]

    return if_any(accepted & turns_round & (near_record > 0.0), extreme, [start])[0]


def _area_until(s: TiltedState, h: Real, theta_path: Polynomial, share: Real) -> Real:
    """The integral of θ − theta_start up to a share of the present step."""
    within = double(value(integral(theta_path), share))
    return s.area + h * ((s.theta - s.theta_start) * double(share) + within)


def _count_turn(
    s: TiltedState,
    name: str,
    accepted: Vector,
    h: Real,
    path: Polynomial,
    before: Real,
    after: Real,
) -> tuple[Vector, Real]:
    """Note a further whole turn of an angle that has changed by `before` and now by `after`.

    Returns the lanes that have completed one, and at which share of the step.
    """
    turns = getattr(s, f"{name}_turns")
    level = (turns + 1.0) * where(after < 0.0, -pi, pi)
    completed = accepted & (abs(after) >= abs(level))
    share = solve(path, level - before, 1.0)
    time = where(completed, s.t + h * double(share), getattr(s, f"{name}_turn_time"))
    setattr(s, f"{name}_turns", where(completed, turns + 1.0, turns))
    setattr(s, f"{name}_turn_time", time)
    return completed, share


def _record_details(
    s: TiltedState, h: Real, stages: Stages, accepted: Vector, theta: Real, psi: Real
) -> None:
    """Find the extremes of the azimuths within the step, their whole turns, and the area."""
    theta_path = stages.path(partial(_turning_rate, 0))
    psi_path = stages.path(partial(_turning_rate, 3))
    phi_path = [b - a for a, b in zip(theta_path, psi_path, strict=True)]
    old_phi = s.psi - s.theta
    _widen(s, "theta", accepted, _turning_point(s.theta, theta_path))
    _widen(s, "psi", accepted, _turning_point(s.psi, psi_path))
    _widen(s, "phi", accepted, _turning_point(old_phi, phi_path))
    _count_turn(s, "theta", accepted, h, theta_path, s.theta - s.theta_start, theta - s.theta_start)
    completed, share = _count_turn(
        s, "phi", accepted, h, phi_path, old_phi - s.phi_start, psi - theta - s.phi_start
    )
    s.area_at_phi_turn = where(completed, _area_until(s, h, theta_path, share), s.area_at_phi_turn)
    s.area = where(accepted, _area_until(s, h, theta_path, 1.0), s.area)


def record_step(
    s: TiltedState,
    h: Real,
    stages: Stages,
    accepted: Vector,
    end: Components,
    theta: Real,
    psi: Real,
    detailed: bool,
) -> None:
    """Take in a step that ends at the given vectors and azimuths, before `s` moves there."""
    _widen(s, "nz", accepted, end[2], _extreme_height(s, "nz", stages, accepted))
    _widen(s, "mz", accepted, end[5])
    _widen(s, "theta", accepted, theta)
    _widen(s, "psi", accepted, psi)
    _widen(s, "phi", accepted, psi - theta)
    s.nx_integral += where(accepted, h * double(stages.mean(0)), 0.0)
    s.mx_integral += where(accepted, h * double(stages.mean(3)), 0.0)
    s.psi_rate = double(single(_turning_rate(3, stages.values[-1], stages.rates[-1])) / h)
    if detailed:
        _widen(s, "mz", accepted, _extreme_height(s, "mz", stages, accepted))
        _record_details(s, h, stages, accepted, theta, psi)
