"""Convert the columns of `[measurements]` to SI.

A column of values without a unit is in SI. A column of standard deviations without a unit has the
unit of its values, and one in % is a share of each value. A regime becomes its code.

`[measurements]` is the section of a sweep file that holds the experimental data for a fit. The
standard deviations of a column X are the column `X_sd`. A regime is a kind of motion, such as
tumbling.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from capsule import Regime
from sweeps.definition.observations import DEVIATIONS, MeasuredColumn, MeasuredColumns
from sweeps.definition.schema import unknown
from sweeps.definition.values import warn_of_mixed_units
from sweeps.errors import SweepError
from sweeps.formulas.quantity import is_bare
from sweeps.formulas.units import PERCENT, si_factor
from sweeps.tables.columns import ColumnUnit
from sweeps.tables.lists import ListColumn
from sweeps.tables.measured import FileColumn, is_missing
from sweeps.tables.sheets import within

WrittenColumn = FileColumn | ListColumn

_REGIMES = {regime.name.lower(): regime.value for regime in Regime}
_REGIMES["tank treading"] = Regime.SWINGING.value


def written_units(columns: list[WrittenColumn], unit: ColumnUnit) -> list[str]:
    """Return the different units in which the values of one name are written."""
    stated = [each for column in columns for each in (*column.units.values(), *column.own_units)]
    return [unit.given] if unit.given else list(dict.fromkeys(filter(None, stated)))


def in_si(
    columns: Mapping[str, list[WrittenColumn]], units: Mapping[str, ColumnUnit]
) -> MeasuredColumns:
    """Return the columns of each name in SI. `units` has an entry for each of the names."""
    written = {name: written_units(same, units[name]) for name, same in columns.items()}

    def convert(name: str, column: WrittenColumn) -> MeasuredColumn:
        with within(f"column {column.heading[:60]!r}"):
            if name == "regime":
                codes = [_regime(entry, column.place(i)) for i, entry in enumerate(column.entries)]
                return MeasuredColumn(np.array(codes, dtype=float), column.place)
            if name in DEVIATIONS:
                return _deviations(column, units[name], written.get(name.removesuffix("_sd"), []))
            values = _numbers(column, units[name])
            return MeasuredColumn(values, column.place, has_unit=bool(written[name]))

    return {name: [convert(name, column) for column in same] for name, same in columns.items()}


def _numbers(column: WrittenColumn, unit: ColumnUnit) -> np.ndarray:
    values = column.numbers(unit)
    if isinstance(column, ListColumn) and not (column.units or unit.given):
        warn_of_mixed_units(unit.key, column.given, unit.si_unit)
    return values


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
    return MeasuredColumn(_numbers(column, unit), column.place, np.array(shares, dtype=bool))


def _regime(entry: Any, place: str) -> float:
    """Return the code of a regime that is given by name or by code, or NaN if it is missing."""
    if is_missing(entry):
        return math.nan
    text = str(entry).lower().replace("-", " ").replace("_", " ").removesuffix(".0")
    codes = _REGIMES | {str(code): code for code in _REGIMES.values()}
    if text not in codes:
        raise SweepError(f"{place}: {unknown('regime', entry, _REGIMES)}")
    return codes[text]
