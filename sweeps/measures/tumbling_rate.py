"""The default measure, "tumbling_rate": the mean rates and the regime of one finite run.

On request it also stores the observables, which are the quantities that experiments report. The
other measures take some of their variables from here.

A measure is what a sweep computes in each grid cell, that is, for each combination of its
parameters. The tumbling rate is the share of the turns in which the capsule tumbles and does not
swing, and the regime is the kind of motion. Two theories predict the results: that of the paper
(Kessler, Finken and Seifert, 2009), and the refined theory, which extends it to a modulation in
laboratory time.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from capsule import Regime, mean_rates, observe, prediction, theory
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
# A sweep that gives tilt0 has two more regimes, and stores the range of the tilt.
_TILTED_REGIME = replace(REGIME, extra=REGIME.extra | flags(Regime))
TILT_MIN = Variable("tilt_min", "least tilt out of the shear plane", "rad")
TILT_MAX = Variable("tilt_max", "greatest tilt out of the shear plane", "rad")
REFINED_APPLIES = Variable(
    "refined_applies", "whether the refined theory should hold", dtype="bool", fill=False
)

# The description of each observable, and its unit in a physical sweep. In a scaled sweep, the
# scaled time τ takes the place of the second.
OBSERVABLES = {
    "mean_inclination": ("mean inclination", "rad"),
    "swing_amplitude": ("half the range of the inclination", "rad"),
    "swing_period": ("period of the swinging", "s"),
    "tank_treading_frequency": ("full revolutions of the membrane in unit time", "Hz"),
    "tumbling_period": ("time of one flip by 180 degrees", "s"),
    "lyapunov_exponent": ("largest finite-time Lyapunov exponent", "1/s"),
    "tilt_exponent": ("growth rate of a small tilt", "1/s"),
}
# What ``observables = true`` stands for. The tilt exponent takes a second integration, and exists
# only for a spheroid that is held in the plane, so it must be asked for by name.
USUAL_OBSERVABLES = tuple(name for name in OBSERVABLES if name != "tilt_exponent")


def refined(result: Variable) -> Variable:
    """The variable for the refined theory's prediction of a result. `compare` finds it by name."""
    description = f"{result.description}, by the refined theory"
    return Variable(f"refined_{result.name}", description, result.unit)


class TumblingRate(Measure):
    """Integrates each grid cell once, and averages its motion after the transient."""

    OWN_KEYS: ClassVar[tuple[str, ...]] = ("observables",)
    PLANE_ONLY_REASON: ClassVar[str | None] = None
    PLOTTED: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("tumbling_rate",),
        ("regime", "mean_theta_rate"),
    )

    def _timed(self, name: str, description: str, unit: str) -> Variable:
        """A variable that has `unit` in a physical sweep, and is in scaled time otherwise."""
        if self.settings.physical or unit == "rad":
            return Variable(name, description, unit)
        return Variable(name, f"{description}, in scaled time")

    def compared(self) -> list[Variable]:
        """The tumbling rate."""
        return [RATE]

    def others(self) -> list[Variable]:
        """The rates of the two angles, the regime, any tilts, the error and the observables."""
        return [
            self._timed("mean_theta_rate", "mean rate of the inclination", "rad/s"),
            self._timed("mean_phi_rate", "mean rate of the membrane phase", "rad/s"),
            *([_TILTED_REGIME, TILT_MIN, TILT_MAX] if self.settings.tilted else [REGIME]),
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
        if self.settings.tilted:
            return {}  # both theories hold the axis in the shear plane
        names = [RATE.predicted.name, "predicted_background", "theory_applies"]
        names += [refined(RATE).name, REFINED_APPLIES.name]
        values = (*prediction.predict_rate(run), *theory.refine_rate(run))
        return dict(zip(names, values, strict=True))
