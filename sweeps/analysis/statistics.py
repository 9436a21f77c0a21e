"""Summarise differences between two sets of results: their median, 95th percentile and maximum.

The differences arrive chunk by chunk, and the memory that is used does not grow with the sweep.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sweeps.output.wording import assignments, plural
from sweeps.plan.grid import Grid
from sweeps.variables import Arrays

# Up to so many distinct values are kept exactly. Beyond that, each is rounded by dropping the last
# bits of its 52-bit mantissa, which leaves the quantiles good to four digits.
_EXACT_VALUES = 500_000
_DROPPED_BITS = 39
_WORST_CELLS = 5

# Gives the coordinates of the grid cells at some positions of a flattened block.
Coordinates = Callable[[np.ndarray], Arrays]

DISCREPANCY_HEADINGS = ("grid cells", "median", "95th percentile", "largest")


def coordinates_in(grid: Grid) -> Coordinates:
    """Make the function that gives the parameters which vary in a grid, at some of its cells."""
    return lambda flat: {k: v for k, v in grid.cells(flat).items() if k not in grid.fixed}


@dataclass(frozen=True)
class Discrepancy:
    """The sizes of the differences in one variable, over some grid cells.

    Attributes
    ----------
    cells : int
        The number of grid cells.
    median, p95, max : float or None
        The median, the 95th percentile and the largest of the absolute differences, in the unit of
        the variable. They are None if there are no cells.
    worst : list of dict
        The coordinates and the signed `difference` of the five cells that differ most.
    """

    cells: int = 0
    median: float | None = None
    p95: float | None = None
    max: float | None = None
    worst: list[dict[str, float]] = field(default_factory=list)

    def __str__(self) -> str:
        if not self.cells:
            return "no cells"
        figures = (
            f"median {self.median:.3g}, 95th percentile {self.p95:.3g}, largest {self.max:.3g}"
        )
        return f"{plural(self.cells, 'cell')}, {figures}"

    def worst_lines(self) -> list[str]:
        """Write one line for each of the grid cells that differ most."""
        return [
            f"{cell['difference']:+.3g} at "
            + assignments({k: v for k, v in cell.items() if k != "difference"})
            for cell in self.worst
        ]


def discrepancy_row(found: Discrepancy) -> list[str]:
    """Write the entries of a table row that has the headings `DISCREPANCY_HEADINGS`."""
    sizes = (found.median, found.p95, found.max)
    return [f"{found.cells:,}", *("" if size is None else f"{size:.3g}" for size in sizes)]


class Accumulator:
    """Collects differences block by block, as a count of each distinct size. NaN is skipped."""

    def __init__(self) -> None:
        self._sizes: np.ndarray = np.empty(0)
        self._counts: np.ndarray = np.empty(0)
        self._rounding = False
        self._worst: list[dict[str, float]] = []

    def add(self, differences: np.ndarray, coordinates: Coordinates) -> None:
        """Take in the signed differences of one block of grid cells."""
        differences = differences.ravel()
        flat = np.flatnonzero(~np.isnan(differences))
        if not flat.size:
            return
        sizes = np.abs(differences[flat])
        worst = flat
        if flat.size > _WORST_CELLS:
            worst = flat[np.argpartition(-sizes, _WORST_CELLS)[:_WORST_CELLS]]
        varying = coordinates(worst)
        for i, cell in enumerate(worst):
            where = {name: float(values[i]) for name, values in varying.items()}
            self._worst.append(where | {"difference": float(differences[cell])})
        self._worst = sorted(self._worst, key=lambda cell: -abs(cell["difference"]))[:_WORST_CELLS]

        self._rounding |= self._sizes.size > _EXACT_VALUES
        values = np.append(self._sizes, sizes)
        if self._rounding:
            half = 1 << _DROPPED_BITS - 1
            values = ((values.view(np.int64) + half) >> _DROPPED_BITS << _DROPPED_BITS).view(float)
        self._sizes, index = np.unique(values, return_inverse=True)
        self._counts = np.bincount(index, np.append(self._counts, np.ones(sizes.size)))

    def _quantile(self, share: float) -> float:
        """Interpolate between the two nearest ranks, as `numpy.quantile` does."""
        ranks = np.cumsum(self._counts)
        fraction, below = math.modf(share * (ranks[-1] - 1))
        low, high = self._sizes[
            np.searchsorted(ranks, [below, math.ceil(below + fraction)], "right")
        ]
        return float(low + (high - low) * fraction)

    def result(self) -> Discrepancy:
        """Summarise all differences so far."""
        if not self._worst:
            return Discrepancy()
        return Discrepancy(
            cells=int(self._counts.sum()),
            median=self._quantile(0.5),
            p95=self._quantile(0.95),
            max=abs(self._worst[0]["difference"]),
            worst=[cell for cell in self._worst if cell["difference"]],
        )
