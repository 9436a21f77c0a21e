"""A column of measurements that is given as a list, an array or a column of a DataFrame.

It offers the same members as `measured.FileColumn`, so that lists and files follow the same rules.
Unlike the fields of a file, its entries may have units of their own, as in ["30 deg", "31 deg"].
"""

import datetime
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweeps.formulas.expression import scaled
from sweeps.formulas.quantity import is_bare, to_si, written_unit
from sweeps.formulas.units import PERCENT
from sweeps.tables.columns import ColumnUnit, StatedUnits
from sweeps.tables.measured import is_missing
from sweeps.tables.sheets import within

# At their full resolution, NumPy's durations and dates would turn into counts of nanoseconds.
_COARSER_TYPES = {"m": "timedelta64[us]", "M": "datetime64[us]"}


@dataclass(frozen=True)
class ListColumn:
    """The values `given` under a heading. `units` holds the unit in that heading, if it has one."""

    heading: str
    units: StatedUnits
    given: Any

    def place(self, row: int) -> str:
        """Say where the entry at an index stands, for a message."""
        return f"row {row + 1}"

    @cached_property
    def entries(self) -> list[Any]:
        """The values as Python objects."""
        if not hasattr(self.given, "ndim"):
            return list(self.given)
        array = np.asanyarray(self.given)
        return list(array.astype(_COARSER_TYPES.get(array.dtype.kind, array.dtype)).tolist())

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
                with within(self.place(row) if len(self.entries) > 1 else ""):
                    value = to_si(entry, "1" if is_share else unit.si_unit)
                values.append(scaled(value, factor) if is_bare(entry) else value)
        return np.array(values, dtype=float)
