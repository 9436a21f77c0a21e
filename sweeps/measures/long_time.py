"""The measure "long_time": the rates in infinite time, and the kind of orbit that gives them.

`capsule.long_time_rates` follows each grid cell until its rates have converged, or for `max_turns`
turns. The sweep therefore gives no length of the run.
"""

import numpy as np

from capsule import Orbit, long_time_rates, prediction, theory
from capsule.long_time.cost import expected_seconds
from capsule.runs import PhysicalRun, Run, ScaledRun, require_two_angles
from sweeps.errors import SweepError
from sweeps.measures.tumbling_rate import (
    ERROR_ESTIMATE,
    RATE,
    REFINED_APPLIES,
    TumblingRate,
    refined,
)
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays, Variable, flags

ORBIT = Variable(
    "orbit", "kind of orbit", dtype="int8", fill=-1, extra=flags(Orbit) | {"_FillValue": -1}
)
# Checking the sweep and applying the paper's theory need a finite run. It has so many turns.
_TURNS = 500
# A frequency counts as off the resonances if the paper's rate for that finite run is this close to
# the background. It is half of the error that the theory may have where it applies.
_OFF_RESONANCE = 0.005


class LongTimeLimit(TumblingRate):
    """The limit of the tumbling rate as the run grows ever longer, and the kind of orbit."""

    OWN_KEYS = ("max_turns",)
    ENDLESS = True
    PLANE_ONLY_REASON = "it follows the orbits of the two angles in the shear plane"
    PLOTTED = (("tumbling_rate",), ("orbit", "lyapunov_exponent"))

    def compared(self) -> list[Variable]:
        """Only the tumbling rate has a prediction."""
        return [Variable(RATE.name, "long-time tumbling rate")]

    def others(self) -> list[Variable]:
        """The mean rates, their error, and what describes the orbit."""
        return [
            *(v for v in super().others() if v.name.startswith("mean_")),
            ERROR_ESTIMATE,
            ORBIT,
            self._timed("period", "period of the orbit", "s"),
            Variable("tumbles", "flips of the body in a period"),
            Variable("swings", "half revolutions of the membrane in a period"),
            self._timed("lyapunov_exponent", "largest Lyapunov exponent", "1/s"),
        ]

    def further_predictions(self) -> list[Variable]:
        """The limit by the refined theory, and whether it applies."""
        return [refined(*self.compared()), REFINED_APPLIES]

    def supplied(self) -> tuple[str, ...]:
        """The sweep leaves out the length of the run and of its transient."""
        return (PhysicalRun if self.settings.physical else ScaledRun).SPAN

    def trials(self, cells: Arrays) -> list[Arrays]:
        """Give the grid cells a nominal length, which `long_time_rates` ignores."""
        final, transient = self.supplied()
        length = np.full(len(next(iter(cells.values()))), _TURNS * np.pi)
        if self.settings.physical:
            # Convert the angle to seconds: the flow turns at half the shear rate. The rate of a
            # shear table is not known here, and is taken to be 1/s. A modulation counts with half
            # its amplitude, which is about its mean size.
            rate = (
                np.abs(cells.get("shear_rate", 1.0)) + np.abs(cells.get("shear_amplitude", 0.0)) / 2
            )
            length = 2 * length / np.where(rate > 0, rate, 1.0)
        return [cells | {final: length, transient: 0 * length}]

    def check(self, plan: Plan, cells: Arrays) -> None:
        """Refuse other models than the paper's, and a shear table that comes to an end."""
        require_two_angles(self.settings.physics, 'measure = "long_time"')
        if plan.table is not None and not plan.table.periodic:
            raise SweepError(
                "a shear table that does not repeat has no long-time limit; set periodic = true in "
                "[shear_table]"
            )

    def unsettled(self, results: Arrays) -> np.ndarray:
        """The grid cells that a higher `max_turns` could change. A chaotic one may yet lock."""
        return np.isin(results[ORBIT.name], (Orbit.CHAOTIC, Orbit.UNDECIDED))

    def seconds(self, run: Run, steps: np.ndarray) -> np.ndarray:
        """Estimate the time of each grid cell from its kind of flow and from `max_turns`."""
        predicting = prediction.expected_seconds(run, limit=True)
        return expected_seconds(run, self.settings.max_turns) + predicting

    def compile_ahead(self, run: Run) -> None:
        """Start to compile the refined theory's limit, if it covers any of the grid cells."""
        prediction.compile_ahead(run, survey=True)

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        """Follow each orbit until it has settled, or for `max_turns`."""
        return vars(long_time_rates(run, max_turns=self.settings.max_turns))

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        """Give the paper's background, and the limit by the refined theory."""
        if run.table is not None:  # neither theory has a limit for a table
            return {}

        # Trust the background where the prediction for a long finite run applies, and lies close to
        # the background. That excludes the resonances.
        finite_rate, background, applies = prediction.predict_rate(run)
        limit, refined_applies = theory.refine_limit(run)
        return {
            RATE.predicted.name: background,
            "theory_applies": applies & (np.abs(finite_rate - background) < _OFF_RESONANCE),
            refined(RATE).name: limit,
            REFINED_APPLIES.name: refined_applies,
        }
