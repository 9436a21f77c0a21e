"""Carry out a fit: from the stored χ² to the best minimum and the ends of the intervals.

1. Descents from promising grid cells give the minima (`basins` for a table, `tracks` for a track).
2. Every minimum that fits about as well as the best is profiled (`profiles`). If that turns up a
   better minimum, this step begins again from there.
3. If χ² has proved not to be smooth, outer bounds replace the intervals (`outer_bounds`).

The result is in positions, which `report` turns into values and words.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from capsule import Status
from sweeps.fitting.basins import table_minima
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
from sweeps.fitting.statistics import RISE_68, RISE_95
from sweeps.fitting.tracks import track_minima

# These observations are net rotations over a finite run, so they rise in steps as it gains a turn.
COUNTED_TURNS = ("tumbling_rate", "mean_theta_rate", "mean_phi_rate")
_MAX_RESTARTS = 5

Piece = tuple[IntervalEnd, IntervalEnd]  # the lower and the upper end


class Roughness(Enum):
    """Why χ² is not smooth around its minimum."""

    CHAOS = auto()
    COUNTED_TURNS = auto()
    MISSED = auto()  # an observation vanishes, or the regime changes
    JUMP = auto()  # χ² has a jump or a kink of no known cause


@dataclass(frozen=True)
class Solution:
    """What a fit has found.

    Attributes
    ----------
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
    """

    objective: Objective
    landscape: Landscape
    minima: list[Point]
    pieces: dict[float, list[list[Piece]]]
    roughness: Roughness | None
    profile_points: list[np.ndarray]

    @property
    def best(self) -> Point:
        """The best minimum."""
        return self.minima[0]

    def minima_within(self, rise: float) -> list[Point]:
        """Return the minima whose χ² is within a rise of the best one's."""
        return _within(self.minima, rise)


def _within(minima: list[Point], rise: float) -> list[Point]:
    return [p for p in minima if p.rank < (minima[0].missed, minima[0].chi_square + rise)]


def _is_sensitive(objective: Objective, point: Point) -> bool:
    run = objective.run_at(point.position[None], np.array([point.case]))
    return objective.misfit.compute(run, {})["status"][0] == Status.SENSITIVE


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
    if walks and objective.measurements.observations.keys() & COUNTED_TURNS:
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
    visited: list[Point],
    roughness: Roughness,
) -> Solution:
    """Give outer bounds, from χ² at the grid cells, at the points visited and at further ones."""
    space = objective.space
    bins = landscape.ranked()
    known = Scatter(
        *landscape.locate(bins), landscape.missed.flat[bins], landscape.chi_square.flat[bins]
    )
    rows = [(p.position, p.case, p.missed, p.chi_square) for p in (*minima, *visited)]
    known = known.joined(Scatter(*map(np.array, zip(*rows, strict=True))))
    # In chaos a search would only find lucky values of χ², so the grid has to do.
    explored = roughness is not Roughness.CHAOS
    if explored:
        known = explore(objective, known)
    if (known.missed[0], known.chi_square[0]) < minima[0].rank:
        minima = [*objective.points([Probe(known.positions[0], int(known.cases[0]))]), *minima]
    minima = _in_one_period(objective, distinct_minima(space, minima))
    known.positions[0] = minima[0].position

    def bounds(rise: float, parameter: int) -> list[Piece]:
        region = known.region(space, rise)
        low, high = (outer_end(space, region, parameter, d, explored=explored) for d in (-1, 1))
        return [(low, high)]

    pieces = {rise: [bounds(rise, i) for i in range(space.size)] for rise in (RISE_68, RISE_95)}
    shown = known.missed == known.missed[0]
    positions = space.nearest_image(known.positions[shown], minima[0].position)
    points = [np.column_stack([column, known.chi_square[shown]]) for column in positions.T]
    return Solution(objective, landscape, minima, pieces, roughness, points)


def solve(landscape: Landscape, show: Callable[[str], None] = lambda text: None) -> Solution:
    """Fit the measurements of a sweep that has a finished cell. `show` is told of the progress."""
    space = landscape.space
    measurements = space.plan.settings.measurements
    assert measurements is not None
    stage = "refining the minima"
    runs = 0

    def count_runs(more: int) -> None:
        nonlocal runs
        runs += more
        show(f"{stage}, {runs:,} runs so far")

    objective = Objective(space, measurements, count_runs)
    minima = (track_minima if measurements.track else table_minima)(objective, landscape)
    best_bin = landscape.ranked()[:1]
    if not minima or landscape.sensitive.flat[best_bin[0]]:  # then no descent has started there
        (position,), (case,) = landscape.locate(best_bin)
        minima += objective.points([Probe(position, int(case))])
        minima.sort(key=lambda point: point.rank)
    if _is_sensitive(objective, minima[0]):
        return _from_scatter(objective, landscape, minima, [], Roughness.CHAOS)

    stage = "finding the intervals"
    minima, walks = _profile(objective, minima)
    if (roughness := _roughness(objective, minima[0], walks)) is None:
        return _from_profiles(objective, landscape, minima, walks)
    visited = [point for walk in walks for point in walk.visited]
    solution = _from_scatter(objective, landscape, minima, visited, roughness)
    if _is_sensitive(objective, solution.best):  # the search has strayed into chaos
        return replace(solution, roughness=Roughness.CHAOS)
    return solution
