"""Confidence intervals from the profile of χ²: its least value at each value of one parameter.

Positions run from 0 to 1 over a parameter's range.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sweeps.analysis.interpolation import Values, curve
from sweeps.analysis.landscape import Free, Landscape

# The rise of χ² at the ends of an interval: the quantiles of χ² with one degree of freedom.
RISE_68, RISE_95 = 1.0, 3.841458820694124

_DOUBT = (
    0.25  # by how much the error of interpolation may widen an interval that counts as resolved
)
_MIN_POINTS = 4  # on an axis, to tell that error
# How much of an open interval is cut off, and how far another's end must then move, as shares of
# their widths. They are larger where the cut is not along an axis, since samples scatter.
_CUTS, _MOVES = {True: 0.1, False: 0.25}, {True: 0.02, False: 0.15}
_MIN_SAMPLES = {RISE_68: 6, RISE_95: 24}  # within an interval


@dataclass(frozen=True)
class Span:
    """`pieces` are the separate stretches below the threshold, in order.

    An end is `open` if it is that of the range, and `leans` if the range of another sets it.
    """

    pieces: list[tuple[float, float]]
    open: tuple[bool, bool]
    leans: tuple[bool, bool] = (False, False)

    @property
    def ends(self) -> np.ndarray:
        return np.array([self.pieces[0][0], self.pieces[-1][1]])


class Profiles:
    """`bounded` tells for each parameter whether its range ends where its possible values do."""

    def __init__(self, landscape: Landscape, bounded: Mapping[str, tuple[bool, bool]]) -> None:
        self.landscape, self.bounded = landscape, bounded
        self.cells = {free.name: landscape.profile((free.axis,)) for free in landscape.free}
        self.lines = {free.name: _line(free, self.cells[free.name]) for free in landscape.free}
        self._scattered = Counter(free.axis for free in landscape.free if not free.ordered)

    def centre(self, free: Free) -> float:
        positions, values = self.lines[free.name]
        return float(positions[values.value.argmin()])

    def least(self) -> tuple[float, float]:
        """Bounds on the least χ² that any values within the ranges give."""
        # Each profile passes through the same minimum, so the one that knows it best counts.
        best, lines = self.landscape.chi_square.min(), [line for _, line in self.lines.values()]
        high = min([best, *((value + error).min() for value, error in lines)])
        low = min(high, max(((value - error).min() for value, error in lines), default=best))
        if shortfall := self._shortfall(RISE_95):
            low -= RISE_95 + shortfall
        return max(float(low), 0), max(float(high), 0)

    def _shortfall(self, rise: float) -> float:
        """How much further χ² must rise to take in enough of the scattered cells."""
        extra = 0.0
        for free in self.landscape.free:
            if not free.ordered:
                value = self.lines[free.name][1].value
                lowest = np.sort(value[np.isfinite(value)])[: _MIN_SAMPLES[rise]]
                extra = max(extra, lowest[-1] - lowest[0] - rise)
                extra = extra if lowest.size == _MIN_SAMPLES[rise] else max(extra, rise)
        return float(extra)

    def spans(self, rise: float) -> dict[str, Span]:
        """The interval of each parameter."""
        rise += self._shortfall(rise)
        found = {free.name: self._span(free, rise) for free in self.landscape.free}
        return {free.name: self._leaning(free, found, rise) for free in self.landscape.free}

    def _below(self, free: Free, rise: float) -> tuple[np.ndarray, np.ndarray]:
        """The positions within the interval, and those that may be, for the error of χ²."""
        value, error = self.lines[free.name][1]
        return value <= value.min() + rise, value - error <= (value + error).min() + rise

    def _overshoots(self, free: Free) -> bool:
        """Whether the line dips where χ² cannot: below zero, or below a floor of level cells.

        A polynomial does so beside a step, and χ² has steps wherever whole turns are counted.
        """
        cells, dip = self.cells[free.name].value, self.lines[free.name][1].value.min()
        level = cells <= cells.min() + RISE_68
        floor = cells.min() if (level[:-2] & level[1:-1] & level[2:]).any() else 0
        return bool(dip < max(floor, 0) - RISE_68)

    def _best_cells(self, free: Free, rise: float) -> np.ndarray:
        """The positions of the cells within `rise` of the best one, with nothing interpolated."""
        chi_square = self.landscape.chi_square
        return free.positions[np.nonzero(chi_square <= chi_square.min() + rise)[free.axis]]

    def is_resolved(self, free: Free) -> bool:
        known = np.isfinite(self.cells[free.name].value)
        if free.ordered and self._overshoots(free):
            return False
        if free.ordered:  # next to a cell without a value, the line is a guess
            known = np.interp(self.lines[free.name][0], free.positions, ~known) == 0
        for rise in (RISE_68, RISE_95):
            below, maybe = self._below(free, rise)
            inside, doubtful = (below & known).sum(), maybe.sum()
            if self._shortfall(rise) or doubtful > (1 + _DOUBT) * inside:
                return False
            if free.ordered and (inside < _MIN_POINTS or free.values.size < _MIN_POINTS):
                return False
        return True

    def _span(self, free: Free, rise: float) -> Span:
        positions, slack = self.lines[free.name][0], 0.0
        inside, doubtful = self._below(free, rise)
        if not free.ordered:
            inside = inside if self.is_resolved(free) else doubtful
            low, high, count = positions[inside].min(), positions[inside].max(), inside.sum()
            # The outermost of so many points in an ellipsoid fall short of its rim by about this.
            reach = 0.4 * (high - low) * (count / 2) ** (-2 / (self._scattered[free.axis] + 1))
            pieces, slack = [(low - reach, high + reach)], 4 * (high - low) / count - reach
        elif self.is_resolved(free):
            pieces = _stretches(positions, inside)
        else:  # out to the next cells
            wider, steps = _stretches(positions, doubtful), free.positions
            best = np.searchsorted(steps, self._best_cells(free, rise))
            first = min(np.searchsorted(steps, wider[0][0], "right"), max(best.min(), 1)) - 1
            last = max(np.searchsorted(steps[:-1], wider[-1][1]), best.max() + 1)
            pieces = [(steps[first], steps[min(last, steps.size - 1)])]
        reached = (pieces[0][0] <= max(slack, 0), pieces[-1][1] >= 1 - max(slack, 0) - 1e-12)
        low, high = (r and not b for r, b in zip(reached, self.bounded[free.name], strict=True))
        return Span(pieces, (bool(low), bool(high)))

    def _leaning(self, free: Free, spans: Mapping[str, Span], rise: float) -> Span:
        """Find the ends that move when the open ranges of the other parameters are cut shorter.

        Along a valley, an interval looks closed merely because the valley leaves the grid.
        """
        masks: dict[int, np.ndarray] = {}
        for other in self.landscape.free:
            span = spans[other.name]
            if other is not free and any(span.open):
                cut = _CUTS[other.ordered] * np.ptp(span.ends.clip(0, 1))
                mask = (other.positions > cut) | (not span.open[0])
                mask &= (other.positions < 1 - cut) | (not span.open[1])
                if mask.any():
                    masks[other.axis] = masks.get(other.axis, True) & mask
        if not masks:
            return spans[free.name]
        positions, (whole, _) = self.lines[free.name]
        cut_short = _line(free, self.landscape.profile((free.axis,), masks))[1].value
        before, after = (positions[value <= whole.min() + rise] for value in (whole, cut_short))
        allowed = _MOVES[not masks.keys() & self._scattered.keys()] * np.ptp(before)
        low = not after.size or after.min() > before.min() + allowed
        high = not after.size or after.max() < before.max() - allowed
        return replace(spans[free.name], leans=(bool(low), bool(high)))


def _line(free: Free, values: Values) -> tuple[np.ndarray, Values]:
    return curve(free.positions, values) if free.ordered else (free.positions, values)


def _stretches(positions: np.ndarray, inside: np.ndarray) -> list[tuple[float, float]]:
    """Each reaches half-way to the points beside it."""
    edges = np.concatenate([positions[:1], (positions[1:] + positions[:-1]) / 2, positions[-1:]])
    changes = edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))].tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))
