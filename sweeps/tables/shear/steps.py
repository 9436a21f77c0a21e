"""One step of a rheometer's test, such as a hold or a ramp, and the checks on its points.

`dividing` finds the steps of a file. A step's shear rates are read and checked only when its
`points` are asked for, so a faulty step does no harm unless it is chosen.

A step is a part of a block, which is one table of the file. The sweep file's section
`[shear_table]` holds the user's options for reading it.
"""

import reprlib
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from sweeps.errors import SweepError, about
from sweeps.tables.blocks import TableBlock, resembles_number
from sweeps.tables.columns import stated_units
from sweeps.tables.headings import fold, is_time_within_step, split_heading
from sweeps.tables.numerals import NumberFormat, invalid_field
from sweeps.tables.rows import Row, is_reading, is_value, misaligned
from sweeps.tables.shear.shear_columns import ShearColumn
from sweeps.tables.sheets import Worksheet
from sweeps.tables.totals import is_sum_of

# A rheometer needs at least half a period to measure an amplitude. Rows that are closer than this
# many periods therefore sample the oscillation itself.
_RESOLVED_PERIODS = 0.25

_OSCILLATION = (
    "an oscillatory step, for which a rheometer lists at most the amplitude of the shear rate; "
    "describe an oscillation by shear_amplitude and frequency in [parameters]"
)


@dataclass(frozen=True)
class TableOptions:
    """What the sweep file says about the columns and the decimal mark of a shear table."""

    time: ShearColumn
    rate: ShearColumn
    decimal: str | None

    def is_heading(self, row: Row) -> bool:
        """Tell whether `row` names the columns, leaving aside one that is given by number."""
        both = [self.time, self.rate]
        named = [column for column in both if not isinstance(column.choice, int)] or both
        return all(column.named_in(row.fields) for column in named)


class StepPoints(NamedTuple):
    """The times and shear rates of a step in SI, with what the user should be warned of."""

    times: np.ndarray
    rates: np.ndarray
    warnings: list[str]


class ColumnIndices(NamedTuple):
    """Which columns of a table hold the time and the shear rate, counted from 0."""

    time: int = 0
    rate: int = 0


