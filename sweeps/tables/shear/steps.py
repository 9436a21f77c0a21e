"""Divide a rheometer's file into the steps of its test, and check the points of each.

For each table of the file, `find_steps` finds the columns of time and shear rate, reads the times,
and splits the rows wherever a new step begins. A problem is recorded in its step, and the shear
rates are read only when the step's `points` are asked for. So a faulty step does no harm unless it
is chosen.
"""

import json
import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from sweeps.errors import SweepError, about
from sweeps.tables.blocks import (
    STEP_WORD,
    TableBlock,
    find_blocks,
    left_out,
    resembles_number,
    step_title,
    without_totals,
)
from sweeps.tables.clocks import ClockReader
from sweeps.tables.columns import NumberFormat, decimal_mark, invalid_field, stated_units
from sweeps.tables.headings import fold, is_time_within_step, split_heading
from sweeps.tables.rows import Row, is_reading, is_value, misaligned
from sweeps.tables.shear.shear_columns import ShearColumn, oscillation_frequencies
from sweeps.tables.sheets import Worksheet

# A rheometer needs at least half a period to measure an amplitude. Rows that are closer than this
# many periods therefore sample the oscillation itself.
_RESOLVED_PERIODS = 0.25
_TIME_JUMP = 1.5  # a total of three times or more exceeds the last of them by this factor
_SUM_TOLERANCE = 1e-3  # relative; a printed total has four digits or more

_OSCILLATION = (
    "an oscillatory step, for which a rheometer lists at most the amplitude of the shear rate; "
    "describe an oscillation by shear_amplitude and frequency in [parameters]"
)

MAX_STEPS = 2000
# Two columns of time are one clock if their difference varies by less than this share of their
# span. That allows for rounding to the four digits that instruments print at the least.
_SAME_CLOCK = 1e-3
_COLUMN_OF_TITLES = re.compile(rf"{STEP_WORD.pattern}(?: (?:name|no|nr|number|n °))?")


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
    columns: tuple[int, int] = (0, 0)  # the indices of the time and of the shear rate
    numbers: NumberFormat = field(default_factory=NumberFormat)
    warnings: tuple[str, ...] = ()  # about the whole of its table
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
        return any(is_time_within_step(r.field(self.columns[0])) for r in self.block.heading[:1])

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
            warnings = [*self.warnings, *self._check_alignment(rows)]
            times, rates = self.times[measured], self.numbers.column(rows, rate, factor)
            warnings += self._check_oscillation(times, self.frequencies[measured])
            for values, column in ((times, time), (rates, rate)):
                if (invalid := np.isnan(values)).any():
                    raise invalid_field(rows[invalid.argmax()], column, self.numbers.mark)
            count, about_last = self._check_last_row(rows, times, rates)
        empty = [row.line for row in compress(self.rows, ~measured)]
        warnings += about_last + left_out("with neither a time nor a shear rate", empty)
        return StepPoints(times[:count], rates[:count], warnings)

    def _holds_no_point(self, row: Row) -> bool:
        """Tell a row such as "invalid point" from a damaged one, which has part of a point."""
        if len(row.fields) <= max(self.columns):  # its separators may be the wrong ones
            return not any(map(resembles_number, row.fields))
        return not any(resembles_number(row.fields[index]) for index in self.columns)

    def _check_oscillation(self, times: np.ndarray, frequencies: np.ndarray) -> list[str]:
        """Refuse rates that are amplitudes, or only warn if the user has chosen their column."""
        interval = np.diff(times).max() if times.size > 1 else np.inf
        if not frequencies.any() or interval < _RESOLVED_PERIODS / frequencies.max():
            return []
        problem = f"line {self.rows[0].line} starts {_OSCILLATION}"
        if self.options.rate.choice is None:
            raise SweepError(f"{problem}. The key rate reads a column as it stands")
        return [f"{problem}. Its rates are read as they stand, because rate names their column"]

    def _check_last_row(
        self, rows: list[Row], times: np.ndarray, rates: np.ndarray
    ) -> tuple[int, list[str]]:
        """Return how many rows are points, and a warning if the last one may be a total.

        Sums alone prove nothing, as 0 + 1 + 2 = 3. A total must also lack a number that all the
        other rows have, such as that of the point.
        """
        *above, last = rows
        with np.errstate(all="ignore"):
            sums = np.allclose(
                [times[:-1].sum(), rates[:-1].sum()], [times[-1], rates[-1]], _SUM_TOLERANCE, 0
            )
        gaps = (i for i, text in enumerate(last.fields) if not is_reading(text))
        if (
            len(above) > 1
            and sums
            and any(all(is_reading(r.field(i)) for r in above) for i in gaps)
        ):
            return len(above), left_out("that add up the rows above", [last.line])
        label = last.field(0)
        numbered = all(row.field(0).isdigit() for row in above or self.block.body[:1])
        if numbered and label[:1].isalpha() and not is_value(label):
            raise SweepError(
                f"line {last.line} has {label[:40]!r} where the others have their number; "
                "delete the line if it is no measurement, or else number it"
            )
        doubt = f"line {last.line} is read, but adds up the rows above; if it is a total, delete it"
        is_doubtful = len(above) > 2 and sums and rates[-1] and times[-1] > _TIME_JUMP * times[-2]
        return len(rows), [doubt] if is_doubtful else []

    def _check_alignment(self, rows: list[Row]) -> list[str]:
        """Refuse rows whose fields may have moved into other columns, or warn if all are short."""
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
                return []
            remedy = "give time and rate as the numbers of their fields in [shear_table]"
            if max(self.columns) < len(widest.fields) and not model.field(0).endswith(":"):
                remedy = f"the last columns are taken to be the missing ones; to be sure, {remedy}"
                return [str(misaligned(widest, model, separator, remedy))]
        for row in rows:
            if len(row.fields) < least or any(row.fields[len(model.fields) :]):
                raise misaligned(row, model, separator, remedy)
        return []


