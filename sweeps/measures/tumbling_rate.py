"""The mean rates and the regime of each cell, and on request what experiments report."""

from capsule import Regime, mean_rates, observe
from capsule.runs import Run
from sweeps.measures.base import Measure
from sweeps.variables import Arrays, Variable, flags

RATE = Variable("tumbling_rate", "mean tumbling rate")
ERROR_ESTIMATE = Variable(
    "error_estimate",
    "estimated error of the tumbling rate or, without one, of the angles over the gross rotation",
)
REGIME = Variable(
    "regime", "kind of motion", dtype="int8", fill=-1, extra=flags(Regime) | {"_FillValue": -1}
)
REFINED_APPLIES = Variable(
    "refined_applies", "whether the refined theory should hold", dtype="bool", fill=False
)

# Description, and the unit in a physical sweep. In a scaled one, τ takes the place of the second.
OBSERVABLES = {
    "mean_inclination": ("mean inclination", "rad"),
    "swing_amplitude": ("half the range of the inclination", "rad"),
    "swing_period": ("period of the swinging", "s"),
    "tank_treading_frequency": ("full revolutions of the membrane in unit time", "Hz"),
    "tumbling_period": ("time of one flip by 180 degrees", "s"),
    "lyapunov_exponent": ("largest finite-time Lyapunov exponent", "1/s"),
}


def refined(measured: Variable) -> Variable:
    """The refined theory's prediction of a result. `compare` finds it by this name."""
    description = f"{measured.description}, by the refined theory"
    return Variable(f"refined_{measured.name}", description, measured.unit)


class TumblingRate(Measure):
    def _timed(self, name: str, description: str, unit: str) -> Variable:
        if self.settings.physical or unit == "rad":
            return Variable(name, description, unit)
        return Variable(name, f"{description}, in scaled time")

    def compared(self) -> list[Variable]:
        return [RATE]

    def others(self) -> list[Variable]:
        return [
            self._timed("mean_theta_rate", "mean rate of the inclination", "rad/s"),
            self._timed("mean_phi_rate", "mean rate of the membrane phase", "rad/s"),
            REGIME,
            ERROR_ESTIMATE,
            *(self._timed(name, *OBSERVABLES[name]) for name in self.settings.observables),
        ]

    def further_predictions(self) -> list[Variable]:
        return [
            Variable("predicted_background", "infinite-time tumbling rate off the resonances"),
            refined(RATE),
            REFINED_APPLIES,
        ]

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        wanted = self.settings.observables
        return vars(observe(run, only=wanted) if wanted else mean_rates(run))

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        from capsule.prediction import predict_rate
        from capsule.theory import refine_rate

        names = [RATE.predicted.name, "predicted_background", "theory_applies"]
        names += [refined(RATE).name, REFINED_APPLIES.name]
        return dict(zip(names, (*predict_rate(run), *refine_rate(run)), strict=True))
