"""The measurements of one specimen as one flat list of readings, and their residuals.

A residual is the model's value less the measured one, in standard deviations. Tables and tracks,
one quantity or several, all take this form, so that a fit can leave out outliers, or fit the first
stretch of a track, simply by taking a part of the list.

A *flat run* is a `Run` whose parameters are one-dimensional arrays. Here it holds each grid cell
under each row of conditions, with the rows varying fastest.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from capsule import ScaledRun, Status, mean_rates, observe
from capsule.motion.rates import replay
from capsule.runs import Run
from capsule.status import FAILURES
from sweeps.measures.tumbling_rate import OBSERVABLES, REGIME
from sweeps.plan.measurements import Measurements
from sweeps.variables import Arrays

TRACKED = {"theta": "theta", "elongation_index": "elongation"}  # with their names in `Trajectory`
TRACK_TOLERANCE = 1e-9  # the loosest at which `capsule.trajectory` integrates
LEAST_NOISE = 1e-6  # that is ever estimated. Less would be the error of the integration.
MEDIAN_DEVIATION = 0.6745  # the median size of a normal error, in standard deviations
_LISTS = ("number", "quantity", "row", "time", "value", "sd")


def wrapped(angle: np.ndarray) -> np.ndarray:
    """Wrap angles to ±π/2, since an ellipsoid looks the same after half a turn."""
    return angle - np.pi * np.rint(angle / np.pi)


def under_conditions(conditions: Arrays, cells: Arrays, rows: int = 1) -> Arrays:
    """Combine every grid cell with every row of conditions. The conditions vary fastest."""
    cell_count = max(map(len, cells.values()), default=1)
    row_count = max(map(len, conditions.values()), default=rows)
    repeated = {name: np.repeat(values, row_count) for name, values in cells.items()}
    return repeated | {name: np.tile(values, cell_count) for name, values in conditions.items()}


def simulate(run: Run, names: Collection[str]) -> Arrays:
    """Integrate a run, and return the named quantities and the `status`."""
    observables = [name for name in names if name in OBSERVABLES]
    motion = observe(run, only=observables) if observables else mean_rates(run)
    return {name: getattr(motion, name) for name in (*names, "status")}


def ending_at(run: Run, time: np.ndarray | float, **changes: Any) -> Run:
    """Return the same run, cut short at a time in s, or in τ if the run is scaled."""
    # Unlike `run.replace`, this leaves alone the parameters that are linked to the run's length.
    if isinstance(run, ScaledRun):
        return replace(run, sigma_final=run.lam * time, **changes)
    return replace(run, duration=time, **changes)  # type: ignore[call-arg]


def followed(run: Run, times: np.ndarray, names: Collection[str]) -> Arrays:
    """Return tracked quantities of a flat run at one list of times, or at a row for each orbit."""
    run = ending_at(run, np.nanmax(times, axis=-1), tolerance=min(run.tolerance, TRACK_TOLERANCE))
    path = replay(run, times, observing=True)  # as `trajectory` does, without copying the run again
    return {name: getattr(path, TRACKED[name]) for name in names}


def worst_status(statuses: np.ndarray) -> np.ndarray:
    """For each row, return a failure or SENSITIVE if it holds one, and otherwise OK."""
    failure = np.where(np.isin(statuses, FAILURES), statuses, Status.OK).max(axis=1)
    remark = np.where((statuses == Status.SENSITIVE).any(axis=1), Status.SENSITIVE, Status.OK)
    return np.where(failure, failure, remark)


class Residuals(NamedTuple):
    """The residuals of some grid cells. Each array has one row for each grid cell."""

    values: np.ndarray  # a column for each reading; NaN where the model lacks it
    missed: np.ndarray  # the number of those NaN, and of observed regimes that the model is not in
    status: np.ndarray  # as `worst_status` gives it


@dataclass(frozen=True, eq=False)
class Readings:
    """The measured numbers of one specimen, sorted by quantity and, in tracks, by row and time.

    Attributes
    ----------
    conditions, runs : dict of arrays, int
        The rows of conditions, and their number. Each track is a row.
    names : tuple of str
        The measured quantities, apart from the regime.
    ends : ndarray or None
        The length of each track's run. It is None for a table.
    number, quantity, row, time, value, sd : ndarray
        For each reading: its place in the complete list, its index in `names`, its row of
        conditions, its time (0 in a table), its value and its standard deviation.
    regimes : ndarray
        The rows in which a regime was observed, and below them those regimes.
    noise : dict of float
        The standard deviation of each quantity for which the user gave none.
    unsigned : bool
        Whether θ is taken to have been recorded without its sign.
    """

    conditions: Arrays
    runs: int
    names: tuple[str, ...]
    ends: np.ndarray | None
    number: np.ndarray
    quantity: np.ndarray
    row: np.ndarray
    time: np.ndarray
    value: np.ndarray
    sd: np.ndarray
    regimes: np.ndarray
    noise: dict[str, float] = field(default_factory=dict)
    unsigned: bool = False

    @classmethod
    def of(cls, data: Measurements) -> Self:
        """List the measurements of one specimen. A missing noise gets a first, rough estimate."""
        lists, ends, regimes = {}, None, np.zeros((2, 0), int)
        for name in sorted(data.observations):
            rows, values, deviations = data.of(name)
            if name == REGIME.name:
                regimes = np.array([rows, values], int)
            else:
                lists[name] = np.array([rows, 0 * rows, values, deviations])
        if data.track:
            columns = data.track.columns
            rows = columns.get("track", 0 * columns["time"]).astype(int)
            ends = np.zeros(data.runs)
            np.maximum.at(ends, rows, columns["time"])
            for name in filter(columns.__contains__, TRACKED):
                frames = np.array([rows, columns["time"], columns[name], columns[f"{name}_sd"]])
                if (seen := ~np.isnan(columns[name])).any():
                    lists[name] = frames[:, seen]
        row, time, value, sd = np.hstack([np.zeros((4, 0)), *lists.values()])
        quantity = np.repeat(np.arange(len(lists)), [each.shape[1] for each in lists.values()])
        conditions = {name: np.array(values) for name, values in data.conditions.items()}
        flat = (np.arange(row.size), quantity, row.astype(int), time, value, sd)
        found = cls(conditions, data.runs, tuple(lists), ends, *flat, regimes)
        # The second differences of independent errors have six times their variance.
        rough = {
            name: np.median(np.abs(np.diff(wrapped(np.diff(values))))) / MEDIAN_DEVIATION / 6**0.5
            for name, (_, _, values, deviations) in lists.items()
            if np.isnan(deviations).any()
        }
        return found.with_noise(rough)

    @property
    def tracked(self) -> bool:
        """Whether these are tracks, and not a table."""
        return self.ends is not None

    @property
    def size(self) -> int:
        """The number of readings. Observed regimes are not among them."""
        return self.value.size

    @property
    def frames(self) -> int:
        """The number of frames in the tracks. One that has two quantities counts once."""
        return int(np.bincount(self.quantity).max())

    @property
    def observed(self) -> list[str]:
        """The measured quantities, with the regime."""
        return [*self.names, *([REGIME.name] if self.regimes.size else [])]

    def part(self, name: str) -> slice:
        """Return where the readings of a quantity stand in the list."""
        index = self.names.index(name)
        return slice(*np.searchsorted(self.quantity, [index, index + 1]))

    def take(self, kept: np.ndarray) -> Self:
        """Return some of the readings, given by a mask or by increasing indices."""
        return replace(self, **{name: getattr(self, name)[kept] for name in _LISTS})

    def only_track(self, row: int) -> Self:
        """Return one of several tracks, as if it were the only one."""
        assert self.ends is not None
        own = self.take(self.row == row)
        conditions = {name: values[[row]] for name, values in self.conditions.items()}
        return replace(own, conditions=conditions, runs=1, ends=self.ends[[row]], row=0 * own.row)

    def with_noise(self, noise: dict[str, float]) -> Self:
        """Return the readings with these standard deviations for some quantities."""
        noise = {name: float(np.fmax(value, LEAST_NOISE)) for name, value in noise.items()}
        sd = self.sd.copy()
        for name, value in noise.items():
            sd[self.part(name)] = value
        return replace(self, sd=sd, noise=noise)

    @cached_property
    def _frames(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of times for each track, filled up with NaN, and the column of each reading."""
        assert self.ends is not None
        rows, column = [], np.zeros(self.size, int)
        for row, end in enumerate(self.ends):
            own = self.row == row
            times, column[own] = np.unique(self.time[own], return_inverse=True)
            rows.append(times if times.any() else np.append(times, end))  # a run needs a length
        width = max(map(len, rows))
        padded = [np.append(times, np.full(width - times.size, np.nan)) for times in rows]
        return np.array(padded), column

    def residuals(self, run: Run) -> Residuals:
        """Return the residuals of a flat run.

        For tracks the status is not looked into: it reads OK, and a failed integration raises
        `ArithmeticError`.
        """
        count = run.shape[0] // self.runs
        place, wrong, status = self.row, 0, np.full(count, Status.OK)
        if self.tracked:
            times, column = self._frames
            place = self.row * times.shape[1] + column
            times = times[0] if self.runs == 1 else np.tile(times, (count, 1))
            computed = followed(run, times, self.names)
        else:
            computed = simulate(run, self.observed)
            status = worst_status(computed["status"].reshape(count, -1))
            if self.regimes.size:
                rows, seen = self.regimes
                wrong = (computed[REGIME.name].reshape(count, -1)[:, rows] != seen).sum(axis=1)
        values = np.empty((count, self.size))
        for name in self.names:
            own = self.part(name)
            model = computed[name].reshape(count, -1)[:, place[own]]
            if name == "theta":
                model = np.abs(wrapped(model)) if self.unsigned else model
                values[:, own] = wrapped(model - self.value[own])
            else:
                values[:, own] = model - self.value[own]
        values /= self.sd
        return Residuals(values, wrong + np.isnan(values).sum(axis=1), status)
