"""χ² and its derivatives at any position in the parameter space, found by integration.

Derivatives are forward differences, and all the runs that they need go to the integrator in one
call. The differences are taken along the principal axes of χ² at a nearby point, each with a step
that changes the residuals by the same small amount. A single step for all directions would not do:
a long track fixes the frequency of the motion a thousand times more tightly than anything else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from capsule.runs import Run
from capsule.status import FAILURES, Status
from sweeps.fitting.space import ParameterSpace
from sweeps.measures.halving import in_halves
from sweeps.measures.misfit import RESIDUALS_AT_ONCE, Misfit, unit_of
from sweeps.measures.residuals import TRACK_TOLERANCE, Readings, Residuals

# Steps of the forward differences, as changes of position. The first is used where no nearby point
# is known, and the longest along directions in which χ² is almost flat.
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 1e-4, 1e-12, 1e-3
# A step should move the vector of residuals by a tenth of a standard deviation. If the data are so
# precise that the integrator's error would show in that, it should move it by 300 times that error.
_RESIDUAL_CHANGE, _NOISE_MARGIN = 0.1, 300


@dataclass(frozen=True, eq=False)
class Point:
    """A position and a case, with χ² there and the linear model of the residuals around it.

    Attributes
    ----------
    missed : float
        The number of observations that the model lacks. It is infinite, like `chi_square`, where
        the parameters are impossible or the integration fails.
    terms : int
        The number of observations in χ².
    residuals, jacobian : ndarray
        Near this point, χ² is about |residuals + jacobian @ step|². A QR decomposition has rotated
        both so that they have only one row more than there are parameters, however long the data.
    """

    position: np.ndarray
    case: int
    missed: float
    chi_square: float
    terms: int
    residuals: np.ndarray = field(repr=False)
    jacobian: np.ndarray = field(repr=False)

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better. Missed observations come first, since leaving one out lowers χ²."""
        return self.missed, self.chi_square


class Probe(NamedTuple):
    """A request for a `Point`. A point `near` to it lets the difference steps be chosen well."""

    position: np.ndarray
    case: int
    near: Point | None = None


Evaluate = Callable[[Probe], Point]


def _integration_noise(data: Readings, tolerance: float) -> float:
    """Estimate the length of the error that the integrator leaves in the vector of residuals."""
    if data.tracked:
        return min(tolerance, TRACK_TOLERANCE) * float(np.linalg.norm(1 / data.sd))
    # The error of an angle is absolute, and that of a period or a rate is relative.
    is_angle = np.array([unit_of(name, True) == "rad" for name in data.names], bool)
    sizes = np.where(is_angle[data.quantity], 1, data.value)
    return tolerance * float(np.linalg.norm(sizes / data.sd))


