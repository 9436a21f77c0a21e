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
_MIN_SAMPLES = {RISE_68: 6, RISE_95: 24}  # within an interval


@dataclass(frozen=True)
class Span:
    """`pieces` are the separate stretches below the threshold, in order.

    An end is `open` if it is that of the range, and `leans` if the range of another sets it.
    """

    pieces: list[tuple[float, float]]
    open: tuple[bool, bool]
    resolved: bool
    leans: tuple[bool, bool] = (False, False)

    @property
    def ends(self) -> np.ndarray:
        return np.array([self.pieces[0][0], self.pieces[-1][1]])


class Profiles:
    """`bounded` tells for each parameter whether its range ends where its possible values do."""

    def __init__(self, landscape: Landscape, bounded: Mapping[str, tuple[bool, bool]]) -> None:
        self.landscape, self.bounded = landscape, bounded
        self.lines = {free.name: self._line(free, {}) for free in landscape.free}
        self._scattered = Counter(free.axis for free in landscape.free if not free.ordered)

    def _line(self, free: Free, masks: dict[int, np.ndarray]) -> tuple[np.ndarray, Values]:
        values = self.landscape.profile((free.axis,), masks)
        return curve(free.positions, values) if free.ordered else (free.positions, values)

    def centre(self, free: Free) -> float:
        positions, values = self.lines[free.name]
        return float(positions[values.value.argmin()])

    def least(self) -> tuple[float, float]:
        """Bounds on the least χ² that any values within the ranges give."""
        low = high = float(self.landscape.chi_square.min())
        for _, (value, error) in self.lines.values():
            low, high = min(low, (value - error).min()), min(high, (value + error).min())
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
        extra = self._shortfall(rise)
        found = {f.name: self._span(f, rise + extra, not extra) for f in self.landscape.free}
        return {f.name: self._leaning(f, found, rise + extra) for f in self.landscape.free}

    def _span(self, free: Free, rise: float, resolved: bool) -> Span:
        positions, (value, error) = self.lines[free.name]
        inside = value <= value.min() + rise
        doubtful = value - error <= (value + error).min() + rise
        if free.ordered:
            pieces, wider = _stretches(positions, inside), _stretches(positions, doubtful)
            width, widest = (sum(b - a for a, b in each) for each in (pieces, wider))
            if widest > (1 + _DOUBT) * width or inside.sum() < 8 or free.values.size < _MIN_POINTS:
                steps = free.positions
                low = steps[np.searchsorted(steps, wider[0][0], "right") - 1]
                pieces, resolved = [(low, steps[np.searchsorted(steps, wider[-1][1])])], False
            slack = 0.0
        else:
            low, high, count = positions[inside].min(), positions[inside].max(), inside.sum()
            # The outermost of so many points in an ellipsoid fall short of its rim by about this.
            reach = 0.4 * (high - low) * (count / 2) ** (-2 / (self._scattered[free.axis] + 1))
            pieces, slack = [(low - reach, high + reach)], 4 * (high - low) / count - reach
            resolved &= bool(doubtful.sum() <= (1 + 2 * _DOUBT) * count)
        reached = (pieces[0][0] <= max(slack, 0), pieces[-1][1] >= 1 - max(slack, 0) - 1e-12)
        low, high = (r and not b for r, b in zip(reached, self.bounded[free.name], strict=True))
        return Span(pieces, (bool(low), bool(high)), resolved)

    def _leaning(self, free: Free, spans: Mapping[str, Span], rise: float) -> Span:
        """Find the ends that move when the open ranges of the other parameters are cut shorter.

        Along a valley, an interval looks closed merely because the valley leaves the grid.
        """
        trim, noticeable = (0.25, 0.15) if self._scattered else (0.1, 0.02)
        masks: dict[int, np.ndarray] = {}
        for other in self.landscape.free:
            span = spans[other.name]
            if other is not free and any(span.open):
                cut = trim * np.ptp(span.ends.clip(0, 1))
                mask = (other.positions > cut) | (not span.open[0])
                mask &= (other.positions < 1 - cut) | (not span.open[1])
                if mask.any():
                    masks[other.axis] = masks.get(other.axis, True) & mask
        if not masks:
            return spans[free.name]
        positions, (whole, _) = self.lines[free.name]
        cut_short = self._line(free, masks)[1].value
        before, after = (positions[value <= whole.min() + rise] for value in (whole, cut_short))
        allowed = noticeable * np.ptp(before)
        low = not after.size or after.min() > before.min() + allowed
        high = not after.size or after.max() < before.max() - allowed
        return replace(spans[free.name], leans=(bool(low), bool(high)))


def _stretches(positions: np.ndarray, inside: np.ndarray) -> list[tuple[float, float]]:
    """Each reaches half-way to the points beside it."""
    edges = np.concatenate([positions[:1], (positions[1:] + positions[:-1]) / 2, positions[-1:]])
    changes = edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))].tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))
