"""The measure "long_time": the rates in infinite time, and the kind of orbit that gives them.

`capsule.long_time_rates` follows each grid cell until its rates have converged, or for `max_turns`
turns. The sweep therefore gives no length of the run.
"""

import numpy as np

from capsule import Orbit, long_time_rates
from capsule.long_time.rates import expected_seconds
from capsule.runs import PhysicalRun, Run, ScaledRun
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
# Where a length is needed, to check the sweep or for the theory, a run of so many turns stands in.
_TURNS = 500
_OFF_RESONANCE = 0.005


class LongTimeLimit(TumblingRate):
    """The limit of the tumbling rate as the run grows ever longer, and the kind of orbit."""

    OWN_KEYS = ("max_turns",)
    ENDLESS = True
    PLANE_ONLY_REASON = "it follows the orbits of the two angles in the shear plane"
    PLOTTED = (("tumbling_rate",), ("orbit", "lyapunov_exponent"))

    def compared(self) -> list[Variable]:
        return [Variable(RATE.name, "long-time tumbling rate")]

    def others(self) -> list[Variable]:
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
        return [refined(*self.compared()), REFINED_APPLIES]

    def supplied(self) -> tuple[str, ...]:
        return (PhysicalRun if self.settings.physical else ScaledRun).SPAN

    def trials(self, cells: Arrays) -> list[Arrays]:
        final, transient = self.supplied()
        length = np.full(len(next(iter(cells.values()))), _TURNS * np.pi)
        if self.settings.physical:
            # In seconds. A table's flow is not known here, and is taken to be of 1/s.
            rate = (
                np.abs(cells.get("shear_rate", 1.0)) + np.abs(cells.get("shear_amplitude", 0.0)) / 2
            )
            length = 2 * length / np.where(rate > 0, rate, 1.0)
        return [cells | {final: length, transient: 0 * length}]

    def check(self, plan: Plan, cells: Arrays) -> None:
        """Refuse a shear table that comes to an end."""
        if plan.table is not None and not plan.table.periodic:
            raise SweepError(
                "a shear table that does not repeat has no long-time limit; set periodic = true in "
                "[shear_table]"
            )

    def unsettled(self, results: Arrays) -> np.ndarray:
        """The grid cells that ran for all of `max_turns`. A chaotic one may yet lock."""
        return np.isin(results[ORBIT.name], (Orbit.CHAOTIC, Orbit.UNDECIDED))

    def seconds(self, run: Run, steps: np.ndarray) -> np.ndarray:
        return expected_seconds(run, self.settings.max_turns)

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        return vars(long_time_rates(run, max_turns=self.settings.max_turns))

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        from capsule.prediction import predict_rate
        from capsule.theory import refine_limit

        # The background holds where the junctions of a long run are counted rightly, and only off
        # the resonances, where that count bears it out.
        count, background, applies = predict_rate(run)
        limit, refined_applies = refine_limit(run)
        return {
            RATE.predicted.name: background,
            "theory_applies": applies & (np.abs(count - background) < _OFF_RESONANCE),
            refined(RATE).name: limit,
            REFINED_APPLIES.name: refined_applies,
        }
