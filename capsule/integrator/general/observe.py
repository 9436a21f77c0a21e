"""Record what happens during a step of the general kernel: extremes, whole turns and the area.

A step is long, often a tenth of a turn, so its end points would miss an extreme. Extremes are
therefore found on the polynomial that `Stages.path` fits to the step. A detailed pass does this for
the angles too, and also finds the times at which they complete whole turns of π. All of this is
traced into vector instructions, and none of it has an effect on the steps.
"""

from math import pi

from capsule.integrator.common.polynomials import Polynomial, derivative, integral, solve, value
from capsule.integrator.common.simd import Real, Vector, double, if_any, maximum, minimum, where
from capsule.integrator.general.dop853 import Stages
from capsule.integrator.general.functions import Dual, azimuth_change
from capsule.integrator.general.state import State
from capsule.integrator.general.system import Components, System


def angle_rates(system: System, values: Components, rates: Components) -> list[Real]:
    """The rates of θ and ψ, from the values and the rates of the variables."""
    moving = [*map(Dual, values[: len(system.VARIABLES)], rates)]
    return [angle.change for angle in system.angles(moving, (0.0, 0.0), azimuth_change)]


def _turning_point(start: Real, path: Polynomial) -> Real:
    """The extreme value on a path. Where it has none, this is some other value on it."""
    # The value hardly changes near an extreme, so its place need not be found exactly.
    return start + double(value(path, solve(derivative(path), 0.0, 1.0, rounds=2)))


def _widen(s: State, name: str, counts: Vector, *reached: Real) -> None:
    """Extend the recorded range of a quantity to the values reached, in the lanes that count."""
    for side, choose in (("low", minimum), ("high", maximum)):
        old = new = getattr(s, f"{name}_{side}")
        for candidate in reached:
            new = choose(candidate, new)  # which passes over a NaN
        setattr(s, f"{name}_{side}", where(counts, new, old))


def _extreme(s: State, name: str, index: int, stages: Stages, accepted: Vector) -> Real:
    """The extreme of a variable within the step, if that could set a record; else its start."""
    start = getattr(s, name)
    first, last = (double(stages.rates[stage][index]) for stage in (0, -1))
    turns_round = (first < 0.0) & (last > 0.0) | (first > 0.0) & (last < 0.0)
    reach = abs(first) + abs(last)  # which is more than the variable changes in the step
    near_record = where(
        first > 0.0,
        start + reach - getattr(s, f"{name}_high"),
        getattr(s, f"{name}_low") - start + reach,
    )

    def extreme() -> list[Real]:
        return [_turning_point(start, stages.path(lambda _, rate: rate[index]))]

    return if_any(accepted & turns_round & (near_record > 0.0), extreme, [start])[0]


def _area_until(s: State, h: Real, theta_path: Polynomial, share: Real) -> Real:
    """The integral of θ − theta_start up to a share of the present step."""
    within = double(value(integral(theta_path), share))
    return s.area + h * ((s.theta - s.theta_start) * double(share) + within)


def _count_turn(
    s: State,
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
    system: System, s: State, h: Real, stages: Stages, accepted: Vector, angles: Components
) -> None:
    """Find the extremes of the angles within the step, their whole turns, and the area."""
    theta, psi = angles
    theta_path = stages.path(lambda *stage: angle_rates(system, *stage)[0])
    psi_path = stages.path(lambda *stage: angle_rates(system, *stage)[1])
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
    system: System,
    s: State,
    h: Real,
    stages: Stages,
    accepted: Vector,
    end: Components,
    angles: Components,
    detailed: bool,
) -> None:
    """Take in a step that ends at the given variables and angles, before `s` moves there."""
    for name in system.EXTREMES:
        index = system.VARIABLES.index(name)
        reached = [end[index]]
        if detailed or name in system.INTERPOLATED:
            reached.append(_extreme(s, f"y_{name}", index, stages, accepted))
        _widen(s, f"y_{name}", accepted, *reached)
    theta, psi = angles
    for name, angle in (("theta", theta), ("psi", psi), ("phi", psi - theta)):
        _widen(s, name, accepted, angle)
    if detailed:
        _record_details(system, s, h, stages, accepted, angles)
