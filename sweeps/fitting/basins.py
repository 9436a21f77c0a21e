"""Find the minima of χ² for a table of measurements, by descending from the promising grid cells.

On a coarse grid the cell with the least χ² need not lie in the best basin, because a narrow valley
can pass between the cells. So several descents are made, from cells that are chosen to differ.
"""

import numpy as np

from sweeps.fitting.landscape import Landscape
from sweeps.fitting.minimising import descend_from
from sweeps.fitting.objective import Objective, Point, Probe

# Descents start from the best grid cell of this many cases, from this many local minima of the
# grid, and from this many of the best grid cells overall.
MAX_CASES = 32
_LOCAL_MINIMA = 8
_BEST_CELLS = 3
# The region in which the model has all observations may hold no grid cell. So descents also start
# from the best cells among those that miss more, for this many further counts of missed ones.
_FURTHER_COUNTS = 3


def _first_of_each(bins: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Keep the first of the bins with each label, in their order."""
    return bins[np.sort(np.unique(labels, return_index=True)[1])]


def promising_cells(landscape: Landscape) -> list[Probe]:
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


def table_minima(objective: Objective, landscape: Landscape) -> list[Point]:
    """Return the distinct local minima that the promising grid cells lead to, the best first."""
    return descend_from(objective, promising_cells(landscape))
