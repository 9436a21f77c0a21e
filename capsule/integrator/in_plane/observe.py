"""What experiments report, gathered from the path of each step. Runs only on request."""

from functools import partial
from math import nan, pi

from capsule.integrator.common.compiling import compiled
from capsule.integrator.common.polynomials import Polynomial, derivative, integral, solve, value
from capsule.integrator.common.simd import (
    Real,
    Vector,
    double,
    if_any,
    maximum,
    minimum,
    single,
    where,
)
from capsule.integrator.in_plane.control import Path, Step
from capsule.integrator.in_plane.records import Cell, Gather, Outcome
from capsule.integrator.in_plane.state import State


def _rough(step: Step) -> Path:
    theta, phi, unit, end = step.path()
    return Path([*map(single, theta)], [*map(single, phi)], unit, single(end))


def _extremes(s: State, step: Step) -> list[Real]:
    path, found = _rough(step), []
    for p, start, low, high in (
        (path.theta, s.theta_whole + s.theta, s.theta_low, s.theta_high),
        (path.phi, s.phi_whole + s.phi, s.phi_low, s.phi_high),
    ):
        # Any point of the path may stand in for an extreme, so a poor root does no harm.
        extreme = start + double(value(p, solve(derivative(p), 0.0, path.end)))
        found += [minimum(extreme, low), maximum(extreme, high)]
    return found


def _area_until(s: State, path: Path, z: Real) -> Real:
    level = (s.theta_whole + s.theta - s.theta_start) * double(z)
    return s.area + path.unit * (level + double(value(integral(path.theta), single(z))))


def _area(s: State, step: Step) -> list[Real]:
    return [_area_until(s, _rough(step), step.path().end)]


def _turn(s: State, path: Path, p: Polynomial, before: Real, usual: list[Real]) -> list[Real]:
    """The count, time and area of an angle's last whole turn; `usual` unless the step ends one."""

    def completed() -> list[Real]:
        z = solve(p, level - before, path.end)
        return [usual[0] + 1.0, s.t + path.unit * double(z), _area_until(s, path, z)][: len(usual)]

    after = before + double(value(p, path.end))
    level = where(after < 0.0, -1.0 - usual[0], 1.0 + usual[0])
    return if_any(abs(after) >= abs(level), completed, usual)


# Periods and the mean inclination are taken over whole turns, so the run's length has no part.
def _theta_turn(s: State, step: Step) -> list[Real]:
    path, before = _rough(step), s.theta_whole + s.theta - s.theta_start
    return _turn(s, path, path.theta, before, [s.theta_turns, s.theta_turn_time])


def _phi_turn(s: State, step: Step) -> list[Real]:
    path, before = _rough(step), s.phi_whole + s.phi - s.phi_start
    return _turn(s, path, path.phi, before, [s.phi_turns, s.phi_turn_time, s.whole_area])


# What works out each part, and the fields that it gives. The area comes last, as a turn reads it.
_PARTS = {
    Gather.EXTREMES: (_extremes, ("theta_low", "theta_high", "phi_low", "phi_high")),
    Gather.THETA_TURNS: (_theta_turn, ("theta_turns", "theta_turn_time")),
    Gather.PHI_TURNS: (_phi_turn, ("phi_turns", "phi_turn_time", "whole_area")),
    Gather.AREA: (_area, ("area",)),
}


def watch(s: State, step: Step, wanted: dict[Gather, Vector]) -> None:
    """Take in a step, before the lanes move. `wanted` is true in all lanes or in none."""
    for part, (work, names) in _PARTS.items():
        if part in wanted:
            usual = [getattr(s, name) for name in names]
            found = if_any(step.accepted & wanted[part], partial(work, s, step), usual)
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
