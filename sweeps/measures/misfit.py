"""How far each cell's motion is from a table of measurements."""

from collections.abc import Collection

import numpy as np

from capsule import Status, mean_rates, observe
from capsule.runs import Run
from capsule.status import FAILURES
from sweeps.measures.base import Measure
from sweeps.measures.tumbling_rate import OBSERVABLES, REGIME
from sweeps.plan.measurements import Measurements
from sweeps.variables import Arrays, Variable

CHI_SQUARE = Variable("chi_square", "sum of the squared residuals, in standard deviations")
MISSED = Variable("missed", "observations that the model does not have")
TERMS = Variable("terms", "observations in the sum of chi_square")

# What can be observed, with its unit in a physical sweep.
UNITS = {"tumbling_rate": "1", "mean_theta_rate": "rad/s", "mean_phi_rate": "rad/s"}
UNITS |= {name: unit for name, (_, unit) in OBSERVABLES.items()} | {REGIME.name: "1"}


def unit_of(name: str, physical: bool) -> str:
    """In a scaled sweep, τ takes the place of the second."""
    return UNITS[name] if physical or UNITS[name] == "rad" else "1"


def under(conditions: Arrays, cells: Arrays) -> Arrays:
    """Each of the cells under each of the conditions, which vary fastest."""
    count, runs = (max(map(len, arrays.values()), default=1) for arrays in (cells, conditions))
    repeated = {name: np.repeat(values, runs) for name, values in cells.items()}
    return repeated | {name: np.tile(values, count) for name, values in conditions.items()}


def model(run: Run, names: Collection[str]) -> Arrays:
    """The named results of a run, and its `status`."""
    wanted = [name for name in names if name in OBSERVABLES]
    found = observe(run, only=wanted) if wanted else mean_rates(run)
    return {name: getattr(found, name) for name in (*names, "status")}


class Misfit(Measure):
    LINKS_FOLLOW = True

    @property
    def _table(self) -> Measurements:
        assert self.settings.measurements is not None
        return self.settings.measurements

    def compared(self) -> list[Variable]:
        return []

    def others(self) -> list[Variable]:
        return [CHI_SQUARE, MISSED, TERMS]

    def derived(self) -> list[Variable]:
        return []  # they differ from one condition to the next

    def supplied(self) -> tuple[str, ...]:
        return tuple(self._table.conditions)

    def trials(self, cells: Arrays) -> list[Arrays]:
        # One run holds all conditions, so that the lanes stay full however small the chunk.
        return [under({k: np.array(v) for k, v in self._table.conditions.items()}, cells)]

    def integrations(self) -> float:
        return self._table.runs

    def compute(self, run: Run, cells: Arrays) -> Arrays:
        table = self._table
        found = {k: v.reshape(-1, table.runs) for k, v in model(run, table.observations).items()}
        statuses = found.pop("status")
        chi_square, missed, terms = np.zeros((3, len(statuses)))
        for name, computed in sorted(found.items()):
            # One observation after another: the bits of NumPy's sums depend on the array's shape.
            for row, value, deviation in zip(*table.of(name), strict=True):
                if name == REGIME.name:
                    missed += computed[:, row] != value
                    continue
                residual = (computed[:, row] - value) / deviation
                absent = np.isnan(residual)
                chi_square += np.where(absent, 0, residual**2)
                missed += absent
                terms += ~absent
        failure = np.where(np.isin(statuses, FAILURES), statuses, Status.OK).max(axis=1)
        remark = np.where((statuses == Status.SENSITIVE).any(axis=1), Status.SENSITIVE, Status.OK)
        results = {CHI_SQUARE.name: chi_square, MISSED.name: missed, TERMS.name: terms}
        results = {name: np.where(failure, np.nan, values) for name, values in results.items()}
        return results | {"status": np.where(failure, failure, remark)}

    def predict(self, run: Run, cells: Arrays) -> Arrays:
        return {}
