"""Summarise differences chunk by chunk, in memory that does not grow with the sweep."""

import math
from dataclasses import dataclass, field

import numpy as np

from sweeps.output.wording import assignments, plural
from sweeps.plan.grid import Grid

_EXACT_VALUES = 500_000  # distinct ones; beyond that, quantiles are good to four digits
_DROPPED_BITS = 39
_WORST = 5


@dataclass(frozen=True)
class Discrepancy:
    """Absolute differences over some cells. `worst` holds coordinates and `difference`."""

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
        return [
            f"{cell['difference']:+.3g} at "
            + assignments({k: v for k, v in cell.items() if k != "difference"})
            for cell in self.worst
        ]


class Accumulator:
    """Takes in the differences of one block after another. NaN does not count."""

    def __init__(self) -> None:
        self._values: np.ndarray = np.empty(0)
        self._counts: np.ndarray = np.empty(0)
        self._coarse = False
        self._worst: list[dict[str, float]] = []

    def add(self, differences: np.ndarray, grid: Grid) -> None:
        differences = differences.ravel()
        flat = np.flatnonzero(~np.isnan(differences))
        sizes = np.abs(differences[flat])
        top = flat[np.argpartition(-sizes, _WORST)[:_WORST]] if flat.size > _WORST else flat
        varying = {k: v for k, v in grid.cells(top).items() if k not in grid.fixed}
        for i, cell in enumerate(top):
            where = {name: float(values[i]) for name, values in varying.items()}
            self._worst.append(where | {"difference": float(differences[cell])})
        self._worst = sorted(self._worst, key=lambda cell: -abs(cell["difference"]))[:_WORST]

        self._coarse |= self._values.size > _EXACT_VALUES
        values = np.append(self._values, sizes)
        if self._coarse:
            half = 1 << _DROPPED_BITS - 1
            values = ((values.view(np.int64) + half) >> _DROPPED_BITS << _DROPPED_BITS).view(float)
        self._values, index = np.unique(values, return_inverse=True)
        self._counts = np.bincount(index, np.append(self._counts, np.ones(sizes.size)))

    def _quantile(self, share: float) -> float:
        ranks = np.cumsum(self._counts)
        fraction, below = math.modf(share * (ranks[-1] - 1))
        low, high = self._values[
            np.searchsorted(ranks, [below, math.ceil(below + fraction)], "right")
        ]
        return float(low + (high - low) * fraction)

    def result(self) -> Discrepancy:
        if not self._worst:
            return Discrepancy()
        return Discrepancy(
            cells=int(self._counts.sum()),
            median=self._quantile(0.5),
            p95=self._quantile(0.95),
            max=abs(self._worst[0]["difference"]),
            worst=[cell for cell in self._worst if cell["difference"]],
        )
