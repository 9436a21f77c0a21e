"""The measure "misfit": how far the motion of each grid cell is from the user's measurements.

χ² is the sum of the squared residuals. For a table of measurements, each grid cell is run under
every row of conditions. The model may lack an observation, such as the mean inclination of a
capsule that tumbles. That observation is then counted as missed, and left out of χ². For tracks,
each grid cell is run once for each track, and there is a residual for every frame.

`sweeps.fitting` starts from the stored χ², and refines the fit with the same residuals.
"""

import numpy as np

from capsule import PhysicalRun, Regime, ScaledRun, Status, observe
from capsule.models import MODEL_RESULTS, needs
from capsule.runs import Run
from capsule.status import FAILURES
from sweeps.errors import SweepError, about
from sweeps.measures.base import Measure
from sweeps.measures.residuals import TRACK_TOLERANCE, Readings, under_conditions, worst_status
from sweeps.measures.tumbling_rate import OBSERVABLES, REGIME
from sweeps.plan.measurements import Measurements
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import SPECIMEN, Plan
from sweeps.variables import Arrays, Variable

CHI_SQUARE = Variable("chi_square", "sum of the squared residuals, in standard deviations")
MISSED = Variable("missed", "observations that the model does not have")
TERMS = Variable("terms", "observations in the sum of chi_square")

# What a table of measurements can hold, with its unit in a physical sweep.
UNITS = {"tumbling_rate": "1", "mean_theta_rate": "rad/s", "mean_phi_rate": "rad/s"}
UNITS |= {name: unit for name, (_, unit) in OBSERVABLES.items()} | {REGIME.name: "1"}
UNITS |= {result.name: result.unit for result in MODEL_RESULTS}

RESIDUALS_AT_ONCE = 2**20  # which keeps the memory of a task below about 100 MB
# The time that one frame of a track takes, from timing `capsule.trajectory` at 100,000 times.
_FRAME_SECONDS = 1e-7
_GENERAL_FRAME_SECONDS = 2e-6
_LEAST_DEVIATION = 1e-30  # A smaller one would make the powers of a residual overflow in a fit.


def unit_of(name: str, physical: bool) -> str:
    """Return the unit of an observed quantity. In a scaled sweep, τ replaces the second."""
    return UNITS[name] if physical or UNITS[name] == "rad" else "1"


def column_unit(name: str, physical: bool) -> str:
    """Return the SI unit of any column of the measurements."""
    name = name.removesuffix("_sd")
    if name in UNITS:
        return unit_of(name, physical)
    others = {"theta": "rad", "time": "s" if physical else "1"}
    return PARAMETERS[name].unit if name in PARAMETERS else others.get(name, "1")


def _sum_of_squares(values: np.ndarray) -> np.ndarray:
    """Sum each row from left to right, since the rounding of `np.sum` depends on the shape."""
    squares = np.where(np.isnan(values), 0, values**2)
    return squares.cumsum(axis=1)[:, -1] if values.size else np.zeros(len(values))


