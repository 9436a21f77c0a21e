"""Confidence intervals from the profile of χ².

The profile of a parameter is the least χ² that the other parameters can reach while it is held at
a given value. An interval ends where the profile has risen above the minimum by 1 (68%) or 3.84
(95%). Each end is found by walking outwards from a minimum, with a fresh minimisation at each trial
value. The trial values come from the secant method, applied to the square root of the rise, which
is linear in the parameter if the residuals are.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sweeps.fitting.minimising import (
    bounds_holding,
    gauss_newton_step,
    is_stuck,
    minimise,
    run_in_lockstep,
)
from sweeps.fitting.objective import Evaluate, Objective, Point, Probe
from sweeps.fitting.space import ParameterSpace
from sweeps.fitting.statistics import RISE_68, RISE_95, covariance

_HEIGHT_TOLERANCE = 0.03  # in standard deviations; a last secant step then corrects the end
_LONGEST_STRIDE = 0.2  # as a change of position
_MAX_TRIALS = 50  # for one end
_MAX_EVALUATIONS = 20  # in the minimisation at one trial value
_JUMP_WIDTH = 1e-3  # χ² jumps if an end is bracketed to this share of its distance, and not met
# Another parameter's range holds an end if widening that range would lower χ² there by this much,
# and by this much more or less than at the minimum. Either changes the rise, and would move a 95%
# end by over 1% of its distance from the minimum.
_HELD_GAIN = 0.1
BETTER_BY = 0.02  # a point with a χ² this much lower than the minimum is a new minimum


class Closure(Enum):
    """What ends an interval on one side."""

    RISE = auto()  # χ² rises through the threshold, or the parameter reaches a physical limit
    OWN_RANGE = auto()  # the swept range ends first, or a periodic parameter goes all the way round
    OTHER_RANGE = auto()  # χ² rises only because another parameter is at the end of its range
    MISSED = auto()  # the walk was stopped where the model begins to miss more observations
    JUMP = auto()  # the walk was stopped by a jump or a kink in χ²


class IntervalEnd(NamedTuple):
    """One end of an interval. `held_by` has the indices of other parameters that limit it."""

    position: float
    closure: Closure
    held_by: tuple[int, ...] = ()


def _gains_beyond_ranges(space: ParameterSpace, point: Point, held: int | None) -> np.ndarray:
    """For each parameter, estimate how much χ² would fall if its range did not end."""
    lower, upper = bounds_holding(space, held, point.position[held] if held is not None else 0)
    position, within = gauss_newton_step(point, lower, upper)
    pressed = np.array([position == lower, position == upper]) & ~space.physical_limits
    gains = np.zeros(space.size)
    for other in np.flatnonzero(pressed.any(axis=0) & (lower < upper)):
        widening = np.where(pressed & (np.arange(space.size) == other), np.inf, 0)
        gains[other] = (
            gauss_newton_step(point, lower - widening[0], upper + widening[1])[1] - within
        )
    return gains


@dataclass
class ProfileWalk:
    """A walk along the profile of one parameter, from a minimum towards one end of its range.

    Attributes
    ----------
    best : Point
        The best minimum, above which the rise of χ² is measured.
    start : Point
        The minimum where the walk begins: the best one, or a rival.
    parameter, direction : int
        The number of the parameter, and −1 or +1.
    ends : dict
        The result: for each rise that `start` lies below, the end of that interval.
    visited : list of Point
        The points of the profile that have been computed.
    """

    space: ParameterSpace
    best: Point
    start: Point
    parameter: int
    direction: int
    ends: dict[float, IntervalEnd] = field(default_factory=dict)
    visited: list[Point] = field(default_factory=list)

    def _distance(self, point: Point) -> float:
        return self.direction * float((point.position - self.start.position)[self.parameter])

    def _position(self, distance: float) -> float:
        i = self.parameter
        if distance >= self._room and not self.space.periodic[i]:
            return float(self.direction > 0)  # exactly, whatever the rounding
        return float(self.start.position[i] + self.direction * distance)

    @property
    def _room(self) -> float:
        """The distance to the end of the range, or half a period."""
        if self.space.periodic[self.parameter]:
            return 0.5
        return abs(float(self.direction > 0) - self.start.position[self.parameter])

    def _height(self, point: Point) -> float:
        """Return the square root of the rise of χ² above the start of the walk."""
        if point.missed > self.start.missed:
            return np.inf
        return float(np.sqrt(max(point.chi_square - self.start.chi_square, 0)))

    def _profile_point(self, evaluate: Evaluate, distance: float, near: Point) -> Point:
        """Minimise χ² at a distance from the start, setting out from a known point `near`."""
        bounds = bounds_holding(self.space, self.parameter, self._position(distance))
        predicted, _ = gauss_newton_step(near, *bounds)
        point = evaluate(Probe(predicted, near.case, near))
        if point.missed > near.missed and self.space.size > 1:
            point = evaluate(Probe(near.position.clip(*bounds), near.case, near))
        if point.missed <= near.missed:
            point = minimise(evaluate, point, *bounds, max_evaluations=_MAX_EVALUATIONS)
        self.visited.append(point)
        return point

    def _secant(self, first: Point, second: Point, height: float) -> float:
        """Return the distance at which the line through two points reaches a height, or inf."""
        rise = self._height(second) - self._height(first)
        run = self._distance(second) - self._distance(first)
        if not np.isfinite(rise) or not rise * run > 0:
            return np.inf
        return self._distance(second) + (height - self._height(second)) * run / rise

    def _is_stuck(self, point: Point) -> bool:
        held = self.parameter
        return is_stuck(point, *bounds_holding(self.space, held, point.position[held]))

    def _end_at(self, point: Point, distance: float) -> IntervalEnd:
        """Classify an end at which the profile has the wanted height."""
        i, position = self.parameter, self._position(distance)
        if self._is_stuck(point):
            return IntervalEnd(position, Closure.JUMP)
        here = _gains_beyond_ranges(self.space, point, i)
        at_minimum = _gains_beyond_ranges(self.space, self.start, None)
        holding = (here > _HELD_GAIN) & (np.abs(here - at_minimum) > _HELD_GAIN)
        held_by = tuple(np.flatnonzero(holding).tolist())
        return IntervalEnd(position, Closure.OTHER_RANGE if held_by else Closure.RISE, held_by)

    def _end_of_range(self) -> IntervalEnd:
        physical = self.space.physical_limits[int(self.direction > 0), self.parameter]
        closure = Closure.RISE if physical else Closure.OWN_RANGE
        return IntervalEnd(self._position(self._room), closure)

    def _find_end(self, evaluate: Evaluate, height: float) -> IntervalEnd | None:
        """Find where the profile reaches a height. Give up if a better minimum turns up.

        `inside` is the farthest point known to lie below that height, and `outside` the nearest
        above it. The walk strides outwards until it has both, and then narrows the gap.
        """
        known = [self.start, *self.visited]
        inside = max((p for p in known if self._height(p) < height), key=self._distance)
        outside: Point | None = None
        previous, latest = self.start, inside
        deviation = np.sqrt(covariance(self.start)[self.parameter, self.parameter])
        for trial in range(_MAX_TRIALS):
            reached = self._distance(inside)
            if reached >= self._room * (1 - 1e-12):
                return self._end_of_range()
            distance = height * deviation
            if latest is not self.start:
                distance = self._secant(previous, latest, height)
            closed_in = False
            if outside is None:
                # Nothing beyond the end is known yet, so go at most four times as far as before.
                stride = min(3 * reached, _LONGEST_STRIDE) if reached else _LONGEST_STRIDE
                distance = distance if distance > reached else np.inf
                distance = min(distance, reached + stride, self._room)
            else:
                beyond = self._distance(outside)
                closed_in = beyond - reached < _JUMP_WIDTH * max(beyond, 1e-3 * deviation)
                if closed_in:  # the first try there may merely have set out from too far away
                    distance = beyond
                elif not reached < distance < beyond or trial % 3 == 2:  # bisection always gains
                    distance = (reached + beyond) / 2
            previous, latest = latest, self._profile_point(evaluate, distance, inside)
            if latest.rank < (self.best.missed, self.best.chi_square - BETTER_BY):
                return None
            if abs(self._height(latest) - height) < _HEIGHT_TOLERANCE:
                corrected = self._secant(previous, latest, height)
                trusted = abs(corrected - distance) < 0.05 * distance
                return self._end_at(latest, corrected if trusted else distance)
            if self._height(latest) < height:
                inside, outside = latest, None if closed_in else outside
                if self._is_stuck(inside):
                    break
            elif closed_in:
                break
            else:
                outside = latest
        # The walk has met a step, or has run out of trials. Either way this end is not trusted, and
        # the fit falls back on outer bounds. The closure only chooses the explanation it gives.
        missing = any(point.missed > self.start.missed for point in self.visited)
        closure = Closure.MISSED if missing else Closure.JUMP
        return IntervalEnd(self._position(self._distance(inside)), closure)

    def run(self, evaluate: Evaluate) -> None:
        """Fill in `ends` and `visited`."""
        for rise in (RISE_68, RISE_95):
            left = self.best.chi_square + rise - self.start.chi_square
            if left > 0:
                if (end := self._find_end(evaluate, left**0.5)) is None:
                    return
                self.ends[rise] = end
                if end.closure in (Closure.MISSED, Closure.JUMP):
                    return


def walk_profiles(objective: Objective, minima: list[Point]) -> list[ProfileWalk]:
    """Walk both ways along every parameter from each of the minima, of which the first is best."""
    walks = [
        ProfileWalk(objective.space, minima[0], start, parameter, direction)
        for start in minima
        for parameter in objective.space.reported
        for direction in (-1, 1)
    ]
    run_in_lockstep([walk.run for walk in walks], objective.points)
    return walks
