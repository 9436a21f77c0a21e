"""Find the minima of χ², and set the outliers aside.

On a coarse grid the cell with the least χ² need not lie in the best basin, because a narrow valley
can pass between the cells. So for a table several descents are made, from cells that differ.

Over a track of many periods, a slightly wrong frequency puts the model out of step with the data.
So χ² has a great many narrow minima, and no affordable grid has a cell in the right one. Over the
first period alone there are only a few, and they are wide. The search therefore ranks the grid
cells on that opening stretch, descends from the best of them, and then doubles the stretch again
and again. Each fit fixes the frequency well enough to start the next in the right minimum.

If the result does not explain the track, the search is repeated with other opening stretches and
with starts between the grid cells. That helps where one period is lost in the noise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweeps.fitting.landscape import Landscape
from sweeps.fitting.minimising import descend_from, distinct_minima
from sweeps.fitting.objective import Objective, Point, Probe
from sweeps.fitting.space import ParameterSpace
from sweeps.fitting.statistics import Screening, screen, spikes
from sweeps.measures.residuals import ending_at, wrapped

# Descents start from the best grid cell of this many cases, from this many local minima of the
# grid, and from this many of the best grid cells overall.
MAX_CASES = 32
_LOCAL_MINIMA = 8
_BEST_CELLS = 3
# The region in which the model has all observations may hold no grid cell. So descents also start
# from the best cells among those that miss more, for this many further counts of missed ones.
_FURTHER_COUNTS = 3


class _Attempt(NamedTuple):
    """The settings of one search. `python -m benchmarks.fitting tracks` tests them."""

    opening: float  # the length of the opening stretch, as the angle by which the flow rotates
    ranking_frames: int  # the frames of that stretch on which the candidates are ranked
    starts: int  # the candidates from which descents are made
    frames: int  # the frames to which each stretch is thinned
    followed: int  # the minima that go on to the next stretch even if they fit much worse


# The flow rotates by 2π in about one period of a red cell, or two of a nearly round capsule.
_FIRST_ATTEMPT = _Attempt(2 * np.pi, ranking_frames=24, starts=8, frames=256, followed=1)
_FURTHER_ATTEMPTS = [
    _Attempt(np.pi, ranking_frames=24, starts=16, frames=512, followed=3),
    _Attempt(6 * np.pi, ranking_frames=96, starts=16, frames=1024, followed=3),
    _Attempt(18 * np.pi, ranking_frames=256, starts=16, frames=2048, followed=3),
]
MAX_TRACK_CASES = _FIRST_ATTEMPT.starts  # the cases from which a descent is sure to start
_MAX_GRID_CELLS = 4096  # the most grid cells that are ranked on the opening stretch
_SOBOL_CANDIDATES = 2048
_MIN_OPENING_FRAMES = 12
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # whose multiples have fractional parts without any pattern
# A descent on a stretch only leads to the next, so half a standard deviation is close enough.
_ROUGH_DESCENT = {"max_evaluations": 25, "negligible": 0.25}
_HOPELESS = 25  # an excess of χ² over the best minimum: five standard deviations
_LEADING_TRACKS = 3  # of several, so many are first fitted alone
_TRIED_STARTS = 256  # for each of the other tracks
_MAX_SCREENINGS = 8
_SETTLED_NOISE = 0.005  # a relative change of the estimated noise that needs no new descent


class Convention(NamedTuple):
    """Another way to read the measured angle: θ = sign × angle + offset, in degrees."""

    sign: int
    offset: int
    unsigned: bool = False


class Minima(NamedTuple):
    """The result of a search."""

    objective: Objective  # of the readings that are no outliers
    points: list[Point]  # the distinct minima, the best first
    screening: Screening | None  # at the best one
    convention: Convention | None = None  # with which tracks fit that otherwise do not

    @property
    def explains(self) -> bool:
        """Whether the best minimum leaves nothing but noise."""
        return bool(self.screening and not (self.screening.faults or self.screening.is_correlated))


def _first_of_each(bins: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Keep the first of the bins with each label, in their order."""
    return bins[np.sort(np.unique(labels, return_index=True)[1])]


def _promising_cells(landscape: Landscape) -> list[Probe]:
    """Choose the grid cells to descend from. In a sensitive cell χ² has no useful slope."""
    ranked, minima = (
        bins[~landscape.sensitive.flat[bins]]
        for bins in (landscape.ranked(), landscape.local_minima())
    )
    chosen = [
        ranked[:_BEST_CELLS],
        minima[:_LOCAL_MINIMA],
        _first_of_each(ranked, landscape.missed.flat[ranked])[: 1 + _FURTHER_COUNTS],
        _first_of_each(ranked, landscape.locate(ranked)[1])[:MAX_CASES],
    ]
    positions, cases = landscape.locate(np.unique(np.concatenate(chosen)))
    return list(map(Probe, positions, cases.tolist()))


