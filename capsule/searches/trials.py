"""Searches along one parameter, for many cells at once.

Each round integrates all the cells that are still searching in one call, which keeps the lanes
full. The points that a cell tries depend on its own answers alone.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from capsule._types import Booleans, Floats, Indices
from capsule.motion.rates import Motion, mean_rates
from capsule.runs import Run
from capsule.status import FAILURES, Status

Solver = Callable[..., Motion]  # called as solve(run, verify=...)


class Probe:
    """Integrates cells of a flat run at trial values, and keeps count of work and failures.

    `solve` may stand in for `mean_rates`, to search a theory by the same rule.
    """

    def __init__(
        self, run: Run, vary: Callable[[Run, Floats], Run], solve: Solver = mean_rates
    ) -> None:
        self._run, self._vary, self._solve = run, vary, solve
        self.integrations = np.zeros(run.shape)
        self._failure = np.full(run.shape, Status.OK, np.uint8)

    def __call__(self, cells: Indices, values: Floats, *, verify: bool = False) -> Motion:
        # A search closes in on orbits that graze a junction. Verifying those would be dear, and
        # would find them sensitive although the place of the edge is not. So a search verifies
        # witnesses instead, which stand a little away from its edges.
        motion = self._solve(self._vary(self._run.take(cells), values), verify=verify)
        np.add.at(self.integrations, cells, 1)
        failed = np.isin(motion.status, FAILURES)
        np.maximum.at(self._failure, cells[failed], motion.status[failed])
        return motion

    @property
    def failed(self) -> Booleans:
        return self._failure != Status.OK

    def status(self, remark: NDArray[np.integer]) -> NDArray[np.uint8]:
        """The failure of each cell, or where there was none, the search's `remark`."""
        return np.where(self.failed, self._failure, remark).astype(np.uint8)


def bisect(
    holds: Callable[[Indices, Floats], Booleans],
    inner: Floats,
    outer: Floats,
    resolution: Callable[[Floats, Floats], Floats | float],
) -> Floats:
    """The point between `inner`, where `holds` is true, and `outer`, where it is not.

    Searches whose bracket is NaN are left out. `resolution(inner, outer)` is the width to stop at.
    """
    inner, outer = inner.copy(), outer.copy()
    while True:
        middle = (inner + outer) / 2
        wide = np.abs(outer - inner) > resolution(inner, outer)
        going = np.flatnonzero(wide & (middle != inner) & (middle != outer))
        if not going.size:
            return middle
        inside = holds(going, middle[going])
        inner[going[inside]], outer[going[~inside]] = middle[going[inside]], middle[going[~inside]]