class Misfit(Measure):
    """Computes `chi_square`, `missed` and `terms`. No theory predicts them."""

    OWN_KEYS = ("measurements",)
    LINKS_FOLLOW = True
    PLANE_ONLY_REASON = None
    PLOTTED = (("chi_square", "missed"),)

    @property
    def measurements(self) -> Measurements:
        """The data to which the sweep is fitted."""
        assert self.settings.measurements is not None
        return self.settings.measurements

    def compared(self) -> list[Variable]:
        """Return nothing, as there is no theory to compare with."""
        return []

    def others(self) -> list[Variable]:
        """Return χ² and the two counts of observations."""
        return [CHI_SQUARE, MISSED, TERMS]

    def derived(self) -> list[Variable]:
        """Return nothing, as the scaled parameters differ from one condition to the next."""
        return []

    def observables(self) -> tuple[str, ...]:
        """Name the observables that the table holds."""
        return tuple(name for name in self.measurements.observations if name in OBSERVABLES)

    def conditions(self) -> Arrays:
        """Return the table's columns of conditions. A track has none."""
        return {name: np.array(values) for name, values in self.measurements.conditions.items()}

    def supplied(self) -> tuple[str, ...]:
        """Name the conditions of a table. A track sets the length of the run instead."""
        if self.measurements.track is None:
            return super().supplied()
        lengths = PhysicalRun.SPAN if self.settings.physical else ScaledRun.SPAN
        return (*super().supplied(), *lengths)

    def with_length(self, readings: Readings, cells: Arrays) -> Arrays:
        """Give grid cells, which stand under each row of conditions, the lengths of the tracks."""
        if readings.ends is None:
            return cells
        *_, length, transient = self.supplied()
        end = np.resize(readings.ends, max(map(len, cells.values())))
        end = end if self.settings.physical else end * cells["lam"]  # Σ advances by λτ
        return cells | {length: end, transient: np.zeros_like(end)}

    def trials(self, cells: Arrays) -> list[Arrays]:
        """Put all conditions into one run, which keeps the integrator's vector lanes full."""
        parts = []
        for number in np.unique(cells.get(SPECIMEN, 0)):
            data, own = self._readings(number), cells
            if SPECIMEN in cells:
                own = {name: values[cells[SPECIMEN] == number] for name, values in cells.items()}
            parts.append(self.with_length(data, under_conditions(data.conditions, own, data.runs)))
        return [{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}]

    def _readings(self, specimen: float) -> Readings:
        return Readings.of(self.measurements.specimen(int(specimen)))

    def check(self, plan: Plan, cells: Arrays) -> None:
        """Refuse measurements that the sweep's model cannot produce."""
        if self.measurements.track and not self.settings.physical and "lam" not in cells:
            raise SweepError("a track sets the length of the run, so lam cannot depend on that")
        for number, name in enumerate(self.measurements.specimens or [""]):
            with about(name and f"specimen {name}"):
                self._check_specimen(plan, self._readings(number))

    def _check_specimen(self, plan: Plan, data: Readings) -> None:
        model = self.settings.physics
        if (least := data.sd.min(initial=1)) < _LEAST_DEVIATION:
            name = data.names[data.quantity[data.sd.argmin()]]
            raise SweepError(f"{name}_sd is {least:g}, which is too small; check its unit")
        for result in set(MODEL_RESULTS).difference(model.RESULTS):
            if result.name in data.names:
                raise SweepError(f"the measurements hold {result.name}, which {needs(result)}")
        for code in set(data.regimes[1]).difference(model.REGIMES):
            seen = f"the regime {Regime(code).name.lower()}"
            raise SweepError(f"the measurements hold {seen}, which {needs(Regime(code))}")
        for name, _, is_share in self.settings.uncertain:
            column = data.conditions.get(name, np.ones(1))
            if np.ptp(column) > 0 or (is_share and not column.all()):
                raise SweepError(
                    f"{name} has an error, so its column must hold one value, which is not 0; for "
                    "an error that all rows share, multiply it by a variable with a mean of 1"
                )
        table, end = plan.table, 0 if data.ends is None else data.ends.max()
        if table and not table.periodic and end > table.span * (1 + 1e-9):
            raise SweepError(
                f"the track lasts until {end:g} s, but the shear table ends after "
                f"{table.span:g} s; remove the later frames, or extend the table"
            )

    def integrations(self) -> float:
        """Count one for each condition. A track takes one for the status and one for θ."""
        return self._readings(0).runs * (2 if self.measurements.track else 1)

    def seconds(self, run: Run, steps: np.ndarray) -> np.ndarray:
        """Add the time that the frames of a track take."""
        frames = data.frames / data.runs if (data := self._readings(0)).tracked else 0
        each = _FRAME_SECONDS if self.settings.physics.TWO_ANGLES else _GENERAL_FRAME_SECONDS
        return super().seconds(run, steps) + frames * each

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        """Compute the results of some grid cells, which must be those of one specimen."""
        return self.evaluate(self._readings(np.max(cells.get(SPECIMEN, 0))), run)

    def evaluate(self, data: Readings, run: Run) -> Arrays:
        """Compute the results in batches of bounded size. They are NaN in a failed grid cell."""
        count = run.shape[0] // data.runs
        status = np.full(count, Status.OK)
        if data.tracked:  # These are the very orbits that give the residuals.
            tightened = run.replace(tolerance=min(run.tolerance, TRACK_TOLERANCE))
            status = worst_status(observe(tightened, only=[]).status.reshape(count, -1))
        chi_square, missed, terms = np.full((3, count), np.nan)
        wanted = np.flatnonzero(~np.isin(status, FAILURES))
        batch_size = max(RESIDUALS_AT_ONCE // max(data.size, data.runs), 1)
        for first in range(0, wanted.size, batch_size):
            batch = wanted[first : first + batch_size]
            rows = batch[:, None] * data.runs + np.arange(data.runs)
            found = data.residuals(run.take(rows.ravel()))
            chi_square[batch] = _sum_of_squares(found.values)
            missed[batch] = found.missed
            terms[batch] = (~np.isnan(found.values)).sum(axis=1)
            status[batch] = np.maximum(status[batch], found.status)
        failed = np.isin(status, FAILURES)
        results = {CHI_SQUARE.name: chi_square, MISSED.name: missed, TERMS.name: terms}
        return {k: np.where(failed, np.nan, v) for k, v in results.items()} | {"status": status}

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        """Return nothing, as there is no theory to compare with."""
        return {}
