"""The rates of each cell in infinite time, and the kind of orbit that it settles on."""

import numpy as np

from capsule import Orbit, long_time_rates
from capsule.long_time.rates import expected_seconds
from capsule.runs import PhysicalRun, Run, ScaledRun
from sweeps.measures.tumbling_rate import (
    ERROR_ESTIMATE,
    RATE,
    REFINED_APPLIES,
    TumblingRate,
    refined,
)
from sweeps.variables import Arrays, Variable, flags

ORBIT = Variable(
    "orbit", "kind of orbit", dtype="int8", fill=-1, extra=flags(Orbit) | {"_FillValue": -1}
)
# Where a length is needed, to check the sweep or for the theory, a run of so many turns stands in.
_TURNS = 500
_OFF_RESONANCE = 0.005


class LongTime(TumblingRate):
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
