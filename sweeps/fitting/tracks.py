"""Find the minima of χ² for a tracked inclination, by lengthening the fitted stretch step by step.

Over a track of many periods, a slightly wrong frequency puts the model out of step with the data.
So χ² has a great many narrow minima, and no affordable grid has a cell in the right one. Over the
first period alone there are only a few, and they are wide. The search therefore ranks the grid
cells on that opening stretch, descends from the best of them, and then doubles the stretch again
and again. Each fit fixes the frequency well enough to start the next in the right minimum.

If the result does not explain the track, the search is repeated with other opening stretches and
with starts between the grid cells. That helps where one period is lost in the noise.
"""

from typing import NamedTuple

import numpy as np

from sweeps.fitting.landscape import Landscape
from sweeps.fitting.minimising import descend_from, distinct_minima
from sweeps.fitting.objective import Objective, Point, Probe
from sweeps.fitting.statistics import REJECTION_LEVEL, frame_correlation, p_value
from sweeps.measures.misfit import ending_at
from sweeps.plan.measurements import TRACK_COLUMNS, InclinationTrack, Measurements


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
_MAX_EVALUATIONS = 25  # in one descent on a stretch
_HOPELESS = 25  # an excess of χ² over the best minimum: five standard deviations


def _stretch(whole: Objective, frames: int, at_most: int) -> Objective:
    """Return the objective for the first `frames` frames, thinned unevenly to avoid aliasing."""
    assert whole.measurements.track is not None
    kept = np.arange(frames)
    if frames > at_most:
        steps = np.arange(at_most)
        kept = ((steps + steps * _GOLDEN_RATIO % 1) * frames / at_most).astype(int)
    columns = whole.measurements.track.columns
    part = InclinationTrack.of(*(columns[name][kept] for name in TRACK_COLUMNS))
    return Objective(whole.space, Measurements({}, {}, part), whole.on_runs)


def _stretch_lengths(whole: Objective, landscape: Landscape, opening: float) -> list[int]:
    """Return the number of frames in each stretch. The last stretch is the whole track."""
    assert whole.measurements.track is not None
    times = whole.measurements.track.columns["time"]
    best_cell = whole.run_at(*landscape.locate(landscape.ranked()[:1]))
    # The rotation, which is half the strain, sets the pace of the motion in any kind of flow.
    probes = np.linspace(max(times[0], 1e-9 * times[-1]), times[-1], 1024)
    rotation = ending_at(best_cell, probes).cells()["gross_rotation"]
    rotation = np.interp(times, probes, rotation - rotation[0])
    lengths = [max(int(np.searchsorted(rotation, opening, "right")), _MIN_OPENING_FRAMES)]
    while lengths[-1] < times.size:
        doubled = int(np.searchsorted(rotation, 2 * rotation[lengths[-1] - 1], "right"))
        lengths.append(max(doubled, lengths[-1] * 9 // 8))  # which carries it across a gap
    return [*lengths[:-1], times.size]


def _contenders(minima: list[Point], at_least: int = 1) -> list[Point]:
    """Drop the minima that fit far worse than the best, judged by the scatter that it leaves."""
    if not minima:
        return []
    best = minima[0]
    limit = best.chi_square + _HOPELESS * max(best.chi_square / best.terms, 1)
    return [point for i, point in enumerate(minima) if i < at_least or point.chi_square <= limit]


def _continued(minima: list[Point]) -> list[Probe]:
    return [Probe(point.position, point.case, point) for point in minima]


def _search(
    whole: Objective,
    landscape: Landscape,
    attempt: _Attempt,
    candidates: tuple[np.ndarray, np.ndarray],
) -> list[Point]:
    """Follow the best of the candidate positions and cases to minima of the whole track."""
    lengths = _stretch_lengths(whole, landscape, attempt.opening)
    positions, cases = candidates
    _, chi_square = _stretch(whole, lengths[0], attempt.ranking_frames).chi_squares(*candidates)
    order = np.argsort(chi_square, kind="stable")
    best_of_each_case = order[np.sort(np.unique(cases[order], return_index=True)[1])]
    chosen = np.union1d(order[: attempt.starts], best_of_each_case[: attempt.starts])
    starts = list(map(Probe, positions[chosen], cases[chosen].tolist()))
    for frames in lengths:
        minima = descend_from(_stretch(whole, frames, attempt.frames), starts, _MAX_EVALUATIONS)
        starts = _continued(_contenders(minima, attempt.followed))
    return descend_from(whole, _continued(_contenders(minima)))


def _explains_track(whole: Objective, minima: list[Point]) -> bool:
    """Tell whether the best minimum leaves nothing but noise of the stated size."""
    if not minima:
        return False
    chance = p_value(minima[0].chi_square, minima[0].terms - whole.space.size)
    return (chance is None or chance >= REJECTION_LEVEL) and not (
        frame_correlation(whole, minima[0]).significant
    )


def track_minima(whole: Objective, landscape: Landscape) -> list[Point]:
    """Return the distinct minima of χ² over the whole track that contend for best, best first."""
    space, ranked = whole.space, landscape.ranked()
    if ranked.size > _MAX_GRID_CELLS:  # mostly good cells, and some from all over the grid
        ranked = ranked[(ranked.size * np.linspace(0, 1, _MAX_GRID_CELLS, False) ** 2).astype(int)]
    positions, cases = landscape.locate(ranked)
    minima = _search(whole, landscape, _FIRST_ATTEMPT, (positions, cases))
    for seed, attempt in enumerate(_FURTHER_ATTEMPTS):
        if not space.size or _explains_track(whole, minima):
            break
        from scipy.stats.qmc import Sobol  # slow to import

        scattered = Sobol(space.size, rng=seed).random(_SOBOL_CANDIDATES)
        candidates = (scattered, np.resize(cases, _SOBOL_CANDIDATES))
        minima = distinct_minima(space, minima + _search(whole, landscape, attempt, candidates))
    if not minima or landscape.chi_square.min() < minima[0].chi_square:
        best_cell = Probe(positions[0], int(cases[0]))
        minima = distinct_minima(space, minima + descend_from(whole, [best_cell]))
    return minima
