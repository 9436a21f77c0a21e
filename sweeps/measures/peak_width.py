"""The width, centre and height of one resonance peak in each cell."""

import numpy as np

from capsule import find_peak
from capsule.runs import Run
from capsule.scaling import physical_frequency
from capsule.searches.peaks import TYPICAL_INTEGRATIONS, denominators
from sweeps.errors import SweepError
from sweeps.measures.base import Measure
from sweeps.measures.tumbling_rate import REFINED_APPLIES, refined
from sweeps.variables import INTEGRATIONS, Arrays, Variable


class PeakWidth(Measure):
    @property
    def _unit(self) -> str:
        return "Hz" if self.settings.physical else "1"

    @property
    def _centre(self) -> Variable:
        return Variable("peak_centre", "frequency at the centre of the peak", self._unit)

    def compared(self) -> list[Variable]:
        return [Variable("peak_width", "peak width", self._unit)]

    def others(self) -> list[Variable]:
        return [
            self._centre,
            Variable("peak_height", "tumbling rate at the centre of the peak"),
            INTEGRATIONS,
        ]

    def further_predictions(self) -> list[Variable]:
        return [refined(*self.compared()), refined(self._centre), REFINED_APPLIES]

    def own_parameters(self) -> tuple[str, ...]:
        return ("peak", "threshold")

    def searched(self) -> str:
        return "frequency" if self.settings.physical else "omega"

    def trials(self, cells: Arrays) -> list[Arrays]:
        nominal = cells["peak"]
        denominators(nominal)
        if self.settings.physical:
            if not np.all(cells["shear_rate"]):
                raise SweepError("peaks lie at multiples of shear_rate, so it must not be 0")
            nominal = physical_frequency(nominal, np.abs(cells["shear_rate"]))
        return [cells | {self.searched(): nominal}]

    def integrations(self) -> float:
        return TYPICAL_INTEGRATIONS

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        return vars(find_peak(run, peak=cells["peak"], threshold=cells["threshold"]))

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        from capsule.prediction import predict_peak_width
        from capsule.theory import refine_peak

        width, applies = predict_peak_width(run, peak=cells["peak"])
        names = (variable.name for variable in self.further_predictions())
        values = refine_peak(run, peak=cells["peak"], threshold=cells["threshold"])
        further = dict(zip(names, values, strict=True))
        return {"predicted_peak_width": width, "theory_applies": applies, **further}
