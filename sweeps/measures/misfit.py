"""The measure "misfit": how far the motion of each grid cell is from the user's measurements.

A residual is the model's value less the measured one, in standard deviations, and χ² is the sum of
their squares. For a table of measurements, each grid cell is run under every row of conditions.
The model may lack an observation, such as the mean inclination of a capsule that tumbles. That
observation is then counted as missed, and left out of χ². For a tracked inclination, each grid
cell is run once, and there is a residual for every frame.

`sweeps.fitting` starts from the stored χ², and refines the fit with the same residuals.
A *flat run* is a `Run` whose parameters are one-dimensional arrays, with an entry for each orbit.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from capsule import Regime, ScaledRun, Status, mean_rates, observe, trajectory
from capsule.models import MODEL_RESULTS, needs
from capsule.runs import Run
from capsule.status import FAILURES
from sweeps.errors import SweepError
from sweeps.measures.base import Measure
from sweeps.measures.tumbling_rate import OBSERVABLES, REGIME
from sweeps.plan.measurements import InclinationTrack, Measurements
from sweeps.plan.plan import Plan
from sweeps.variables import Arrays, Variable

CHI_SQUARE = Variable("chi_square", "sum of the squared residuals, in standard deviations")
MISSED = Variable("missed", "observations that the model does not have")
TERMS = Variable("terms", "observations in the sum of chi_square")

# What a table of measurements can hold, with its unit in a physical sweep.
UNITS = {"tumbling_rate": "1", "mean_theta_rate": "rad/s", "mean_phi_rate": "rad/s"}
UNITS |= {name: unit for name, (_, unit) in OBSERVABLES.items()} | {REGIME.name: "1"}
UNITS |= {result.name: result.unit for result in MODEL_RESULTS}

RESIDUALS_AT_ONCE = 2**20  # which keeps the memory of a task below about 100 MB
TRACK_TOLERANCE = 1e-9  # the loosest at which `capsule.trajectory` integrates
# The time that one frame of a track takes, from timing `capsule.trajectory` at 100,000 times.
_FRAME_SECONDS = 1e-7
_GENERAL_FRAME_SECONDS = 2e-6


def unit_of(name: str, physical: bool) -> str:
    """Return the unit of an observed quantity. In a scaled sweep, τ replaces the second."""
    return UNITS[name] if physical or UNITS[name] == "rad" else "1"


def under_conditions(conditions: Arrays, cells: Arrays) -> Arrays:
    """Combine every grid cell with every row of conditions. The conditions vary fastest."""
    cell_count = max(map(len, cells.values()), default=1)
    row_count = max(map(len, conditions.values()), default=1)
    repeated = {name: np.repeat(values, row_count) for name, values in cells.items()}
    return repeated | {name: np.tile(values, cell_count) for name, values in conditions.items()}


def simulate(run: Run, names: Collection[str]) -> Arrays:
    """Integrate a run, and return the named quantities and the `status`."""
    observables = [name for name in names if name in OBSERVABLES]
    motion = observe(run, only=observables) if observables else mean_rates(run)
    return {name: getattr(motion, name) for name in (*names, "status")}


class Residuals(NamedTuple):
    """The residuals of some grid cells. Each array has one row for each grid cell."""

    values: np.ndarray  # a column for each numerical observation; NaN where the model lacks it
    missed: np.ndarray  # the number of those NaN, and of observed regimes that the model is not in
    status: np.ndarray  # a failure or SENSITIVE if any of the cell's runs is, and otherwise OK


def _table_residuals(table: Measurements, run: Run) -> Residuals:
    computed = {k: v.reshape(-1, table.runs) for k, v in simulate(run, table.observations).items()}
    statuses = computed.pop("status")
    columns = [np.empty((len(statuses), 0))]
    wrong_regimes = np.zeros(len(statuses), int)
    for name in sorted(computed):
        rows, measured, deviations = table.of(name)
        if name == REGIME.name:
            wrong_regimes = (computed[name][:, rows] != measured).sum(axis=1)
        else:
            columns.append((computed[name][:, rows] - measured) / deviations)
    values = np.hstack(columns)
    failure = np.where(np.isin(statuses, FAILURES), statuses, Status.OK).max(axis=1)
    remark = np.where((statuses == Status.SENSITIVE).any(axis=1), Status.SENSITIVE, Status.OK)
    missed = wrong_regimes + np.isnan(values).sum(axis=1)
    return Residuals(values, missed, np.where(failure, failure, remark))


def ending_at(run: Run, time: np.ndarray | float) -> Run:
    """Return the same run, cut short at a time in s, or in τ if the run is scaled."""
    # Unlike `run.replace`, this leaves alone the parameters that are linked to the run's length.
    if isinstance(run, ScaledRun):
        return replace(run, sigma_final=run.lam * time)
    return replace(run, duration=time)  # type: ignore[call-arg]


def inclination_at(run: Run, times: np.ndarray) -> np.ndarray:
    """Return θ, not wrapped, with a row for each cell of a flat run and a column for each time."""
    return trajectory(ending_at(run, times[-1]), times=times).theta


def track_residuals(track: InclinationTrack, theta: np.ndarray) -> np.ndarray:
    """Return the residuals of the model's θ at the frames of a track.

    An ellipsoid looks the same after half a turn, so angles are compared modulo π. That also makes
    it immaterial how the measured ones were wrapped.
    """
    difference = theta - track.columns["theta"]
    difference -= np.pi * np.rint(difference / np.pi)
    return difference / track.columns["theta_sd"]


def residuals(measurements: Measurements, run: Run) -> Residuals:
    """Return the residuals of a flat run, which holds each grid cell under each condition.

    For a track the status is not looked into: it reads OK, and a failed integration raises
    `ArithmeticError`.
    """
    if (track := measurements.track) is None:
        return _table_residuals(measurements, run)
    values = track_residuals(track, inclination_at(run, track.columns["time"]))
    return Residuals(values, np.zeros(len(values), int), np.full(len(values), Status.OK))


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
        if self.settings.physical:
            return ("duration", "transient")
        return ("sigma_final", "sigma_transient")

    def trials(self, cells: Arrays) -> list[Arrays]:
        """Put all conditions into one run, which keeps the integrator's vector lanes full."""
        if (track := self.measurements.track) is None:
            return [under_conditions(self.conditions(), cells)]
        length, transient = self.supplied()
        end = np.full(max(map(len, cells.values())), track.end)
        end = end if self.settings.physical else end * cells["lam"]  # Σ advances by λτ
        return [cells | {length: end, transient: np.zeros_like(end)}]

    def check(self, plan: Plan, cells: Arrays) -> None:
        """Refuse measurements that the sweep's model cannot produce."""
        data = self.measurements
        model = self.settings.physics
        for result in set(MODEL_RESULTS).difference(model.RESULTS):
            if result.name in data.observations:
                raise SweepError(f"the measurements hold {result.name}, which {needs(result)}")
        if REGIME.name in data.observations:
            for code in set(data.of(REGIME.name)[1].astype(int)).difference(model.REGIMES):
                seen = f"the regime {Regime(code).name.lower()}"
                raise SweepError(f"the measurements hold {seen}, which {needs(Regime(code))}")
        if data.track is None:
            return
        if not self.settings.physical and "lam" not in cells:
            raise SweepError("a track sets the length of the run, so lam cannot depend on that")
        table = plan.table
        if table and not table.periodic and data.track.end > table.span * (1 + 1e-9):
            raise SweepError(
                f"the track lasts until {data.track.end:g} s, but the shear table ends after "
                f"{table.span:g} s; remove the later frames, or extend the table"
            )

    def integrations(self) -> float:
        """Count one for each condition. A track takes one for the status and one for θ."""
        return 2 if self.measurements.track else self.measurements.runs

    def seconds(self, run: Run, steps: np.ndarray) -> np.ndarray:
        """Add the time that the frames of a track take."""
        frames = self.measurements.track.frames if self.measurements.track else 0
        each = _FRAME_SECONDS if self.settings.physics.TWO_ANGLES else _GENERAL_FRAME_SECONDS
        return super().seconds(run, steps) + frames * each

    def _track_status(self, run: Run) -> np.ndarray:
        """Return the status of the orbits that `inclination_at` follows."""
        tightened = run.replace(tolerance=min(run.tolerance, TRACK_TOLERANCE))
        status = observe(tightened, only=[]).status
        return np.where(np.isin(status, (*FAILURES, Status.SENSITIVE)), status, Status.OK)

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        """Compute the results in batches of bounded size. They are NaN in a failed grid cell."""
        data = self.measurements
        count = run.shape[0] // data.runs
        status = self._track_status(run) if data.track else np.full(count, Status.OK)
        chi_square, missed, terms = np.full((3, count), np.nan)
        wanted = np.flatnonzero(~np.isin(status, FAILURES))
        batch_size = max(RESIDUALS_AT_ONCE // data.size, 1)
        for first in range(0, wanted.size, batch_size):
            batch = wanted[first : first + batch_size]
            rows = batch[:, None] * data.runs + np.arange(data.runs)
            found = residuals(data, run.take(rows.ravel()))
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
