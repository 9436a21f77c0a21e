"""Check the columns of `[measurements]`, and make tables of observations of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweeps.errors import SweepError, warn
from sweeps.measures.misfit import UNITS
from sweeps.plan.measurements import Measurements
from sweeps.plan.parameters import PARAMETERS
from sweeps.variables import Arrays

MAX_OBSERVATIONS = 10_000  # they are kept in the store's attributes
MAX_CONDITIONS = 1000  # each is one run of every grid cell

LABELS = ("specimen", "track")
CONDITIONS = [name for name, parameter in PARAMETERS.items() if parameter.is_run_field]
DEVIATIONS = [f"{name}_sd" for name in (*UNITS, "theta") if name != "regime"]


@dataclass(frozen=True)
class MeasuredColumn:
    """The values of a column in SI, with NaN where nothing was measured."""

    values: np.ndarray
    place: Callable[[int], str]  # says where a row stands, as in "line 5"
    shares: np.ndarray | bool = False  # marks standard deviations that are relative to the value
    has_unit: bool = True  # whether the user stated one
    labels: Sequence[str] = ()  # in a column of names, each value is an index into these

    def label(self, row: int) -> str:
        """Return the name that a column of names has in a row."""
        return self.labels[int(self.values[row])]

    def require(self, holds: np.ndarray, problem: str) -> None:
        """Refuse the first row for which `holds` is false."""
        if not holds.all():
            raise SweepError(f"{self.place(int(holds.argmin()))}: {problem}")


MeasuredColumns = dict[str, list[MeasuredColumn]]  # an observation may have several columns


def labelled(columns: MeasuredColumns, measured: list[np.ndarray]) -> np.ndarray:
    """Mark the rows that have a measured value. Warn of those that lack a name, and drop them."""
    used = np.asarray(~np.isnan(measured).all(axis=0))
    for name in filter(columns.__contains__, LABELS):
        if (lacking := used & np.isnan(columns[name][0].values)).any():
            warn(
                f"measurements: rows without a {name} are left out, {lacking.sum()} in all; "
                f"the first is {columns[name][0].place(int(lacking.argmax()))}"
            )
            used = used & ~lacking
    return used


def groups(keys: list[np.ndarray], used: np.ndarray) -> list[np.ndarray]:
    """Return the `used` rows that agree in all `keys`, for each combination that occurs."""
    rows = np.flatnonzero(used)
    table = np.array([np.zeros(used.size), *keys])[:, rows]
    order = np.lexsort(table[::-1])
    starts = np.flatnonzero(np.diff(table[:, order]).any(axis=0)) + 1
    return np.split(rows[order], starts) if rows.size else []


def checked_conditions(columns: MeasuredColumns, used: np.ndarray) -> Arrays:
    """Return the columns that are parameters, each of which must be valid in the `used` rows."""
    conditions = {name: columns[name][0] for name in CONDITIONS if name in columns}
    for name, column in conditions.items():
        column.require(~used | ~np.isnan(column.values), f"{name} is missing; fill it in")
        allowed = PARAMETERS[name].allows(column.values)
        column.require(~used | allowed, f"{name} must be {PARAMETERS[name].allowed}")
    return {name: column.values for name, column in conditions.items()}


def deviations_of(name: str, column: MeasuredColumn, columns: MeasuredColumns) -> np.ndarray:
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
    return np.where(np.isnan(column.values), np.nan, deviations)


def read_tables(columns: MeasuredColumns) -> dict[str, list[Arrays]]:
    """Return the observations of each specimen, with one part for each observed column."""
    observed = [(name, column) for name in UNITS for column in columns.get(name, [])]
    observed = [(name, column) for name, column in observed if not np.isnan(column.values).all()]
    if not observed:
        raise SweepError(
            f"nothing is observed; give values of {', '.join(UNITS)}, or a track with time and "
            'theta. A key may name the heading, as in mean_inclination = "angle"'
        )
    used = labelled(columns, [column.values for _, column in observed])
    conditions = checked_conditions(columns, used)
    specimen = columns.get("specimen", [])
    found: dict[str, list[Arrays]] = {}
    for name, column in observed:
        if UNITS[name] == "rad":
            remedy = "check it" if column.has_unit else add_degrees(name)
            column.require(
                ~(abs(column.values) > np.pi / 2), f"{name} is beyond 90 degrees; {remedy}"
            )
        part = conditions | {name: column.values}
        part[f"{name}_sd"] = deviations_of(name, column, columns)
        for rows in groups([each.values for each in specimen], used & ~np.isnan(column.values)):
            label = specimen[0].label(rows[0]) if specimen else ""
            found.setdefault(label, []).append({key: part[key][rows] for key in part})
    if not found:
        raise SweepError("no observation names its specimen; fill in that column, or remove it")
    return found


def join_tables(specimens: dict[str, list[Arrays]]) -> dict[str, Arrays]:
    """Return the columns of each specimen, with one observation in each row."""
    names = dict.fromkeys(key for parts in specimens.values() for part in parts for key in part)
    joined = {}
    for specimen, parts in specimens.items():
        gaps = [np.full(max(map(len, part.values())), np.nan) for part in parts]
        table = np.hstack(
            [[part.get(key, gap) for key in names] for part, gap in zip(parts, gaps, strict=True)]
        )
        if table.shape[1] > MAX_OBSERVATIONS:
            raise SweepError(
                f"there are more than {MAX_OBSERVATIONS:,} observations; average repeats"
            )
        # Sorted, so that a store accepts the same table with its rows in another order.
        joined[specimen] = dict(zip(names, table[:, np.lexsort(table)], strict=True))
        if Measurements.of_one(joined[specimen]).runs > MAX_CONDITIONS:
            raise SweepError(f"there are more than {MAX_CONDITIONS:,} conditions; bin them")
    return joined


def add_degrees(name: str) -> str:
    """Return the advice for angles that have no unit, and seem to be in degrees."""
    return f'without a unit an angle is in rad, so for degrees set {name}_unit = "deg"'
