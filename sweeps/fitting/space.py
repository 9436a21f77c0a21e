"""The parameters that a fit adjusts, and the coordinates in which it adjusts them.

A parameter that a sweep varies, along an axis or by sampling, may take any value between the least
and the greatest of its swept values. The optimiser works with its *position*, which runs from 0 to
1 over that range, on a logarithmic scale if the swept values are spread that way.

The rows of a `[cases]` section with several parameters are different: each row is one alternative,
and the fit chooses among them without going in between.

A value that is known with an error is adjusted too, and its distance from the stated value is one
more residual. The tracks of a specimen share all parameters but those of their start.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweeps.measures.residuals import Readings, under_conditions
from sweeps.plan.links import with_links
from sweeps.plan.plan import Plan, Settings
from sweeps.variables import Arrays

CASE_DIMENSION = "case"
# An angle counts as swept through its whole period if only a small gap is left between its last
# value and the first value of the next period. The gap may be at most this many mean spacings of
# the values, and at most this share of the period. (1.01 allows for rounded input.)
_AXIS_GAP = (1.01, 1.01 / 3)
_SAMPLE_GAP = (6, 0.15)
STARTS = ("theta0", "phi0", "tilt0", "phase0")  # and those of any further variables of the model
_UNCERTAIN_RANGE = 6  # standard deviations, to each side of a value that is known with an error


@dataclass(frozen=True, eq=False)
class FittedParameter:
    """A parameter that is adjusted continuously.

    Attributes
    ----------
    name, dimension : str
        Its name, and that of the grid's dimension along which it varies.
    swept : ndarray
        Its value at each index of that dimension.
    low, high : float
        Its values at the positions 0 and 1.
    logarithmic : bool
        Whether the position is linear in the logarithm of the value.
    periodic : bool
        Whether it is an angle that is swept through its whole period. The period is then
        `high - low`, and the position has no bounds.
    at_physical_limit : tuple of two bool
        Whether no value below `low` is possible, as for a modulus of 0, and none above `high`.
    """

    name: str
    dimension: str
    swept: np.ndarray
    low: float
    high: float
    logarithmic: bool
    periodic: bool
    at_physical_limit: tuple[bool, bool]

    def value_at(self, position: np.ndarray | float) -> np.ndarray:
        """Convert positions to values. The positions 0 and 1 give `low` and `high` exactly."""
        if self.logarithmic:
            value = self.low * (self.high / self.low) ** position
        else:
            value = self.low + (self.high - self.low) * position
        return np.where(position == 1, self.high, value)

    def position_of(self, value: np.ndarray) -> np.ndarray:
        """Convert values to positions."""
        if self.logarithmic:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def _is_logarithmic(values: np.ndarray) -> bool:
    """Tell whether increasing values are spread more evenly on a logarithmic scale."""

    def unevenness(scaled: np.ndarray) -> float:
        return np.abs((scaled - scaled[0]) / np.ptp(scaled) - np.linspace(0, 1, scaled.size)).max()

    if values.size == 2:  # two values are even on any scale, so their ratio decides
        return bool(values[1] >= 10 * values[0] > 0)
    return bool(values[0] > 0 and unevenness(np.log(values)) < unevenness(values))


def _period(plan: Plan, name: str) -> float | None:
    """Return the change of a parameter that leaves the motion as it is, if there is one."""
    if any(name in link.inputs for link in plan.settings.links):
        return None
    if name == "phase0":
        return np.pi
    physics = plan.settings.physics
    if name not in ("theta0", "phi0") or plan.settings.clock == "tracer":
        return None  # on the tracer clock, the starting angles also shift the modulation
    if not (physics.TWO_ANGLES or physics.LAP):
        return None  # the user's own equations need not be periodic in the angles
    # Out of the plane, half a turn of the membrane moves its pole to the other side of the plane.
    return 2 * np.pi if name == "phi0" and not physics.IN_PLANE else np.pi


def is_start(settings: Settings, name: str) -> bool:
    """Tell whether a parameter describes the start of a run, and not the capsule or the flow."""
    variables = getattr(settings.physics, "VARIABLES", ())
    return name in STARTS or name in (f"{variable}0" for variable in variables)


def _fitted_parameter(plan: Plan, name: str, dimension: str) -> FittedParameter:
    swept = plan.grid.dims[dimension][name]
    distinct = np.unique(swept)
    low, high = float(distinct[0]), float(distinct[-1])
    spacings, share = _SAMPLE_GAP if dimension == "sample" else _AXIS_GAP
    spacing, period = (high - low) / (distinct.size - 1), _period(plan, name)
    if period and period - (high - low) <= min(spacings * spacing, share * period):
        return FittedParameter(
            name, dimension, swept, low, low + period, False, True, (False, False)
        )
    possible = plan.settings.parameter(name)
    limits = (low <= possible.low, high >= possible.high)
    return FittedParameter(
        name, dimension, swept, low, high, _is_logarithmic(distinct), False, limits
    )


def _uncertain_parameter(plan: Plan, name: str, mean: float, sd: float) -> FittedParameter:
    possible = plan.settings.parameter(name)
    low = max(mean - _UNCERTAIN_RANGE * sd, possible.low)
    high = min(mean + _UNCERTAIN_RANGE * sd, possible.high)
    limits = (low <= possible.low, high >= possible.high)
    # The constants follow such a value as a power, so a logarithmic scale straightens the valley.
    return FittedParameter(name, "", np.array([mean]), low, high, low > mean / 2 > 0, False, limits)


class ParameterSpace:
    """All the values that a fit may choose: a position for each of `parameters`, and a case.

    Attributes
    ----------
    plan, readings : Plan, Readings
        The sweep and all the measurements of one specimen.
    parameters : list of FittedParameter
        Those that are adjusted continuously: first the `swept` ones, then those that are known
        with an error, and last the starts of the second and later tracks.
    known : dict
        The mean and the standard deviation of each parameter with an error, by its number.
    starts : dict of lists
        For each swept parameter of the start, its number for each track.
    reported : list of int
        The parameters that get intervals. The starts of several tracks do not.
    cases : dict of arrays
        The columns that differ among the cases. Without any, the only case is number 0.
    lower, upper : ndarray
        The bounds of the positions: 0 and 1, or infinite for a periodic parameter.
    """

    def __init__(self, plan: Plan, readings: Readings) -> None:
        self.plan = plan
        self.readings = readings
        self.parameters: list[FittedParameter] = []
        self.cases: Arrays = {}
        self._constants = dict(plan.grid.fixed)
        for dimension, columns in plan.grid.dims.items():
            varied = {name: values for name, values in columns.items() if np.ptp(values) > 0}
            self._constants |= {k: v[0] for k, v in columns.items() if k not in varied}
            if dimension == CASE_DIMENSION and len(varied) > 1:
                self.cases = varied
            else:
                self.parameters += [_fitted_parameter(plan, name, dimension) for name in varied]
        self.swept = self.size
        self.known: dict[int, tuple[float, float]] = {}
        for name, sd, is_share in plan.settings.uncertain:
            mean = float(np.mean(readings.conditions.get(name, self._constants.get(name, 0))))
            sd *= abs(mean) if is_share else 1
            self.known[self.size] = mean, sd
            self.parameters.append(_uncertain_parameter(plan, name, mean, sd))
        self.reported = list(range(self.size))
        self.starts: dict[str, list[int]] = {}
        for number, each in enumerate(self.parameters[: self.swept] if readings.tracked else ()):
            if is_start(plan.settings, each.name):
                self.starts[each.name] = [number, *range(self.size, self.size + readings.runs - 1)]
                self.parameters += [each] * (readings.runs - 1)
                if readings.runs > 1:
                    self.reported.remove(number)
        self.periodic = np.array([each.periodic for each in self.parameters], bool)
        self.lower = np.where(self.periodic, -np.inf, 0.0)
        self.upper = np.where(self.periodic, np.inf, 1.0)

    @property
    def size(self) -> int:
        """The number of parameters that are adjusted continuously."""
        return len(self.parameters)

    @cached_property
    def physical_limits(self) -> np.ndarray:
        """Which bounds are physical limits, with one row for the lower and one for the upper."""
        return np.array([p.at_physical_limit for p in self.parameters], bool).reshape(-1, 2).T

    def values(self, positions: np.ndarray, cases: np.ndarray | int) -> Arrays:
        """Return the fitted values at some positions, whose last axis runs over the parameters."""
        shared = enumerate(self.parameters[: self.swept + len(self.known)])
        values = {p.name: p.value_at(positions[..., i]) for i, p in shared}
        return values | {name: column[cases] for name, column in self.cases.items()}

    def cells(
        self, positions: np.ndarray, cases: np.ndarray, conditions: Arrays | None = None
    ) -> Arrays:
        """Return all parameters for rows of positions, each under every row of conditions."""
        values = {name: np.full(len(cases), value) for name, value in self._constants.items()}
        values |= self.values(positions, cases)
        conditions = self.readings.conditions if conditions is None else conditions
        rows = max(map(len, conditions.values()), default=self.readings.runs)
        cells = under_conditions(
            {k: v for k, v in conditions.items() if k not in values}, values, rows
        )
        for name, numbers in self.starts.items():
            cells[name] = self.parameters[numbers[0]].value_at(positions[:, numbers]).ravel()
        # A formula that is constant over the grid may still name a value that has an error.
        return with_links(
            cells, (k for k in self.plan.settings.links if k.inputs and not k.follows)
        )

    def constraints(self, positions: np.ndarray) -> np.ndarray:
        """Return a column of residuals for each parameter that is known with an error."""
        columns = [
            (self.parameters[i].value_at(positions[:, i]) - mean) / sd
            for i, (mean, sd) in self.known.items()
        ]
        return np.reshape(columns, (len(columns), len(positions))).T

    def locate(self, grid_cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of positions and the cases of some indices into the flattened grid."""
        grid = self.plan.grid
        indices = np.unravel_index(grid_cells, grid.shape) if grid.dims else ()
        along = dict(zip(grid.dims, indices, strict=True))
        positions = np.empty((grid_cells.size, self.size))
        for i, each in enumerate(self.parameters):
            positions[:, i] = each.position_of(each.swept[along.get(each.dimension, 0)])
        return positions, along[CASE_DIMENSION] if self.cases else np.zeros(grid_cells.size, int)

    def nearest_image(self, positions: np.ndarray, to: np.ndarray | float) -> np.ndarray:
        """Shift periodic positions by whole periods, so that they are as near as can be to `to`."""
        return positions - self.periodic * np.rint(positions - to)