class Objective:
    """The function that a fit minimises.

    `readings` are those of the specimen, or a part of them. `on_runs` is told how many runs have
    just been integrated, so that progress can be shown.
    """

    def __init__(
        self,
        space: ParameterSpace,
        readings: Readings,
        on_runs: Callable[[int], None] = lambda count: None,
    ) -> None:
        self.space = space
        self.readings = readings
        self.on_runs = on_runs
        self.misfit = Misfit(space.plan.settings)
        noise = _integration_noise(readings, space.plan.settings.tolerance)
        self._residual_change = max(_RESIDUAL_CHANGE, _NOISE_MARGIN * noise)

    def of(self, readings: Readings) -> "Objective":
        """Return the objective for other readings of the same runs."""
        return Objective(self.space, readings, self.on_runs)

    def run_at(self, positions: np.ndarray, cases: np.ndarray) -> Run:
        """Return a one-dimensional run: each row of positions under each experimental condition."""
        cells = self.space.cells(positions, cases)
        return self.space.plan.run(self.misfit.with_length(self.readings, cells))

    def residuals(self, positions: np.ndarray, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a row of residuals and the count of missed observations for each position.

        The residuals of the values that are known with an error follow those of the readings.
        The row is NaN and the count infinite where the model cannot be computed. That can happen
        within the swept ranges, for instance where sampled semi-axes combine to a2 > a1.
        """
        data = self.readings
        parts = in_halves(
            lambda rows: data.residuals(self.run_at(positions[rows], cases[rows])),
            np.arange(len(cases)),
            (ValueError, ArithmeticError),
            lambda *_: Residuals(np.zeros((1, data.size)), np.zeros(1), np.full(1, Status.ERROR)),
        )
        values, missed, status = map(np.concatenate, zip(*parts, strict=True))
        self.on_runs(len(cases) * data.runs)
        values = np.hstack([values, self.space.constraints(positions)])
        failed = np.isin(status, FAILURES)
        values[failed] = np.nan
        return values, np.where(failed, np.inf, missed)

    def _batches(self, count: int, runs_each: int = 1) -> list[slice]:
        size = max(
            RESIDUALS_AT_ONCE // (max(self.readings.size, self.readings.runs) * runs_each), 1
        )
        return [slice(first, first + size) for first in range(0, count, size)]

    def chi_squares(self, positions: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Return two rows: the count of missed observations and χ², at each position."""
        found = np.empty((2, len(cases)))
        for batch in self._batches(len(cases)):
            values, missed = self.residuals(positions[batch], cases[batch])
            found[:, batch] = missed, np.where(missed < np.inf, np.nansum(values**2, 1), np.inf)
        return found

    def _difference_steps(self, probe: Probe) -> np.ndarray:
        """Return one step in each row. The steps are orthogonal, and stay within the bounds."""
        above = self.space.upper - probe.position
        below = probe.position - self.space.lower
        directions = np.diag(np.where(above < below, -1.0, 1.0))
        if probe.near is None:
            return _FIRST_STEP * directions
        # A parameter that is next to a bound keeps its own axis, which points away from the bound.
        inner = np.flatnonzero(np.minimum(above, below) > _LONGEST_STEP)
        if inner.size:
            directions[np.ix_(inner, inner)] = np.linalg.svd(probe.near.jacobian[:, inner]).Vh
        slopes = np.linalg.norm(probe.near.jacobian @ directions.T, axis=0)
        lengths = self._residual_change / np.maximum(slopes, self._residual_change / _LONGEST_STEP)
        return np.maximum(lengths, _SHORTEST_STEP)[:, None] * directions

    def points(self, probes: Sequence[Probe]) -> list[Point]:
        """Compute χ² and its linear model for each probe."""
        runs_each = self.space.size + 1
        points: list[Point] = []
        for batch in self._batches(len(probes), runs_each):
            steps = [self._difference_steps(probe) for probe in probes[batch]]
            positions = [
                np.vstack([probe.position, probe.position + step])
                for probe, step in zip(probes[batch], steps, strict=True)
            ]
            cases = np.repeat([probe.case for probe in probes[batch]], runs_each)
            values, missed = self.residuals(np.vstack(positions), cases)
            parts = np.split(values, len(steps))
            points += map(_linearise, probes[batch], steps, parts, missed[::runs_each])
        return points


def _linearise(probe: Probe, steps: np.ndarray, values: np.ndarray, missed: float) -> Point:
    """Make a point from the residuals at the probe (the first row) and after each step."""
    present = ~np.isnan(values[0])
    centre = values[0, present]
    # An observation that vanishes within a step gives no slope.
    changes = values[1:, present] - centre
    changes[np.isnan(changes)] = 0
    size = len(steps) + 1
    reduced = np.zeros((size, size))
    if centre.size:
        reduced[: centre.size] = np.linalg.qr(np.vstack([changes, centre]).T, mode="r")
    # The steps are orthogonal, so their matrix is inverted by dividing each by its squared length.
    jacobian = reduced[:, :-1] @ (steps / (steps**2).sum(axis=1, keepdims=True))
    chi_square = float(centre @ centre) if missed < np.inf else np.inf
    return Point(
        probe.position, probe.case, float(missed), chi_square, centre.size, reduced[:, -1], jacobian
    )
