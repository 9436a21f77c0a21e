"""The χ² that a sweep has stored, summarised in bounded memory, and the basins that it shows.

The range of each fitted parameter is cut into bins, which gives a lattice with one axis for each
parameter and a last one for the cases. Each bin keeps only its best grid cell: the one that misses
the fewest observations and, of those, has the least χ². A small grid has one bin for each of its
cells. A large grid, or a set of samples, has several cells in a bin.
"""

import math
from collections.abc import Iterable

import numpy as np

from capsule import Status
from sweeps.fitting.space import CASE_DIMENSION, ParameterSpace
from sweeps.measures.evaluation import UNFINISHED
from sweeps.plan.grid import Region
from sweeps.variables import Arrays

MAX_BINS = 2**18  # which take 7 MB
_SAMPLES_PER_BIN = 2  # so that few bins are empty


def _bin_counts(space: ParameterSpace) -> list[int]:
    """Choose the number of bins of each parameter, and then that of the cases."""
    dimensions = [each.dimension for each in space.parameters[: space.swept]]
    counts = []
    for each in space.parameters[: space.swept]:
        count = np.unique(each.swept).size
        if (sharing := dimensions.count(each.dimension)) > 1:
            count = max(int((count / _SAMPLES_PER_BIN) ** (1 / sharing)), 2)
        counts.append(count)
    counts.append(max(map(len, space.cases.values()), default=1))
    while math.prod(counts) > MAX_BINS:
        counts[np.argmax(counts)] = max(counts) * 3 // 4
    return counts


def _bins_by_rank(values: np.ndarray, count: int) -> np.ndarray:
    """Give each value its bin, so that the bins hold equally many distinct values."""
    distinct, rank = np.unique(values, return_inverse=True)
    return rank * count // distinct.size


class Landscape:
    """The best grid cell in each bin of the lattice.

    Attributes
    ----------
    missed, chi_square, sensitive, grid_cell : ndarray
        The results of that cell and its index in the flattened grid, in the shape of the lattice.
        The first two are infinite in a bin without a finished cell.
    bins : list of ndarray
        For each axis of the lattice, the bin of each index along the grid's dimension.
    finished_cells, sensitive_cells : int
        Counts over the whole sweep.
    """

    def __init__(self, space: ParameterSpace, chunks: Iterable[tuple[Region, Arrays]]) -> None:
        self.space = space
        shape = _bin_counts(space)
        columns = [(each.dimension, each.swept) for each in space.parameters[: space.swept]]
        if space.cases:
            columns.append((CASE_DIMENSION, np.arange(len(next(iter(space.cases.values()))))))
        self._dimensions = [dimension for dimension, _ in columns]
        self.bins = [_bins_by_rank(v, n) for (_, v), n in zip(columns, shape, strict=False)]
        self.missed = np.full(shape, np.inf)
        self.chi_square = np.full(shape, np.inf)
        self.sensitive = np.zeros(shape, bool)
        self.grid_cell = np.zeros(shape, np.int64)
        self.finished_cells = self.sensitive_cells = 0
        for region, arrays in chunks:
            self._add(region, arrays)

    def _add(self, region: Region, arrays: Arrays) -> None:
        """Let the finished cells of one chunk replace worse ones in their bins."""
        grid = self.space.plan.grid
        finished = np.flatnonzero(~np.isin(arrays["status"], UNFINISHED))
        sensitive = arrays["status"].ravel()[finished] == Status.SENSITIVE
        self.finished_cells += finished.size
        self.sensitive_cells += int(sensitive.sum())

        within = np.unravel_index(finished, arrays["status"].shape) if grid.dims else ()
        index = {d: i + part.start for d, i, part in zip(grid.dims, within, region, strict=True)}
        grid_cell = np.zeros(finished.size, np.int64)
        for along, size in zip(index.values(), grid.shape, strict=True):
            grid_cell = grid_cell * size + along
        target = np.zeros(finished.size, np.int64)
        for dimension, bins, size in zip(
            self._dimensions, self.bins, self.missed.shape, strict=False
        ):
            target = target * size + bins[index[dimension]]

        # The present holders of these bins compete with the new cells.
        fields = (self.sensitive, self.grid_cell, self.chi_square, self.missed)
        results = [arrays[name].ravel()[finished] for name in ("chi_square", "missed")]
        rivals = [
            np.append(new, field.flat[target])
            for new, field in zip((sensitive, grid_cell, *results), fields, strict=True)
        ]
        order = np.lexsort(rivals)  # by the last key first
        taken, first = np.unique(np.tile(target, 2)[order], return_index=True)
        for field, values in zip(fields, rivals, strict=True):
            field.flat[taken] = values[order[first]]

    def ranked(self) -> np.ndarray:
        """Return the flat indices of the bins that have a finished cell, the best first."""
        order = np.lexsort([self.grid_cell.ravel(), self.chi_square.ravel(), self.missed.ravel()])
        return order[np.isfinite(self.missed.flat[order])]

    def local_minima(self) -> np.ndarray:
        """Return the flat indices of the bins that beat their neighbours, the best first.

        Different cases are no neighbours, so each case has at least one local minimum.
        """
        from scipy.ndimage import minimum_filter1d  # slow to import

        ranked = self.ranked()
        rank = np.full(self.missed.shape, ranked.size)
        rank.flat[ranked] = np.arange(ranked.size)
        lowest = np.ones(rank.shape, bool)
        for axis in range(self.space.swept):
            lowest &= rank == minimum_filter1d(rank, 3, axis, mode="nearest")
        return ranked[lowest.flat[ranked]]

    def locate(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of positions and the cases of the best grid cells in some bins."""
        return self.space.locate(self.grid_cell.flat[bins])