def find_steps(sheets: list[Worksheet], options: TableOptions) -> list[ProtocolStep]:
    """Return the steps in order, numbered by their tables or, in a single table, by restarts."""
    if len(sheets) > 1:  # sheets that name neither column hold settings, charts and analyses
        sheets = [s for s in sheets if any(_names_a_column(r, options) for r in s.rows)] or sheets
    tables = [(s, block) for s in sheets for block in find_blocks(s.rows, options.is_heading)]
    if len(tables) > MAX_STEPS:
        raise SweepError(f"it has more than {MAX_STEPS:,} tables; split the file")
    single_table = sum(block.numbered for _, block in tables) == 1
    clock = ClockReader()
    steps: list[ProtocolStep] = []
    count = 0
    for sheet, block in tables:
        titles = [block.title(sheet.separator), sheet.name]
        whole = ProtocolStep(sheet, block, options, list(filter(None, titles)), block.body)
        try:
            parts = _divide(_with_times(whole, clock))
        except SweepError as error:
            parts = [replace(whole, problem=str(error))]
            # The number of a column that the message advises would not suit the other sheets.
            differ = any(s is not sheet and b.names != block.names for s, b in tables)
            if differ and re.search(r"(?:time|rate) = \d+$", str(error)):
                parts[0].problem += f" and sheet = {json.dumps(sheet.name, ensure_ascii=False)}"
        for part in parts if block.numbered else ():
            if part is parts[0] or (single_table and part.restarts):
                count += 1
            part.number = count
        steps += parts
    return steps


def _names_a_column(row: Row, options: TableOptions) -> bool:
    """Tell whether a row could be a heading that names the time or the shear rate."""
    if row.is_data or sum(map(bool, row.fields)) < 2 or any(map(is_reading, row.fields)):
        return False
    return bool(options.time.named_in(row.fields) or options.rate.named_in(row.fields))