def frame_rotations(whole: Objective, position: np.ndarray, case: int) -> np.ndarray:
    """Return how far the flow has rotated at each reading, since the first frame of its track.

    The rotation, which is half the strain, sets the pace of the motion in any kind of flow.
    """
    data, run = whole.readings, whole.run_at(position[None], np.array([case]))
    found = np.zeros(data.size)
    for row in np.unique(data.row):
        times = data.time[data.row == row]
        if end := times.max():
            probes = np.linspace(max(times.min(), 1e-9 * end), end, 256)
            rotation = ending_at(run.take(np.array([row])), probes).cells()["gross_rotation"]
            found[data.row == row] = np.interp(times, probes, rotation - rotation[0])
    return found


def _stretch(whole: Objective, frames: np.ndarray, at_most: int) -> Objective:
    """Return the objective for some frames, thinned unevenly to avoid aliasing."""
    frames, at_most = np.sort(frames), at_most * whole.readings.runs
    if frames.size > at_most:
        steps = np.arange(at_most)
        frames = frames[((steps + steps * _GOLDEN_RATIO % 1) * frames.size / at_most).astype(int)]
    return whole.of(whole.readings.take(frames))


def _stretches(whole: Objective, rotation: np.ndarray, opening: float) -> list[np.ndarray]:
    """Return the frames of each stretch. The last stretch has all."""
    order = np.argsort(rotation, kind="stable")
    rotation, least = rotation[order], _MIN_OPENING_FRAMES * whole.readings.runs
    lengths = [max(int(np.searchsorted(rotation, opening, "right")), least)]
    while lengths[-1] < order.size:
        doubled = int(np.searchsorted(rotation, 2 * rotation[lengths[-1] - 1], "right"))
        lengths.append(max(doubled, lengths[-1] * 9 // 8))  # which carries it across a gap
    return [order[:length] for length in lengths]


def _contenders(minima: list[Point], at_least: int = 1) -> list[Point]:
    """Drop the minima that fit far worse than the best, judged by the scatter that it leaves."""
    if not minima:
        return []
    best = minima[0]
    limit = best.chi_square + _HOPELESS * max(best.chi_square / best.terms, 1)
    return [point for i, point in enumerate(minima) if i < at_least or point.chi_square <= limit]


def _continued(minima: list[Point]) -> list[Probe]:
    return [Probe(point.position, point.case, point) for point in minima]


def _starts_of_several(
    whole: Objective,
    rotation: np.ndarray,
    attempt: _Attempt,
    positions: np.ndarray,
    cases: np.ndarray,
) -> list[Probe]:
    """Fit a few of several tracks alone. With the constants of each, find all the starts."""
    space, data = whole.space, whole.readings
    alone = {}
    for row in np.unique(data.row):
        own = data.only_track(row)
        alone[row] = Objective(ParameterSpace(space.plan, own), own, whole.on_runs)
    numbers = np.array(list(space.starts.values()), int).reshape(-1, data.runs)
    tried = np.unique(positions[:, numbers[:, 0]], axis=0)
    tried = tried[:: 1 + len(tried) // _TRIED_STARTS]
    starts = []
    for lead in np.argsort(-np.bincount(data.row))[: min(_LEADING_TRACKS, len(alone))]:
        size = alone[lead].space.size
        minima = _search(
            alone[lead], rotation[data.row == lead], attempt, positions[:, :size], cases
        )
        for best in minima[:1]:
            position = np.append(best.position, positions[0, size:])
            trials = np.tile(best.position, (len(tried) + 1, 1))
            trials[1:, numbers[:, 0]] = tried
            for row, track in alone.items():
                opening = _stretches(track, rotation[data.row == row], attempt.opening)[0]
                stretch = _stretch(track, opening, attempt.frames)
                _, chi_square = stretch.chi_squares(trials, np.full(len(trials), best.case))
                position[numbers[:, row]] = trials[chi_square.argmin(), numbers[:, 0]]
            starts.append(Probe(position, best.case))
    return starts


def _search(
    whole: Objective,
    rotation: np.ndarray,
    attempt: _Attempt,
    positions: np.ndarray,
    cases: np.ndarray,
) -> list[Point]:
    """Follow the best of the candidate positions and cases to minima of the whole tracks."""
    stretches = _stretches(whole, rotation, attempt.opening)
    if whole.readings.runs > 1:
        starts = _starts_of_several(whole, rotation, attempt, positions, cases)
    else:
        opening = _stretch(whole, stretches[0], attempt.ranking_frames)
        order = np.argsort(opening.chi_squares(positions, cases)[1], kind="stable")
        best_of_each_case = _first_of_each(order, cases[order])
        chosen = np.union1d(order[: attempt.starts], best_of_each_case[: attempt.starts])
        starts = list(map(Probe, positions[chosen], cases[chosen].tolist()))
    for frames in stretches:
        minima = descend_from(_stretch(whole, frames, attempt.frames), starts, **_ROUGH_DESCENT)
        starts = _continued(_contenders(minima, attempt.followed))
    return descend_from(whole, _continued(_contenders(minima)))


def screened(everything: Objective, used: Objective, minima: list[Point]) -> Minima:
    """Judge all readings at the best minimum, and descend again, until nothing changes."""
    for _ in range(_MAX_SCREENINGS):
        if not minima or minima[0].missed == np.inf:
            return Minima(used, minima, None)
        screening = screen(everything, minima[0])
        old, new = used.readings, screening.kept
        if np.array_equal(old.number, new.number) and np.allclose(
            old.sd, new.sd, _SETTLED_NOISE, 0
        ):
            break
        used = used.of(new)
        minima = descend_from(used, _continued(minima))
    return Minima(used, minima, screening._replace(kept=used.readings))


def _track_minima(everything: Objective, landscape: Landscape) -> Minima:
    space, data, ranked = everything.space, everything.readings, landscape.ranked()
    if ranked.size > _MAX_GRID_CELLS:  # mostly good cells, and some from all over the grid
        ranked = ranked[(ranked.size * np.linspace(0, 1, _MAX_GRID_CELLS, False) ** 2).astype(int)]
    positions, cases = landscape.locate(ranked)
    smooth = ~spikes(data)
    whole = everything.of(data.take(smooth))
    rotation = frame_rotations(whole, positions[0], cases[0])
    minima = _search(whole, rotation, _FIRST_ATTEMPT, positions, cases)
    found = screened(everything, whole, minima)

    def fits_with(convention: Convention) -> bool:
        value, own = data.value.copy(), data.part("theta")
        value[own] = wrapped(convention.sign * value[own] + np.radians(convention.offset))
        if convention.unsigned and value[own].min() < 0:
            return False
        other = everything.of(replace(data, value=value, unsigned=convention.unsigned))
        used = other.of(other.readings.take(smooth))
        there = _search(used, rotation, _FIRST_ATTEMPT, positions, cases)
        # It must also be far better, or it would be named for a mere stroke of luck.
        is_better = there and (not minima or there[0].chi_square < minima[0].chi_square - _HOPELESS)
        return bool(is_better) and screened(other, used, there).explains

    convention = None
    if not found.explains and "theta" in data.names:
        # A wrong sign or zero spoils all frames, and not only the outliers.
        faults = found.screening.faults.keys() - {"outliers"} if found.screening else True
        others = [Convention(-1, 0), Convention(1, 90), Convention(-1, 90)] if faults else []
        convention = next(filter(fits_with, [*others, Convention(1, 0, unsigned=True)]), None)
    for seed, attempt in enumerate(_FURTHER_ATTEMPTS):
        if not space.size or found.explains or convention:
            break
        from scipy.stats.qmc import Sobol  # slow to import

        scattered = Sobol(space.size, rng=seed).random(_SOBOL_CANDIDATES)
        scattered[:, list(space.known)] = positions[0, list(space.known)]
        more = _search(whole, rotation, attempt, scattered, np.resize(cases, _SOBOL_CANDIDATES))
        minima = distinct_minima(space, minima + more)
        found = screened(everything, whole, minima)
    if not minima or landscape.chi_square.min() < minima[0].chi_square:
        more = descend_from(whole, [Probe(positions[0], int(cases[0]))])
        found = screened(everything, whole, distinct_minima(space, minima + more))
    return found._replace(convention=None if found.explains else convention)


def find_minima(everything: Objective, landscape: Landscape) -> Minima:
    """Return the minima that contend for best, given the objective of all readings."""
    if everything.readings.tracked:
        return _track_minima(everything, landscape)
    return screened(everything, everything, descend_from(everything, _promising_cells(landscape)))
