"""The measure "boundary": where pure swinging and pure tumbling end along one parameter.

The `[boundary]` section of the sweep names the parameter and an interval. In each grid cell,
`capsule.find_boundaries` bisects that interval, once for each of the two regimes.
"""

import math
import sys
from dataclasses import asdict

import numpy as np

from capsule import find_boundaries, prediction
from capsule.runs import Run
from sweeps.measures.base import Measure
from sweeps.plan.plan import Plan, SearchInterval
from sweeps.variables import INTEGRATIONS, THEORY_APPLIES, Arrays, Variable

_CHECKED_POINTS = 33  # along the interval, at which the linked values are checked beforehand
# How much more a search costs than as many integrations at the ends of its interval. Near an edge
# the orbit settles slowly, so few turns can be skipped, and the prediction is a search too. This is
# the middle of the factors that `python -m benchmarks.explain 1 boundary` finds.
_COST_NEAR_AN_EDGE = 3


class Boundary(Measure):
    """The edge of swinging and the edge of tumbling, as values of the searched parameter."""

    OWN_KEYS = ("boundary",)
    LINKS_FOLLOW = True
    PLANE_ONLY_REASON = (
        "it bisects between swinging and tumbling, and a free capsule has further regimes, some of "
        "which coexist"
    )
    SEARCH_RESULTS = ("swinging_boundary", "tumbling_boundary")
    PLOTTED = (SEARCH_RESULTS,)

    @property
    def _interval(self) -> SearchInterval:
        assert self.settings.boundary is not None
        return self.settings.boundary

    def compared(self) -> list[Variable]:
        """The two edges, in the unit of the searched parameter."""
        along = self.settings.parameter(self.searched())
        return [
            Variable(f"{regime}_boundary", f"edge of {regime} in {along.name}", along.unit)
            for regime in ("swinging", "tumbling")
        ]

    def others(self) -> list[Variable]:
        """The number of integrations that the search took."""
        return [INTEGRATIONS]

    def searched(self) -> str:
        """The parameter or variable that `along` names."""
        return self._interval.along

    def trials(self, cells: Arrays) -> list[Arrays]:
        """The grid cells at the start of the interval, and at its end."""
        size = len(next(iter(cells.values())))
        ends = (self._interval.start, self._interval.stop)
        return [cells | {self.searched(): np.full(size, end)} for end in ends]

    def check(self, plan: Plan, cells: Arrays) -> None:
        """Refuse a formula whose value leaves its range somewhere within the interval."""
        for value in np.linspace(self._interval.start, self._interval.stop, _CHECKED_POINTS):
            self.settings.follow(cells | {self.searched(): np.array(value)})

    def integrations(self) -> float:
        """One at each end of the interval, and one for each halving of it for each edge."""
        interval = self._interval
        halvings = math.log2(abs(interval.stop - interval.start) / interval.resolution)
        return 2 + 2 * min(max(halvings, 0), sys.float_info.mant_dig)

    def seconds(self, run: Run, steps: np.ndarray) -> np.ndarray:
        """The time of both bisections and of their predictions."""
        return _COST_NEAR_AN_EDGE * super().seconds(run, steps)

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        """Find the two edges by bisection."""
        return vars(find_boundaries(run, **asdict(self._interval)))

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        """Find the two edges by the paper's theory."""
        interval = self._interval
        names = [*(edge.predicted.name for edge in self.compared()), THEORY_APPLIES.name]
        found = prediction.predict_boundaries(
            run, along=interval.along, start=interval.start, stop=interval.stop
        )
        return dict(zip(names, found, strict=True))
