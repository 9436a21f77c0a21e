"""Searches along one parameter, for many cells at once.

Each round integrates all the cells that are still searching in one call, which keeps the lanes
full. The points that a cell tries depend on its own answers alone.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from capsule._types import Floats
from capsule.motion import Motion, mean_rates
from capsule.runs import Run
from capsule.status import FAILURES, Status

Indices = NDArray[np.intp]
Booleans = NDArray[np.bool_]


class Probe:
    """Integrates cells of a flat run at trial values, and keeps count of work and failures."""

    def __init__(self, run: Run, vary: Callable[[Run, Floats], Run]) -> None:
        self._run, self._vary = run, vary
        self.integrations = np.zeros(run.shape)
        self.status = np.full(run.shape, Status.OK, np.uint8)

    def __call__(self, cells: Indices, values: Floats) -> Motion:
        # A search closes in on orbits that graze a junction. Verifying those would be dear, and
        # would move the answer by no more than the tolerance.
        motion = mean_rates(self._vary(self._run.take(cells), values), verify=False)
        np.add.at(self.integrations, cells, 1)
        failed = np.isin(motion.status, FAILURES)
        np.maximum.at(self.status, cells[failed], motion.status[failed])
        return motion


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
