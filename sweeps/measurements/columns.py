"""Convert the columns of `[measurements]` to SI, whether they are lists or stand in a file.

A column of values without a unit is in SI. A column of standard deviations without a unit has the
unit of its values, and one in % is a share of each value. A regime becomes its code,
and the name of a specimen or track its place among the sorted names.
"""

import datetime
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from capsule import Regime
from sweeps.errors import SweepError, about, unknown
from sweeps.formulas.expression import scaled
from sweeps.formulas.quantity import is_bare, to_si, warn_of_mixed_units, written_unit
from sweeps.formulas.units import PERCENT, si_factor
from sweeps.measurements.observations import DEVIATIONS, LABELS, MeasuredColumn, MeasuredColumns
from sweeps.tables.clocks import ClockReader
from sweeps.tables.columns import ColumnUnit, NumberFormat, StatedUnits, decimal_mark, invalid_field
from sweeps.tables.rows import Row

# At their full resolution, NumPy's durations and dates would turn into counts of nanoseconds.
_COARSER_TYPES = {"m": "timedelta64[us]", "M": "datetime64[us]"}


_NOT_MEASURED = re.compile(r"(?i)|[-–—]+|nan|nat|n/?a|n\.a\.|#n/a|<na>|null|none")
_REGIMES = {regime.name.lower(): regime.value for regime in Regime}
_REGIMES["tank treading"] = Regime.SWINGING.value


def is_missing(entry: object) -> bool:
    """Tell whether an entry says that nothing was measured: empty, a dash, None or any NaN."""
    return _NOT_MEASURED.fullmatch(str(entry).strip()) is not None


