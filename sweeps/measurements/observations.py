"""Check the columns of `[measurements]`, and make a table of observations or a track of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweeps.errors import SweepError, warn
from sweeps.measures.misfit import UNITS
from sweeps.plan.measurements import InclinationTrack, Measurements
from sweeps.plan.parameters import PARAMETERS

MAX_OBSERVATIONS = 10_000  # they are kept in the store's attributes
MAX_CONDITIONS = 1000  # each is one run of every grid cell
MIN_FRAMES = 3
MAX_FRAMES = 1_000_000
_LATE_START = 0.1  # a track that starts later than this share of its length gets a warning

CONDITIONS = [name for name, parameter in PARAMETERS.items() if parameter.is_run_field]
DEVIATIONS = [f"{name}_sd" for name in (*UNITS, "theta") if name != "regime"]


@dataclass(frozen=True)
class MeasuredColumn:
    """The values of a column in SI, with NaN where nothing was measured."""

    values: np.ndarray
    place: Callable[[int], str]  # says where a row stands, as in "line 5"
    shares: np.ndarray | bool = False  # marks standard deviations that are relative to the value
    has_unit: bool = True  # whether the user stated one

    def require(self, holds: np.ndarray, problem: str) -> None:
        """Refuse the first row for which `holds` is false."""
        if not holds.all():
            raise SweepError(f"{self.place(int(holds.argmin()))}: {problem}")


MeasuredColumns = dict[str, list[MeasuredColumn]]  # an observation may have several columns


def _check_names(columns: MeasuredColumns) -> None:
    for name, same in columns.items():
        if len(same) > 1 and name not in UNITS:
            raise SweepError(f"{len(same)} columns are {name}; keep one")


def _deviations(name: str, column: MeasuredColumn, columns: MeasuredColumns) -> np.ndarray:
    """Return the absolute standard deviation of each value in `column`."""
    if name == "regime":
        return np.zeros(column.values.size)
    if f"{name}_sd" not in columns:
        example = "1 deg" if UNITS.get(name, "rad") == "rad" else "5%"
        raise SweepError(
            f"{name} has no uncertainty; add a column {name}_sd, "
            f'or one value for all rows, such as {name}_sd = "{example}"'
        )
    given = columns[f"{name}_sd"][0]
    deviations = given.values * np.where(given.shares, np.abs(column.values), 1)
    column.require(np.isnan(column.values) | (deviations > 0), f"{name}_sd must be above 0")
    return deviations


def as_observations(columns: MeasuredColumns) -> Measurements:
    """Return the observations in the columns, each with its row of distinct conditions."""
    _check_names(columns)
    observed = [(name, column) for name in UNITS for column in columns.get(name, [])]
    observed = [(name, column) for name, column in observed if not np.isnan(column.values).all()]
    if not observed:
        raise SweepError(
            f"nothing is observed; give values of {', '.join(UNITS)}, or a track with time and "
            'theta. A key may name the heading, as in mean_inclination = "angle"'
        )
    present = ~np.isnan([column.values for _, column in observed])
    if present.sum() > MAX_OBSERVATIONS:
        raise SweepError(f"there are more than {MAX_OBSERVATIONS:,} observations; average repeats")
    used = present.any(axis=0)

    conditions = {name: columns[name][0] for name in CONDITIONS if name in columns}
    for name, column in conditions.items():
        column.require(~used | ~np.isnan(column.values), f"{name} is missing; fill it in")
        allowed = PARAMETERS[name].allows(column.values)
        column.require(~used | allowed, f"{name} must be {PARAMETERS[name].allowed}")
    # The column of zeros makes a table without conditions into one distinct row.
    table = np.array([np.zeros(used.size), *(column.values for column in conditions.values())]).T
    distinct, distinct_row = np.unique(table[used], axis=0, return_inverse=True)
    if len(distinct) > MAX_CONDITIONS:
        raise SweepError(f"there are more than {MAX_CONDITIONS:,} conditions; bin them")
    rows = np.zeros(used.size)
    rows[used] = distinct_row.ravel()

    observations: dict[str, list[list[float]]] = {}
    for (name, column), has_value in zip(observed, present, strict=True):
        if UNITS[name] == "rad":
            remedy = "check it" if column.has_unit else _add_degrees(name)
            column.require(
                ~(abs(column.values) > np.pi / 2), f"{name} is beyond 90 degrees; {remedy}"
            )
        triples = np.column_stack([rows, column.values, _deviations(name, column, columns)])
        observations.setdefault(name, []).extend(triples[has_value].tolist())
    # Sorted, so that a store accepts the same table with its rows in another order.
    return Measurements(
        dict(zip(conditions, distinct.T[1:].tolist(), strict=True)),
        {name: sorted(triples) for name, triples in observations.items()},
    )


def _add_degrees(name: str) -> str:
    return f'without a unit an angle is in rad, so for degrees set {name}_unit = "deg"'


def as_track(columns: MeasuredColumns, start: float, *, trim: bool) -> Measurements:
    """Return the frames that have an angle, with their times counted from `start`.

    `start` is the time on the track's clock at which the run begins. `trim` says that the user has
    chosen it, so that earlier frames are dropped and not refused.
    """
    if "time" not in columns:
        raise SweepError(
            "theta is a tracked inclination, and needs the time of each frame; add a column time, "
            "or name its heading with the key time. For a mean angle, use mean_inclination"
        )
    _check_names(columns)
    time, theta = columns["time"][0], columns["theta"][0]
    if any(np.any(column.shares) for column in columns.get("theta_sd", [])):
        raise SweepError(
            "an angle has no natural zero, so % cannot be used; "
            'give an angle, as in theta_sd = "1 deg"'
        )
    tracked = ~np.isnan(theta.values)
    time.require(~tracked | ~np.isnan(time.values), "time is missing; fill it in")
    deviations = _deviations("theta", theta, columns)
    used = tracked & (time.values >= start) if trim else tracked
    times, angles = time.values[used] - start, theta.values[used]
    if not MIN_FRAMES <= times.size <= MAX_FRAMES or times.min() == times.max():
        raise SweepError(
            f"{times.size:,} frames{' from start on' if trim else ''} have an angle; "
            f"give {MIN_FRAMES} to {MAX_FRAMES:,} frames, at different times"
        )
    if not theta.has_unit and _look_like_degrees(angles[times.argsort(kind="stable")]):
        raise SweepError(
            f"theta reaches {abs(angles).max():.4g}, which looks like degrees; "
            f"{_add_degrees('theta')}. If it is in radians, state that unit in the same way"
        )
    first = float(time.values[used].min())
    remedy = f"give the time at which the run begins, as in start = {first!r}"
    if times.min() < 0:
        raise SweepError(
            f"the first frame comes before the run, which begins at {start:g}; {remedy}"
        )
    if not trim and times.min() > _LATE_START * np.ptp(times):
        warn(
            f"the track begins at the time {first:g}, but the run at {start:g}, which is where "
            f"theta0 and phi0 apply; if that is not meant, {remedy}"
        )
    return Measurements({}, {}, InclinationTrack.of(times, angles, deviations[used]))


def _look_like_degrees(angles: np.ndarray) -> bool:
    """Tell angles in degrees from angles in radians, which may be wrapped or not.

    Wrapped radians stay within one turn. Unwrapped ones start within a turn, and change by well
    under a radian from frame to frame, since an inclination is only defined up to half a turn.
    """
    beyond = abs(angles) > 2 * np.pi + 0.5  # with room for noise that was added after wrapping
    return bool(beyond[0] or (beyond.any() and np.median(abs(np.diff(angles))) > 1))
