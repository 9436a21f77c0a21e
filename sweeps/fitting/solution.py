"""Carry out a fit: from the stored χ² to the best minimum and the ends of the intervals.

1. Descents from promising grid cells give the minima and the outliers (`searching`).
2. Every minimum that fits about as well as the best is profiled (`profiles`). If that turns up a
   better minimum, this step begins again from there.
3. If χ² has proved not to be smooth, outer bounds replace the intervals (`outer_bounds`).

The result is in positions, which `report` turns into values and words.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Self

import numpy as np

from capsule import Status
from sweeps.fitting.landscape import Landscape
from sweeps.fitting.minimising import (
    bounds_holding,
    descend_from,
    distinct_minima,
    is_stuck,
    polish,
)
from sweeps.fitting.objective import Objective, Point, Probe
from sweeps.fitting.outer_bounds import Scatter, explore, outer_end
from sweeps.fitting.profiles import BETTER_BY, Closure, IntervalEnd, ProfileWalk, walk_profiles
from sweeps.fitting.searching import Convention, find_minima
from sweeps.fitting.statistics import RISE_68, RISE_95

# These observations are net rotations over a finite run, so they rise in steps as it gains a turn.
COUNTED_TURNS = ("tumbling_rate", "mean_theta_rate", "mean_phi_rate")
_MAX_RESTARTS = 5
_DRAWN_RISE = 25  # of χ², up to which the points of a profile are kept for its picture

Piece = tuple[IntervalEnd, IntervalEnd]  # the lower and the upper end


class Roughness(Enum):
    """Why χ² is not smooth around its minimum."""

    CHAOS = auto()
    COUNTED_TURNS = auto()
    MISSED = auto()  # an observation vanishes, or the regime changes
    JUMP = auto()  # χ² has a jump or a kink of no known cause
    MISREAD = auto()  # the angles follow another convention, so the minimum is not worth exploring


@dataclass(frozen=True)
class Solution:
    """What a fit has found.

    Attributes
    ----------
    objective : Objective
        That of the readings which are no outliers.
    minima : list of Point
        The distinct local minima, the best first.
    pieces : dict
        For each rise of χ², and for each parameter, the stretches within that rise. There is one
        for each minimum that was profiled, so they may overlap.
    roughness : Roughness or None
        Set if the pieces are only outer bounds.
    profile_points : list of ndarray
        For each parameter, rows of a position and of the χ² that was reached there. On a profile,
        a third column has the χ² of the minimum from which the walk began.
    convention : Convention or None
        Another reading of the angles with which the model fits, if it does not with this one.
    """

    objective: Objective
    landscape: Landscape
    minima: list[Point]
    pieces: dict[float, list[list[Piece]]]
    roughness: Roughness | None
    profile_points: list[np.ndarray]
    convention: Convention | None = None

    @property
    def best(self) -> Point:
        """The best minimum."""
        return self.minima[0]

    def minima_within(self, rise: float) -> list[Point]:
        """Return the minima whose χ² is within a rise of the best one's."""
        return _within(self.minima, rise)

    @property
    def outliers(self) -> np.ndarray:
        """A mask over all readings of the specimen, which marks those that are left out."""
        return ~np.isin(self.objective.space.readings.number, self.objective.readings.number)

    def to_json(self) -> dict[str, Any]:
        """Return what the picture of a fit needs, in a form that JSON can hold."""
        return {
            "outliers": np.flatnonzero(self.outliers).tolist(),
            "noise": self.objective.readings.noise,
            "minima": [
                [p.position.tolist(), p.case, p.missed, p.chi_square, p.terms] for p in self.minima
            ],
            "spans": [
                [[float(end.position) for end in piece] for piece in pieces]
                for pieces in self.pieces[RISE_95]
            ],
            "roughness": self.roughness and self.roughness.name,
            "profiles": [
                points[points[:, 1] < self.best.chi_square + _DRAWN_RISE].tolist()
                if points.size
                else []
                for points in self.profile_points
            ],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any], landscape: Landscape) -> Self:
        """Undo `to_json`. The result can be drawn, but lacks what a report needs."""
        readings = landscape.space.readings.with_noise(data["noise"])
        objective = Objective(
            landscape.space, readings.take(np.delete(readings.number, data["outliers"]))
        )
        nothing = np.zeros(0)
        minima = [Point(np.array(at), *rest, nothing, nothing) for at, *rest in data["minima"]]  # type: ignore[call-arg]
        pieces = [
            [
                (IntervalEnd(low, Closure.RISE), IntervalEnd(high, Closure.RISE))
                for low, high in spans
            ]
            for spans in data["spans"]
        ]
        roughness = data["roughness"] and Roughness[data["roughness"]]
        return cls(
            objective,
            landscape,
            minima,
            {RISE_95: pieces},
            roughness,
            list(map(np.array, data["profiles"])),
        )