def natural_order(name: str) -> tuple[list[str], str]:
    """Return a key that sorts "cell 2" before "cell 10"."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)], name


def as_labels(entries: list[Any]) -> tuple[np.ndarray, list[str]]:
    """Return the index of each entry among the different names, or NaN, and those names."""
    texts = list(map(str, entries))
    # pandas turns whole numbers into floats as soon as one is missing.
    names = {text: re.sub(r"^(-?\d+)\.0$", r"\1", text.strip()) for text in set(texts)}
    labels = sorted({name for name in names.values() if not is_missing(name)}, key=natural_order)
    index = {name: number for number, name in enumerate(labels)}
    return np.array([index.get(names[text], math.nan) for text in texts], dtype=float), labels


@dataclass(frozen=True)
class WrittenColumn:
    """The values `given` under a heading, as in ["30 deg", "31 deg"], and the `units` it states."""

    heading: str
    units: StatedUnits
    given: Any

    @cached_property
    def entries(self) -> list[Any]:
        """The values as Python objects."""
        if not hasattr(self.given, "ndim"):
            return list(self.given)
        array = np.asanyarray(self.given)
        return list(array.astype(_COARSER_TYPES.get(array.dtype.kind, array.dtype)).tolist())

    def place(self, row: int) -> str:
        """Say where the entry at an index stands, for a message."""
        return f"row {row + 1}"

    @cached_property
    def own_units(self) -> list[str]:
        """The unit that each entry is written with, or "" if it has none."""
        return [written_unit(entry) if isinstance(entry, str) else "" for entry in self.entries]

    def numbers(self, unit: ColumnUnit) -> np.ndarray:
        """Return the column in SI. An entry without a unit of its own has that of the column."""
        factor = unit.factor(self.units)
        is_si = factor == 1
        values = []
        for row, entry in enumerate(self.entries):
            if isinstance(entry, float) and math.isfinite(entry):  # the common case, kept fast
                values.append(entry if is_si else scaled(float(entry), factor))
            elif is_missing(entry):
                values.append(math.nan)
            elif isinstance(entry, datetime.timedelta):
                values.append(to_si(f"{entry.total_seconds()} s", unit.si_unit))
            else:
                is_share = self.own_units[row] in PERCENT and unit.key.endswith("_sd")
                with about(self.place(row) if len(self.entries) > 1 else ""):
                    value = to_si(entry, "1" if is_share else unit.si_unit)
                values.append(scaled(value, factor) if is_bare(entry) else value)
        if not (self.units or unit.given):
            warn_of_mixed_units(unit.key, self.given, unit.si_unit)
        return np.array(values, dtype=float)


@dataclass(frozen=True)
class FileColumn(WrittenColumn):
    """One column of a file, whose entries are the fields at `index` of its `rows`."""

    index: int
    rows: list[Row]
    separator: str
    decimal: str | None

    def place(self, row: int) -> str:
        """Say where the entry at an index stands, for a message."""
        return f"line {self.rows[row].line}"

    @cached_property
    def own_units(self) -> list[str]:
        """The unit of each field, which in a file is always left to the heading."""
        return [""] * len(self.rows)

    def numbers(self, unit: ColumnUnit) -> np.ndarray:
        """Return the column in SI, with NaN where nothing was measured."""
        mark = self.decimal
        if unit.si_unit == "rad" and not mark:  # Not every angle of a column is in the thousands.
            seen = [entry for entry in self.entries if entry[-1:].isdigit()]
            marks = [each for each in ".," if all(each in entry for entry in seen)]
            mark = marks[0] if len(marks) == 1 else None
        mark = mark or decimal_mark(self.rows, [self.index], self.separator)
        values = None
        if unit.key == "time":
            values = unit.clock_times(self.rows, self.index, self.units, ClockReader())
        if values is None:
            factor = unit.factor(self.units)
            values = NumberFormat(mark, bool(self.decimal)).column(self.rows, self.index, factor)
        for row in (self.rows[index] for index in np.flatnonzero(np.isnan(values))):
            if not is_missing(row.field(self.index)):
                raise invalid_field(row, self.index, mark)
        return values


def written_units(columns: list[WrittenColumn], unit: ColumnUnit) -> list[str]:
    """Return the different units in which the values of one name are written."""
    stated = [each for column in columns for each in (*column.units.values(), *column.own_units)]
    return [unit.given] if unit.given else list(dict.fromkeys(filter(None, stated)))


def in_si(
    columns: Mapping[str, list[WrittenColumn]], units: Mapping[str, ColumnUnit]
) -> MeasuredColumns:
    """Return the columns of each name in SI. `units` has an entry for each of the names."""
    written = {k: written_units(same, units[k]) for k, same in columns.items() if k not in LABELS}

    def convert(name: str, column: WrittenColumn) -> MeasuredColumn:
        with about(f"column {column.heading[:60]!r}"):
            if name in LABELS:
                numbers, labels = as_labels(column.entries)
                return MeasuredColumn(numbers, column.place, labels=labels)
            if name == "regime":
                codes = [_regime(entry, column.place(i)) for i, entry in enumerate(column.entries)]
                return MeasuredColumn(np.array(codes, dtype=float), column.place)
            if name in DEVIATIONS:
                return _deviations(column, units[name], written.get(name.removesuffix("_sd"), []))
            values = column.numbers(units[name])
            return MeasuredColumn(values, column.place, has_unit=bool(written[name]))

    return {name: [convert(name, column) for column in same] for name, same in columns.items()}


def _deviations(column: WrittenColumn, unit: ColumnUnit, of_values: list[str]) -> MeasuredColumn:
    """Convert a column of standard deviations, whose values have the units `of_values`."""
    result = unit.key.removesuffix("_sd")
    stated = unit.given or next(iter(column.units.values()), "")
    if stated in PERCENT:
        unit = replace(unit, si_unit="1")
    elif stated and not of_values and unit.factor(column.units) != 1:
        raise SweepError(
            f"{result} has no unit, and would be read in {unit.si_unit}; "
            f'give it one, as in {result}_unit = "{stated}"'
        )
    elif not stated and of_values and any(map(is_bare, column.entries)):
        if len({si_factor(each, unit.si_unit) for each in of_values}) > 1:
            raise SweepError(
                f"it has no unit, and {result} has several; "
                f'give it one, as in {unit.key}_unit = "{of_values[0]}"'
            )
        unit = replace(unit, given=of_values[0])
    # A tumbling rate is itself a share, so there 5% is 0.05.
    shares = [(own or stated) in PERCENT and result != "tumbling_rate" for own in column.own_units]
    return MeasuredColumn(column.numbers(unit), column.place, np.array(shares, dtype=bool))


def _regime(entry: Any, place: str) -> float:
    """Return the code of a regime that is given by name or by code, or NaN if it is missing."""
    if is_missing(entry):
        return math.nan
    text = str(entry).lower().replace("-", " ").replace("_", " ").removesuffix(".0")
    codes = _REGIMES | {str(code): code for code in _REGIMES.values()}
    if text not in codes:
        raise SweepError(f"{place}: {unknown('regime', entry, _REGIMES)}")
    return codes[text]
