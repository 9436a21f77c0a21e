"""The default measure, "tumbling_rate": the mean rates and the regime of one finite run.

On request it also stores the observables, which are the quantities that experiments report. The
other measures take some of their variables from here.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from capsule import mean_rates, observe, prediction, theory
from capsule.motion import results
from capsule.runs import Run
from capsule.status import IN_PLANE_REGIMES
from sweeps.measures.base import Measure
from sweeps.variables import Arrays, Variable, flags

RATE = Variable("tumbling_rate", "mean tumbling rate")
ERROR_ESTIMATE = Variable(
    "error_estimate",
    "estimated error of the tumbling rate or, without one, of the angles over the gross rotation",
)
REGIME = Variable(
    "regime",
    "kind of motion",
    dtype="int8",
    fill=-1,
    extra=flags(IN_PLANE_REGIMES) | {"_FillValue": -1},
)
REFINED_APPLIES = Variable(
    "refined_applies", "whether the refined theory should hold", dtype="bool", fill=False
)

OBSERVABLES = {o.name: (o.description, o.unit) for o in results.OBSERVABLES}


def refined(result: Variable) -> Variable:
    """The variable for the refined theory's prediction of a result. `compare` finds it by name."""
    description = f"{result.description}, by the refined theory"
    return Variable(f"refined_{result.name}", description, result.unit)


class TumblingRate(Measure):
    """Integrates each grid cell once, and averages its motion after the transient."""

    OWN_KEYS: ClassVar[tuple[str, ...]] = ("observables",)
    PLANE_ONLY_REASON: ClassVar[str | None] = None
    PLOTTED: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("elongation_index", "tumbling_rate"),  # Only a shape that changes has the first.
        ("regime", "mean_theta_rate"),
    )

    def _timed(self, name: str, description: str, unit: str) -> Variable:
        """A variable that has `unit` in a physical sweep, and is in scaled time otherwise."""
        if self.settings.physical or unit in ("rad", "1"):
            return Variable(name, description, unit)
        return Variable(name, f"{description}, in scaled time")

    def compared(self) -> list[Variable]:
        """The tumbling rate."""
        return [RATE]

    def others(self) -> list[Variable]:
        """The rates of the two angles, the regime, the model's own results and the observables."""
        model = self.settings.physics
        return [
            self._timed("mean_theta_rate", "mean rate of the inclination", "rad/s"),
            self._timed("mean_phi_rate", "mean rate of the membrane phase", "rad/s"),
            replace(REGIME, extra=REGIME.extra | flags(model.REGIMES)),
            *(
                self._timed(result.name, result.description, result.unit)
                for result in model.RESULTS
            ),
            ERROR_ESTIMATE,
            *(self._timed(name, *OBSERVABLES[name]) for name in self.settings.observables),
        ]

    def further_predictions(self) -> list[Variable]:
        """The paper's rate between the resonances, and the rate by the refined theory."""
        return [
            Variable("predicted_background", "infinite-time tumbling rate off the resonances"),
            refined(RATE),
            REFINED_APPLIES,
        ]

    def seconds(self, run: Run, steps: np.ndarray) -> np.ndarray:
        """The time of one integration and of both theories."""
        return super().seconds(run, steps) + prediction.expected_seconds(run)

    def compile_ahead(self, run: Run) -> None:
        """Start to compile the refined theory, if it covers any of the grid cells."""
        prediction.compile_ahead(run)

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        """Integrate the run."""
        wanted = self.observables()
        return vars(observe(run, only=wanted) if wanted else mean_rates(run))

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        """The rate by the paper's theory and by the refined one."""
        if not self.settings.physics.TWO_ANGLES:
            return {}  # both theories rest on the paper's equations
        names = [RATE.predicted.name, "predicted_background", "theory_applies"]
        names += [refined(RATE).name, REFINED_APPLIES.name]
        values = (*prediction.predict_rate(run), *theory.refine_rate(run))
        return dict(zip(names, values, strict=True))