@dataclass(eq=False)
class ProtocolStep:
    """One step of a rheometer's test. `times` and `frequencies` have a value for each row."""

    sheet: Worksheet
    block: TableBlock
    options: TableOptions
    titles: list[str]  # the most particular one first
    rows: list[Row]
    number: int | None = None  # by which `block` in the sweep file chooses it
    times: np.ndarray = field(default_factory=lambda: np.empty(0))  # NaN where there is none
    frequencies: np.ndarray = field(default_factory=lambda: np.empty(0))  # 0 unless oscillatory
    columns: ColumnIndices = field(default_factory=ColumnIndices)
    numbers: NumberFormat = field(default_factory=NumberFormat)
    restarts: bool = False  # whether time falls back at its first row, within its table
    problem: str = ""  # why it cannot be read

    @property
    def opens_table(self) -> bool:
        """Whether it is the first step below its heading."""
        return self.rows[0].line <= self.block.body[0].line

    @property
    def place(self) -> str:
        """Where it starts, as in "line 5" or "sheet 'Data', line 5"."""
        line = f"line {self.block.line if self.opens_table else self.rows[0].line}"
        return f"sheet {self.sheet.name!r}, {line}" if self.sheet.name else line

    @property
    def column_names(self) -> list[str]:
        """The headings of its two columns, without units."""
        rows = self.block.heading[:1]
        return [fold(split_heading(row.field(i))[0]) for row in rows for i in self.columns]

    @property
    def has_own_clock(self) -> bool:
        """Whether its heading says that time starts again with each step."""
        return any(is_time_within_step(r.field(self.columns.time)) for r in self.block.heading[:1])

    @cached_property
    def points(self) -> StepPoints:
        """Its times and shear rates. Asking for them raises whatever is wrong with the step."""
        with about(self.sheet.name and f"sheet {self.sheet.name!r}"):
            if self.problem:
                raise SweepError(self.problem)
            time, rate = self.columns
            factor = self.options.rate.factor_in(self.block, rate)
            measured = np.array([not self._holds_no_point(row) for row in self.rows])
            rows = list(compress(self.rows, measured))
            if not rows:
                raise SweepError(f"line {self.rows[0].line}: the step has no valid point")
            if self.frequencies.any() and not any(row.field(rate) for row in rows):
                raise SweepError(f"line {rows[0].line} starts {_OSCILLATION}")
            for row in rows:
                if not row.is_data:
                    column = rate if is_reading(row.field(time)) else time
                    raise invalid_field(row, column, self.numbers.mark)
            self._check_alignment(rows)
            times, rates = self.times[measured], self.numbers.column(rows, rate, factor)
            warnings = self._check_oscillation(times, rates, self.frequencies[measured])
            for values, column in ((times, time), (rates, rate)):
                if (invalid := np.isnan(values)).any():
                    raise invalid_field(rows[invalid.argmax()], column, self.numbers.mark)
            count = self._count_without_totals(rows, times, rates)
        if not measured.all():
            warnings.append(
                f"lines with neither a time nor a shear rate are left out: "
                f"{reprlib.repr([row.line for row in compress(self.rows, ~measured)])[1:-1]}"
            )
        return StepPoints(times[:count], rates[:count], warnings)

    def _holds_no_point(self, row: Row) -> bool:
        """Tell a row such as "invalid point" from a damaged one, which has part of a point."""
        if len(row.fields) <= max(self.columns):  # its separators may be the wrong ones
            return not any(map(resembles_number, row.fields))
        return not any(resembles_number(row.fields[index]) for index in self.columns)

    def _check_oscillation(
        self, times: np.ndarray, rates: np.ndarray, frequencies: np.ndarray
    ) -> list[str]:
        """Refuse rates that are amplitudes, or only warn if the user has chosen their column."""
        if not frequencies.any() or rates.min() < 0:
            return []
        if times.size > 1 and np.diff(times).max() < _RESOLVED_PERIODS / frequencies.max():
            return []
        problem = f"line {self.rows[0].line} starts {_OSCILLATION}"
        if self.options.rate.choice is not None:
            return [f"{problem}. Its rates are read as they stand, because rate names their column"]
        raise SweepError(
            f"{problem}. If the column does hold the shear rate at each time, "
            f"set rate = {self.columns.rate + 1} in [shear_table]"
        )

    def _count_without_totals(self, rows: list[Row], times: np.ndarray, rates: np.ndarray) -> int:
        """Return the number of rows, less a last row of totals whose label is not a known word."""
        *above, last = rows
        if is_sum_of(last, above, times, rates):
            return len(above)
        label = last.field(0)
        numbered = all(row.field(0).isdigit() for row in above or self.block.body[:1])
        if numbered and label[:1].isalpha() and not is_value(label):
            raise SweepError(
                f"line {last.line} has {label[:40]!r} where the others have their number; "
                "delete the line if it is no measurement, or else number it"
            )
        return len(rows)

    def _check_alignment(self, rows: list[Row]) -> None:
        """Refuse rows whose fields may have moved into other columns."""
        heading, separator = self.block.heading, self.sheet.separator
        model = (heading or rows)[0]
        widest = max(rows, key=lambda row: len(row.fields))
        unfilled = range(len(widest.fields), model.width)
        # Remarks at the end of a row may be left out. But if a column with a unit is missing, or
        # only spaces separate the fields, the names cannot say which column is which.
        unclear = unfilled and (
            separator == " "
            or model.field(0).endswith(":")
            or any(stated_units(heading, index) for index in unfilled)
        )
        remedy, least = None, model.width
        if not unclear:
            filled = (count for count, text in enumerate(widest.fields, 1) if is_reading(text))
            least = min(max(filled), model.width)
        elif len({len(row.fields) for row in rows}) == 1:
            if all(isinstance(c.choice, int) for c in (self.options.time, self.options.rate)):
                return
            remedy = "give both columns by number in [shear_table], such as time = 1 and rate = 2"
        for row in rows:
            if len(row.fields) < least or any(row.fields[len(model.fields) :]):
                raise misaligned(row, model, separator, remedy)
