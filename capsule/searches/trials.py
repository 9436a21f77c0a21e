"""The tools that all searches share: trial integrations, and bisection for many grid cells at once.

In each round of a search, all grid cells that are still searching are integrated in one call, which
keeps the SIMD lanes of the integrator full. The values that a grid cell tries depend on its own
results alone, so its outcome does not depend on the other cells.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from capsule._types import Booleans, Floats, Indices
from capsule.motion.rates import mean_rates
from capsule.motion.results import Motion
from capsule.runs import Run
from capsule.status import FAILURES, Status

Solver = Callable[..., Motion]  # called like `mean_rates`, as solve(run, verify=...)


class Trials:
    """Integrates grid cells at trial values of one parameter, and counts work and failures.

    Parameters
    ----------
    run
        The grid cells, as a one-dimensional run.
    vary
        ``vary(run, values)`` returns the run with the searched parameter set to these values.
    solve
        `mean_rates`, or a theory with the same signature, which is then searched by the same rule.
    """

    def __init__(
        self, run: Run, vary: Callable[[Run, Floats], Run], solve: Solver = mean_rates
    ) -> None:
        self._run = run
        self._vary = vary
        self._solve = solve
        self.integrations = np.zeros(run.shape)
        self._failure = np.full(run.shape, Status.OK, np.uint8)

    def __call__(self, cells: Indices, values: Floats, *, verify: bool = False) -> Motion:
        """Integrate grid cell ``cells[i]`` at ``values[i]``. A grid cell may be named repeatedly.

        The global error is not verified by default. A search closes in on an orbit that lies
        between tumbling and swinging, and verifying that one would be slow and would call it
        sensitive, although its position is well defined. A search instead verifies a few check
        points that stand a little away from each edge.
        """
        motion = self._solve(self._vary(self._run.take(cells), values), verify=verify)
        np.add.at(self.integrations, cells, 1)
        failed = np.isin(motion.status, FAILURES)
        np.maximum.at(self._failure, cells[failed], motion.status[failed])
        return motion

    @property
    def failed(self) -> Booleans:
        """For each grid cell, whether any of its integrations has failed."""
        return self._failure != Status.OK

    def status(self, outcome: NDArray[np.integer]) -> NDArray[np.uint8]:
        """Give each grid cell the status of its failed integration, or else the given `outcome`."""
        return np.where(self.failed, self._failure, outcome).astype(np.uint8)


def bisect(
    holds: Callable[[Indices, Floats], Booleans],
    inner: Floats,
    outer: Floats,
    resolution: Callable[[Floats, Floats], Floats | float],
) -> Floats:
    """Find by bisection where a condition stops holding, in many intervals at once.

    The condition is true at `inner` and false at `outer`. ``holds(searches, values)`` evaluates it
    for the intervals with the indices `searches`. ``resolution(inner, outer)`` gives the width at
    which each interval is narrow enough. An interval with a NaN end is left out, and gives NaN.
    """
    inner, outer = inner.copy(), outer.copy()
    while True:
        middle = (inner + outer) / 2
        wide = np.abs(outer - inner) > resolution(inner, outer)
        active = np.flatnonzero(wide & (middle != inner) & (middle != outer))
        if not active.size:
            return middle
        inside = holds(active, middle[active])
        inner[active[inside]] = middle[active[inside]]
        outer[active[~inside]] = middle[active[~inside]]
