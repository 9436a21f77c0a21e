"""The measure "peak_width": the width, centre and height of one resonance peak.

The parameter `peak` gives the nominal scaled frequency of the peak. In each grid cell,
`capsule.find_peak` varies the frequency of the modulation around it, so the sweep gives none.
"""

import numpy as np

from capsule import find_peak, prediction, theory
from capsule.runs import Run, require_two_angles
from capsule.scaling import physical_frequency
from capsule.searches.peaks import TYPICAL_INTEGRATIONS, denominators
from sweeps.errors import SweepError
from sweeps.measures.base import Measure
from sweeps.measures.tumbling_rate import REFINED_APPLIES, refined
from sweeps.plan.plan import Plan
from sweeps.variables import INTEGRATIONS, Arrays, Variable

# The nominal frequency of the peak, as a user would write it in a formula.
_NOMINAL_FORMULAS = {"frequency": "(peak * shear_rate / (2*pi))", "omega": "peak"}


class PeakWidth(Measure):
    """The interval of frequencies around a resonance in which the capsule keeps one motion."""

    PLANE_ONLY_REASON = "it counts tumbles and swings, which a free capsule need not make"
    PLOTTED = (("peak_width",),)
    SEARCH_RESULTS = ("peak_centre",)

    @property
    def _unit(self) -> str:
        return "Hz" if self.settings.physical else "1"

    @property
    def _centre(self) -> Variable:
        return Variable("peak_centre", "frequency at the centre of the peak", self._unit)

    def compared(self) -> list[Variable]:
        """The width of the peak."""
        return [Variable("peak_width", "peak width", self._unit)]

    def others(self) -> list[Variable]:
        """The centre and the height of the peak, and the number of integrations."""
        height = Variable("peak_height", "tumbling rate at the centre of the peak")
        return [self._centre, height, INTEGRATIONS]

    def further_predictions(self) -> list[Variable]:
        """The width and the centre by the refined theory."""
        return [refined(*self.compared()), refined(self._centre), REFINED_APPLIES]

    def own_parameters(self) -> tuple[str, ...]:
        """Which peak is meant, and the share of tumbles that defines its edges."""
        return ("peak", "threshold")

    def searched(self) -> str:
        """The frequency of the modulation."""
        return "frequency" if self.settings.physical else "omega"

    def trials(self, cells: Arrays) -> list[Arrays]:
        """The grid cells at the nominal frequency of their peak."""
        nominal = cells["peak"]
        denominators(nominal)  # raises unless each is a simple fraction p/q
        if self.settings.physical:
            if not np.all(cells["shear_rate"]):
                raise SweepError(
                    "resonances lie at multiples of the mean shear rate, so shear_rate must not "
                    "be 0 in a search for a peak"
                )
            nominal = physical_frequency(nominal, np.abs(cells["shear_rate"]))
        return [cells | {self.searched(): nominal}]

    def check(self, plan: Plan, cells: Arrays) -> None:
        """Refuse other models, a `peak` that is no simple fraction, and links to the frequency."""
        require_two_angles(self.settings.physics, 'measure = "peak_width"')
        for columns in map(plan.grid.columns, plan.grid.dims):
            if "peak" in columns:
                denominators(np.unique(columns["peak"]))
        frequency = self.searched()
        for link in self.settings.links:
            if frequency in link.inputs:
                raise SweepError(
                    f"{link} would change as the search varies {frequency}, but a peak's width is "
                    "defined with all other parameters held fixed; to use the nominal frequency, "
                    f"write {_NOMINAL_FORMULAS[frequency]} in the place of {frequency}"
                )

    def integrations(self) -> float:
        """The number that a search typically takes."""
        return TYPICAL_INTEGRATIONS

    def seconds(self, run: Run, steps: np.ndarray) -> np.ndarray:
        """The time of two searches: one by integration, and one by the refined theory."""
        return super().seconds(run, steps) + self.integrations() * prediction.expected_seconds(run)

    def compile_ahead(self, run: Run) -> None:
        """Start to compile both parts of the refined theory, if it covers any of the grid cells."""
        for survey in (False, True):
            prediction.compile_ahead(run, survey=survey)

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        """Find the peak, and bracket its edges."""
        return vars(find_peak(run, peak=cells["peak"], threshold=cells["threshold"]))

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        """The width by the paper's theory, and the width and the centre by the refined one."""
        width, applies = prediction.predict_peak_width(run, peak=cells["peak"])
        names = (variable.name for variable in self.further_predictions())
        values = theory.refine_peak(run, peak=cells["peak"], threshold=cells["threshold"])
        further = dict(zip(names, values, strict=True))
        return {"predicted_peak_width": width, "theory_applies": applies, **further}
