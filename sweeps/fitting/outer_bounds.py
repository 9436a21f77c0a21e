"""Bounds on the parameters where χ² is not smooth, so that its slope cannot be followed.

The region in which χ² lies within 1 or 3.84 of its minimum is explored without derivatives, in the
manner of differential evolution. Each new point is a known point of the region, moved by a multiple
of the difference between two others, so the moves adapt to the region's size and shape. Half of
them set out from the region's outermost points. The bounds are the region's extent plus a margin.
They are meant to contain the confidence interval, and may be much wider.
"""

from typing import NamedTuple, Self

import numpy as np

from sweeps.fitting.objective import Objective
from sweeps.fitting.profiles import Closure, IntervalEnd
from sweeps.fitting.space import ParameterSpace

_POINTS_PER_ROUND = 128
_MAX_ROUNDS = 40
_QUIET_ROUNDS = 6  # the search ends after so many in which the extent has changed by under 1%
_MIN_PARENTS = 8  # while the region has fewer points, the best ones outside it help
_MARGIN = 0.1  # of the extent, added on each side
# Another parameter's range holds an end if the region shrinks there by 5% of its extent when the
# last tenth of that parameter's extent is cut off.
_CUT, _SHRINKAGE = 0.1, 0.05


class Scatter(NamedTuple):
    """Points at which χ² is known, without its derivatives. Each array has a row for each point."""

    positions: np.ndarray
    cases: np.ndarray
    missed: np.ndarray
    chi_square: np.ndarray

    def joined(self, other: Self) -> Self:
        """Return the points of both, sorted with the best first."""
        both = type(self)(*map(np.concatenate, zip(self, other, strict=True)))
        order = np.lexsort([both.chi_square, both.missed])
        return type(self)(*(column[order] for column in both))

    def count_within(self, rise: float) -> int:
        """Count the leading points of a sorted scatter that lie within a rise of the best."""
        close = (self.missed == self.missed[0]) & (self.chi_square <= self.chi_square[0] + rise)
        return int(close.sum())

    def region(self, space: ParameterSpace, rise: float) -> np.ndarray:
        """Return the positions of those points, with periodic ones shifted next to the best."""
        return space.nearest_image(self.positions[: self.count_within(rise)], self.positions[0])


def explore(objective: Objective, known: Scatter, rise: float) -> Scatter:
    """Add points to a sorted scatter until its region within a rise of χ² stops growing."""
    space = objective.space
    random = np.random.default_rng(0)
    count = _POINTS_PER_ROUND
    quiet_rounds = 0
    for _ in range(_MAX_ROUNDS):
        parents = max(known.count_within(rise), _MIN_PARENTS)
        positions = space.nearest_image(known.positions[:parents], known.positions[0])
        outermost = np.concatenate([positions.argmin(axis=0), positions.argmax(axis=0), [0]])
        base, first, second = random.integers(len(positions), size=(3, count))
        base[::2] = random.choice(outermost, count // 2)
        # The sizes of the moves are spread over decades, to find both fine detail and far pieces.
        along = 10 ** random.uniform(-1.5, 0.3, (count, 1)) * (positions[first] - positions[second])
        jitter = 10 ** random.uniform(-4, -0.5, (count, 1)) * random.normal(size=along.shape)
        jitter *= random.random(along.shape) < 0.5
        moved = (positions[base] + along + jitter).clip(space.lower, space.upper)
        cases = known.cases[base]

        extent_before = np.ptp(known.region(space, rise), axis=0)
        known = known.joined(Scatter(moved, cases, *objective.chi_squares(moved, cases)))
        extent = np.ptp(known.region(space, rise), axis=0)
        quiet = (np.abs(extent - extent_before) < 0.01 * extent).all()
        quiet_rounds = quiet_rounds + 1 if quiet else 0
        if quiet_rounds == _QUIET_ROUNDS:
            break
    return known


def _holding_parameters(
    space: ParameterSpace, region: np.ndarray, parameter: int, direction: int
) -> tuple[int, ...]:
    """Return the indices of the other parameters whose ranges, not the data, set this bound."""
    extent = np.ptp(region, axis=0)
    outwards = direction * region[:, parameter]
    holding = set()
    for side, gaps in enumerate((region - space.lower, space.upper - region)):
        cut_off = (gaps <= _CUT * extent) & ~space.physical_limits[side]
        for other in np.flatnonzero(cut_off.any(axis=0)):
            rest = outwards[~cut_off[:, other]]
            if rest.max(initial=-np.inf) < outwards.max() - _SHRINKAGE * extent[parameter]:
                holding.add(int(other))
    return tuple(sorted(holding - {parameter}))


def outer_end(
    space: ParameterSpace, region: np.ndarray, parameter: int, direction: int, *, explored: bool
) -> IntervalEnd:
    """Return a bound on one side of a region, which is given as rows of positions.

    A region that has not been `explored` holds only grid cells, so its bound is the next swept
    value.
    """
    fitted = space.parameters[parameter]
    outwards = direction * region[:, parameter]
    bound = outwards.max() + _MARGIN * np.ptp(outwards)
    if not explored:
        swept = direction * fitted.position_of(fitted.swept)
        bound = swept[swept > outwards.max() + 1e-9].min(initial=np.inf)
    if fitted.periodic and (not explored or bound - outwards.min() >= 1 - _MARGIN):
        return IntervalEnd(region[0, parameter] + direction / 2, Closure.OWN_RANGE)
    edge = float(direction > 0)
    if not fitted.periodic and bound > direction * edge:
        physical = fitted.at_physical_limit[direction > 0]
        return IntervalEnd(edge, Closure.RISE if physical else Closure.OWN_RANGE)
    held_by = _holding_parameters(space, region, parameter, direction)
    return IntervalEnd(direction * bound, Closure.OTHER_RANGE if held_by else Closure.RISE, held_by)