def _within(minima: list[Point], rise: float) -> list[Point]:
    return [p for p in minima if p.rank < (minima[0].missed, minima[0].chi_square + rise)]


def _is_sensitive(objective: Objective, point: Point) -> bool:
    run = objective.run_at(point.position[None], np.array([point.case]))
    return objective.misfit.evaluate(objective.readings, run)["status"][0] == Status.SENSITIVE


def _in_one_period(objective: Objective, minima: list[Point]) -> list[Point]:
    """Shift periodic positions: the best one into the swept period, and the others next to it."""
    space = objective.space
    centre = space.nearest_image(minima[0].position, 0.5)
    return [replace(p, position=space.nearest_image(p.position, centre)) for p in minima]


def _profile(objective: Objective, minima: list[Point]) -> tuple[list[Point], list[ProfileWalk]]:
    """Profile the good minima. Return the minima, which may have improved, and the walks."""
    for restarts in range(_MAX_RESTARTS + 1):
        minima = _in_one_period(objective, [polish(objective, minima[0]), *minima[1:]])
        walks = walk_profiles(objective, _within(minima, RISE_95))
        threshold = (minima[0].missed, minima[0].chi_square - BETTER_BY)
        better = [point for walk in walks for point in walk.visited if point.rank < threshold]
        if not better or restarts == _MAX_RESTARTS:
            break
        found = descend_from(objective, [Probe(p.position, p.case, p) for p in better])
        minima = distinct_minima(objective.space, found + minima)
    return minima, walks


def _roughness(objective: Objective, best: Point, walks: list[ProfileWalk]) -> Roughness | None:
    closures = {end.closure for walk in walks for end in walk.ends.values()}
    if walks and set(objective.readings.names) & set(COUNTED_TURNS):
        return Roughness.COUNTED_TURNS
    if Closure.MISSED in closures:
        return Roughness.MISSED
    unfinished = any(RISE_95 not in walk.ends for walk in walks)
    if Closure.JUMP in closures or unfinished or is_stuck(best, *bounds_holding(objective.space)):
        return Roughness.JUMP
    return None


def _from_profiles(
    objective: Objective, landscape: Landscape, minima: list[Point], walks: list[ProfileWalk]
) -> Solution:
    """Pair the ends that the walks have found. Each downward walk precedes its upward one."""
    size = objective.space.size
    pieces: dict[float, list[list[Piece]]] = {}
    for rise in (RISE_68, RISE_95):
        pieces[rise] = [[] for _ in range(size)]
        for down, up in zip(walks[::2], walks[1::2], strict=True):
            if rise in down.ends:
                pieces[rise][down.parameter].append((down.ends[rise], up.ends[rise]))
    points = [
        [
            (point.position[parameter], point.chi_square, walk.start.chi_square)
            for walk in walks
            for point in (walk.start, *walk.visited)
            if walk.parameter == parameter and point.missed == minima[0].missed
        ]
        for parameter in range(size)
    ]
    return Solution(objective, landscape, minima, pieces, None, list(map(np.array, points)))