def _with_times(whole: ProtocolStep, clock: ClockReader) -> ProtocolStep:
    """Return a whole table with its columns found, its rows gathered and its times read."""
    block, options, separator = whole.block, whole.options, whole.sheet.separator
    time_columns = options.time.locate(block, taken=options.rate.candidates(block))
    rate, *rivals = options.rate.locate(block, taken=time_columns)
    if rivals:
        raise options.rate.ambiguous(block, [rate, *rivals])
    if rate in time_columns:
        raise SweepError(f"time and rate are both column {rate + 1}; change one in [shear_table]")
    for row in block.heading[1:] if separator == " " else ():
        # Spaces alone cannot show which of the columns has no unit.
        if len(row.fields) != len(block.names) and not resembles_number(row.first):
            raise misaligned(row, block.heading[0], " ")
    rows, warnings = _data_rows(block, time_columns[0], rate)
    block = replace(block, heading=[row for row in block.heading if row.line < rows[0].line])
    others = (row for row in whole.sheet.rows if row.is_data)
    mark = options.decimal or decimal_mark(rows, [*time_columns, rate], separator, others)
    numbers = NumberFormat(mark, grouped=bool(options.decimal))

    def read(index: int, clock: ClockReader) -> np.ndarray:
        times = options.time.clock_times(rows, index, stated_units(block.heading, index), clock)
        if times is None:
            return numbers.column(rows, index, options.time.factor_in(block, index))
        return times

    time = time_columns[0]
    if len(time_columns) > 1:  # of clocks that differ only by an offset, take the earliest
        clocks = np.array([read(index, ClockReader()) for index in time_columns])
        clocks = clocks[:, np.isfinite(clocks).all(axis=0)]
        elapsed = clocks - clocks[:, :1]
        if not clocks.size or np.ptp(elapsed, axis=0).max() > _SAME_CLOCK * np.ptp(elapsed):
            raise options.time.ambiguous(block, time_columns)
        time = time_columns[clocks[:, 0].argmin()]
    return replace(
        whole,
        block=block,
        rows=rows,
        times=read(time, clock),
        frequencies=oscillation_frequencies(block, rows),
        columns=(time, rate),
        numbers=numbers,
        warnings=tuple(warnings),
    )


def _data_rows(block: TableBlock, time: int, rate: int) -> tuple[list[Row], list[str]]:
    """Return the rows of a table without its totals, and the warning about those.

    Damaged rows just above and below it are included, so that they cannot pass for remarks.
    """

    def is_damaged(row: Row) -> bool:
        is_remark = row.comment or row.first.endswith(":")
        texts = [row.first, row.field(time), row.field(rate)]
        return not is_remark and any(map(resembles_number, texts))

    def damaged(rows: list[Row]) -> list[Row]:
        return [row._replace(is_data=False) for row in rows if is_damaged(row)]

    above = block.heading[1:] if block.heading else block.metadata
    rows = [*damaged(above), *block.body, *damaged(block.footer)]
    kept, warnings = without_totals(rows, block.body[0], min(time, rate))
    while kept and not kept[-1].is_data and not is_damaged(kept[-1]):
        kept.pop()  # the title of the totals
    if not kept:
        raise SweepError(f"line {block.line}: the table holds only totals; choose another block")
    return kept, warnings


def _divide(whole: ProtocolStep) -> list[ProtocolStep]:
    """Split a table where time falls back, or where the title or the kind of row changes.

    A title stands on a line of its own, or in a column with a heading such as "Step". Rows are of
    one kind if they are all oscillatory or all not, and all have a shear rate or all lack it.
    """
    names = whole.block.names
    column = next((i for i, n in enumerate(names) if _COLUMN_OF_TITLES.fullmatch(fold(n))), None)
    if column is not None and len({r.field(column) for r in whole.rows}) == len(whole.rows) > 2:
        column = None  # it only counts the rows
    parts: list[tuple[str, bool, list[int]]] = []  # title, whether time restarts, indices of rows
    title = ""
    last_time = math.nan
    last_kind = None
    for index, (row, time) in enumerate(zip(whole.rows, whole.times.tolist(), strict=True)):
        if not row.is_data and _is_title(row):
            title = " ".join(filter(None, row.fields))
            continue
        if column is not None and row.field(column):
            title = step_title(names[column], row.field(column))
        kind = (whole.frequencies[index] > 0, bool(row.field(whole.columns[1])))
        changes = not math.isnan(time) and last_kind not in (None, kind)
        if not parts or time < last_time or title != parts[-1][0] or changes:
            # A row without a time, just before a restart, may belong to either side.
            doubtful = parts and title == parts[-1][0] and np.isnan(whole.times[index - 1])
            parts.append((title, time < last_time, [index - 1] if doubtful else []))
            if len(parts) > MAX_STEPS:
                raise SweepError(
                    f"it has more than {MAX_STEPS:,} steps; sort by time, and fill all gaps"
                )
        parts[-1][2].append(index)
        if not math.isnan(time):
            last_time = time
            last_kind = kind
    return [
        replace(
            whole,
            titles=[title, *whole.titles] if title else whole.titles,
            rows=[whole.rows[index] for index in members],
            times=whole.times[members],
            frequencies=whole.frequencies[members],
            restarts=restarts,
        )
        for title, restarts, members in parts
    ]


def _is_title(row: Row) -> bool:
    texts = list(filter(None, row.fields))
    return STEP_WORD.match(texts[0]) is not None and (len(texts) == 1 or texts[0].endswith(":"))
