"""Where pure swinging and pure tumbling end along one parameter."""

import math
from dataclasses import asdict

import numpy as np

from capsule import find_boundaries
from capsule.runs import Run
from sweeps.measures.base import Measure
from sweeps.plan.plan import Interval
from sweeps.variables import INTEGRATIONS, Arrays, Variable


class Boundary(Measure):
    LINKS_FOLLOW = True

    @property
    def _interval(self) -> Interval:
        assert self.settings.boundary is not None
        return self.settings.boundary

    def compared(self) -> list[Variable]:
        along = self.settings.parameter(self.searched())
        return [
            Variable(f"{kind}_boundary", f"edge of {kind} in {along.name}", along.unit)
            for kind in ("swinging", "tumbling")
        ]

    def others(self) -> list[Variable]:
        return [INTEGRATIONS]

    def searched(self) -> str:
        return self._interval.along

    def trials(self, cells: Arrays) -> list[Arrays]:
        size, ends = len(next(iter(cells.values()))), (self._interval.start, self._interval.stop)
        return [cells | {self.searched(): np.full(size, end)} for end in ends]

    def integrations(self) -> float:
        halvings = math.log2(
            abs(self._interval.stop - self._interval.start) / self._interval.resolution
        )
        return 2 + 2 * min(max(halvings, 0), 53)

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        return vars(find_boundaries(run, **asdict(self._interval)))

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        from capsule.prediction import predict_boundaries

        i = self._interval
        names = [*(variable.predicted.name for variable in self.compared()), "theory_applies"]
        found = predict_boundaries(run, along=i.along, start=i.start, stop=i.stop)
        return dict(zip(names, found, strict=True))