def _from_scatter(
    objective: Objective,
    landscape: Landscape,
    minima: list[Point],
    walks: list[ProfileWalk],
    roughness: Roughness,
    explored: bool,
) -> Solution:
    """Give outer bounds, from χ² at the grid cells, at the points visited and at further ones."""
    space = objective.space
    positions, cases = landscape.locate(bins := landscape.ranked())
    known = Scatter(positions, cases, landscape.missed.flat[bins], landscape.chi_square.flat[bins])
    if objective.readings.size < space.readings.size or objective.readings.noise:
        known = Scatter(positions, cases, *objective.chi_squares(positions, cases))
    visited = [point for walk in walks for point in walk.visited]
    rows = [(p.position, p.case, p.missed, p.chi_square) for p in (*minima, *visited)]
    known = known.joined(Scatter(*map(np.array, zip(*rows, strict=True))))
    for rise in (RISE_95, RISE_68) if explored else ():
        known = explore(objective, known, rise)
    if (known.missed[0], known.chi_square[0]) < minima[0].rank:
        minima = [*objective.points([Probe(known.positions[0], int(known.cases[0]))]), *minima]
    minima = _in_one_period(objective, distinct_minima(space, minima))
    known.positions[0] = minima[0].position

    def end(rise: float, parameter: int, direction: int) -> IntervalEnd:
        """A bound reaches as far as a profile did, and that at 68% no further than that at 95%."""
        found = outer_end(space, known.region(space, rise), parameter, direction, explored=explored)
        own = (w for w in walks if (w.parameter, w.direction) == (parameter, direction))
        for walked in (walk.ends[rise] for walk in own if rise in walk.ends):
            if found.closure is Closure.RISE and direction * (walked.position - found.position) > 0:
                is_open = walked.closure in (Closure.OWN_RANGE, Closure.OTHER_RANGE)
                found = walked if is_open else found._replace(position=walked.position)
        if rise == RISE_95:
            return found
        wide = end(RISE_95, parameter, direction)
        is_within = (
            found.closure is Closure.RISE and direction * (wide.position - found.position) > 0
        )
        return found if is_within else wide

    pieces = {
        rise: [[(end(rise, i, -1), end(rise, i, 1))] for i in range(space.size)]
        for rise in (RISE_68, RISE_95)
    }
    shown = known.missed == known.missed[0]
    positions = space.nearest_image(known.positions[shown], minima[0].position)
    points = [np.column_stack([column, known.chi_square[shown]]) for column in positions.T]
    return Solution(objective, landscape, minima, pieces, roughness, points)


def solve(landscape: Landscape, show: Callable[[str], None] = lambda text: None) -> Solution:
    """Fit the measurements of a sweep that has a finished cell. `show` is told of the progress."""
    space = landscape.space
    stage = "refining the minima"
    runs = 0

    def count_runs(more: int) -> None:
        nonlocal runs
        runs += more
        show(f"{stage}, {runs:,} runs so far")

    everything = Objective(space, space.readings, count_runs)
    objective, minima, screening, convention = find_minima(everything, landscape)
    best_bin = landscape.ranked()[:1]
    if not minima or landscape.sensitive.flat[best_bin[0]]:  # then no descent has started there
        (position,), (case,) = landscape.locate(best_bin)
        minima += objective.points([Probe(position, int(case))])
        minima.sort(key=lambda point: point.rank)
    if convention:
        solution = _from_scatter(objective, landscape, minima, [], Roughness.MISREAD, False)
        return replace(solution, convention=convention)
    if _is_sensitive(objective, minima[0]):  # A search would only find lucky values of χ².
        return _from_scatter(objective, landscape, minima, [], Roughness.CHAOS, False)

    stage = "finding the intervals"
    minima, walks = _profile(objective, minima)
    if (roughness := _roughness(objective, minima[0], walks)) is None:
        return _from_profiles(objective, landscape, minima, walks)
    # Bounds for a track that does not fit would take long, and nobody could quote them.
    hopeless = space.readings.tracked and screening and screening.faults
    solution = _from_scatter(objective, landscape, minima, walks, roughness, not hopeless)
    if _is_sensitive(objective, solution.best):  # the search has strayed into chaos
        return replace(solution, roughness=Roughness.CHAOS)
    return solution
