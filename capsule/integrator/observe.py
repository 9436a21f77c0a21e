"""What experiments report, gathered from the path of each step. Runs only on request."""

from math import nan, pi

from capsule.integrator.control import Step
from capsule.integrator.polynomials import Polynomial, derivative, integral, solve, value
from capsule.integrator.records import Cell, Gather, Outcome
from capsule.integrator.simd import Pack, compiled, double, if_any, maximum, minimum, single, where
from capsule.integrator.state import Real, State


def _turn(step: Step, p: Polynomial, before: Real, turns: Real) -> tuple[Pack, Real]:
    """The lanes in which an angle completes another whole turn, and the change that does it."""
    after = before + double(value(p, single(step.path.end)))
    level = where(after < 0.0, -1.0 - turns, 1.0 + turns)
    return step.accepted & (abs(after) >= abs(level)), level - before


def watch(s: State, step: Step, wanted: dict[Gather, Pack]) -> None:
    """Take in a step, before the lanes move. `wanted` is true in all lanes or in none."""
    unit, end = step.path.unit, single(step.path.end)
    theta, phi = ([*map(single, p)] for p in (step.path.theta, step.path.phi))
    theta0, phi0 = s.theta_whole + s.theta - s.theta_start, s.phi_whole + s.phi - s.phi_start

    def extremes() -> list[Real]:
        found = []
        for p, start, low, high in (
            (theta, s.theta_whole + s.theta, s.theta_low, s.theta_high),
            (phi, s.phi_whole + s.phi, s.phi_low, s.phi_high),
        ):
            # Any point of the path may stand in for an extreme, so a poor root does no harm.
            extreme = start + double(value(p, solve(derivative(p), 0.0, end)))
            found += [minimum(extreme, low), maximum(extreme, high)]
        return found

    def area(z: Real) -> Real:
        return s.area + unit * (theta0 * double(z) + double(value(integral(theta), single(z))))

    # Periods and the mean inclination are taken over whole turns, so the run's length has no part.
    def theta_turn() -> list[Real]:
        turned, level = _turn(step, theta, theta0, s.theta_turns)
        return if_any(
            turned,
            lambda: (s.theta_turns + 1.0, s.t + unit * double(solve(theta, level, end))),
            (s.theta_turns, s.theta_turn_time),
        )

    def phi_turn() -> list[Real]:
        def found() -> tuple[Real, Real, Real]:
            z = solve(phi, level, end)
            return s.phi_turns + 1.0, s.t + unit * double(z), area(z)

        turned, level = _turn(step, phi, phi0, s.phi_turns)
        return if_any(turned, found, (s.phi_turns, s.phi_turn_time, s.whole_area))

    for part, work, names in (
        (Gather.EXTREMES, extremes, ("theta_low", "theta_high", "phi_low", "phi_high")),
        (Gather.THETA_TURNS, theta_turn, ("theta_turns", "theta_turn_time")),
        (Gather.PHI_TURNS, phi_turn, ("phi_turns", "phi_turn_time", "whole_area")),
        (Gather.AREA, lambda: [area(step.path.end)], ("area",)),
    ):
        if part not in wanted:
            continue
        found = if_any(step.accepted & wanted[part], work, [getattr(s, name) for name in names])
        for name, number in zip(names, found, strict=True):
            setattr(s, name, number)


@compiled
def reset(s: State) -> None:
    s.area = s.theta_turns = s.phi_turns = 0.0


@compiled
def repeat(s: State, laps: float, theta_turns: float, phi_turns: float) -> None:
    """Take in laps of a cycle, once the lane has leapt over them. One more will be integrated."""
    s.area += laps * (s.area - s.anchor_area)
    if theta_turns:
        s.theta_turns = max(s.theta_turns, abs(s.theta_whole + s.theta - s.theta_start) // 1)
    if phi_turns:
        s.phi_turns = max(s.phi_turns, abs(s.phi_whole + s.phi - s.phi_start) // 1)


@compiled
def _regular(turns: float, elapsed: float, window: float) -> bool:
    """Whether whole turns fill the window. They do not when the angle turns only now and then."""
    return turns > 0 and window - elapsed < 1.5 * elapsed / turns


@compiled
def _period(change: float, turns: float, elapsed: float, window: float) -> float:
    if abs(change) >= pi and _regular(turns, elapsed, window):
        return elapsed / turns
    # Turns that have not recurred in the later half were part of the start, and have no period.
    return window * pi / abs(change) if abs(change) >= 2 * pi and elapsed > window / 2 else nan


@compiled
def report(s: State, cell: Cell, outcome: Outcome) -> None:
    window = cell.duration - cell.transient
    theta_time, phi_time = s.theta_turn_time - cell.transient, s.phi_turn_time - cell.transient
    outcome.theta_period = _period(outcome.theta_change, s.theta_turns, theta_time, window)
    outcome.phi_period = _period(outcome.phi_change, s.phi_turns, phi_time, window)
    whole = _regular(s.phi_turns, phi_time, window)
    mean = s.whole_area / phi_time if whole else s.area / window
    outcome.inclination = pi * (s.theta_start + mean)
