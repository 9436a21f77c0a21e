"""The steps of a test: the stretches of a file that have one heading, one name and one clock."""

import math
import re
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from sweeps.errors import SweepError
from sweeps.reading.blocks import STEP_WORD, Block, find_blocks, resembles_number, step_title
from sweeps.reading.clocks import CLOCK, Clock
from sweeps.reading.columns import Column
from sweeps.reading.labels import fold, is_step_clock, split_label
from sweeps.reading.numerals import Numerals, decimal_mark, invalid_cell
from sweeps.reading.rows import Row, is_reading, is_value, slipped
from sweeps.reading.sheets import Sheet, within
from sweeps.reading.totals import is_sum_of, is_summary

MAX_STEPS = 2000

_LABEL_COLUMN = re.compile(rf"{STEP_WORD.pattern}(?: (?:name|no|nr|number))?")


@dataclass(frozen=True)
class Request:
    """What the sweep file says about the table."""

    time: Column
    rate: Column
    decimal: str | None

    def is_header(self, row: Row) -> bool:
        both = [self.time, self.rate]
        named = [column for column in both if not isinstance(column.choice, int)] or both
        return all(column.named_in(row) for column in named)


@dataclass(eq=False)
class Step:
    """Faults are kept until the step is read, so that they do not block the other steps."""

    sheet: Sheet
    block: Block
    request: Request
    titles: list[str]  # the most particular one first
    rows: list[Row]
    number: int | None = None
    times: np.ndarray = field(default_factory=lambda: np.empty(0))  # NaN where there is none
    columns: tuple[int, int] = (0, 0)
    numerals: Numerals = field(default_factory=lambda: Numerals(".", False))
    restarts: bool = False  # whether time falls back at its first row, within its block
    fault: str = ""

    @property
    def line(self) -> int:
        return (
            self.block.line if self.rows[0].line <= self.block.body[0].line else self.rows[0].line
        )

    @property
    def place(self) -> str:
        return f"sheet {self.sheet.name!r}" if self.sheet.name else ""

    @property
    def names(self) -> list[str]:
        """The headings of its two columns, without units."""
        rows = self.block.heading[:1]
        return [fold(split_label(row.cell(index))[0]) for row in rows for index in self.columns]

    @property
    def has_own_clock(self) -> bool:
        return any(is_step_clock(row.cell(self.columns[0])) for row in self.block.heading[:1])

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """Return its times and shear rates in SI, or refuse."""
        with within(self.place):
            if self.fault:
                raise SweepError(self.fault)
            (time, rate), mark = self.columns, self.numerals.mark
            factor = self.request.rate.factor(self.block, rate)
            for row in self.rows:
                if not row.is_data:
                    raise invalid_cell(row, rate if is_reading(row.cell(time)) else time, mark)
            _check_alignment(self)
            rates = self.numerals.column(self.rows, rate, factor)
            for values, column in ((self.times, time), (rates, rate)):
                if (bad := np.isnan(values)).any():
                    raise invalid_cell(self.rows[bad.argmax()], column, mark)
            size = self._measurements(rates)
        return self.times[:size], rates[:size]

    def _measurements(self, rates: np.ndarray) -> int:
        """Return the number of rows, less a last one of totals in words that are not known."""
        *above, last = self.rows
        if is_sum_of(last, above, self.times, rates):
            return len(above)
        label, others = last.cell(0), above or self.block.body[:1]
        counted = all(row.cell(0).isdigit() for row in others)
        if counted and label[:1].isalpha() and not is_value(label):
            raise SweepError(
                f"line {last.line} has {label[:40]!r} where the others have their number; "
                "delete the line if it is no measurement, or else number it"
            )
        return len(self.rows)


def find_steps(sheets: list[Sheet], request: Request) -> list[Step]:
    """Return the steps in order, numbered by their tables or, in a single table, by restarts."""
    if len(sheets) > 1:  # the others hold settings, charts and analyses
        named = [s for s in sheets if any(_names_a_column(row, request) for row in s.rows)]
        sheets = named or sheets
    tables = [(s, block) for s in sheets for block in find_blocks(s.rows, request.is_header)]
    if len(tables) > MAX_STEPS:
        raise SweepError(f"it has more than {MAX_STEPS:,} tables; split the file")
    single = sum(block.numbered for _, block in tables) == 1
    clock, steps, count = Clock(), [], 0
    for sheet, block in tables:
        titles = [block.title(sheet.separator), sheet.name]
        whole = Step(sheet, block, request, list(filter(None, titles)), block.body)
        try:
            parts = _divide(_timed(whole, clock))
        except SweepError as error:
            parts = [replace(whole, fault=str(error))]
        for part in parts if block.numbered else ():
            count += part is parts[0] or (single and part.restarts)
            part.number = count
        steps += parts
    return steps


def _names_a_column(row: Row, request: Request) -> bool:
    if row.is_data or sum(map(bool, row.cells)) < 2 or any(map(is_reading, row.cells)):
        return False
    return bool(request.time.named_in(row) or request.rate.named_in(row))


def _timed(step: Step, clock: Clock) -> Step:
    """Return a whole block with its columns found, its rows gathered and its times read."""
    block, request = step.block, step.request
    time, rate = request.time.locate(block), request.rate.locate(block)
    if time == rate:
        raise SweepError(f"time and rate are both column {time + 1}; change one in [shear_table]")
    for row in block.heading[1:] if step.sheet.separator == " " else ():
        # Only spaces cannot show where a column without a unit is.
        if len(row.cells) != len(block.heading[0].cells) and not resembles_number(row.first):
            raise slipped(row, block.heading[0], " ")
    rows = _data_rows(block, time, rate)
    block = replace(block, heading=[row for row in block.heading if row.line < rows[0].line])
    others = (row for row in step.sheet.rows if row.is_data)
    mark = request.decimal or decimal_mark(rows, [time, rate], step.sheet.separator, others)
    numerals = Numerals(mark, grouped=bool(request.decimal))
    if any(CLOCK.fullmatch(row.cell(time)) for row in rows[:1] + rows[-1:]):
        written = [unit for _, unit in request.time.written_units(block, time)]
        unit = request.time.unit or "".join(written[-1:])
        with within(f"line {rows[0].line}"):
            times = np.array([clock.seconds(row.cell(time), unit) for row in rows])
    else:
        times = numerals.column(rows, time, request.time.factor(block, time))
    return replace(
        step, block=block, rows=rows, times=times, columns=(time, rate), numerals=numerals
    )


def _data_rows(block: Block, time: int, rate: int) -> list[Row]:
    """Return the body without totals, and with damaged rows that would pass for remarks."""

    def damaged(row: Row) -> bool:
        remark = row.comment or row.first.endswith(":")
        return not remark and any(map(resembles_number, [row.first, *map(row.cell, (time, rate))]))

    above = block.heading[1:] if block.heading else block.metadata
    outside = ([r._replace(is_data=False) for r in t if damaged(r)] for t in (above, block.footer))
    rows = chain(next(outside), block.body, next(outside))
    kept = [row for row in rows if not is_summary(row, block.body[0], min(time, rate))]
    while kept and not kept[-1].is_data and not damaged(kept[-1]):
        kept.pop()  # the title of the totals
    if not kept:
        raise SweepError(f"line {block.line}: the table holds only totals; choose another block")
    return kept


def _divide(whole: Step) -> list[Step]:
    """Split a block where time falls back, a title stands, or the column of step names changes."""
    names = whole.block.heading[0].cells if whole.block.heading else []
    column = next((i for i, name in enumerate(names) if _LABEL_COLUMN.fullmatch(fold(name))), None)
    if column is not None and len({row.cell(column) for row in whole.rows}) == len(whole.rows) > 2:
        column = None  # it counts the rows
    parts: list[tuple[str, bool, list[int]]] = []
    title, last = "", np.nan
    for index, (row, time) in enumerate(zip(whole.rows, whole.times.tolist(), strict=True)):
        if not row.is_data and _is_title(row):
            title = " ".join(filter(None, row.cells))
            continue
        if column is not None and row.cell(column):
            title = step_title(names[column], row.cell(column))
        if not parts or time < last or title != parts[-1][0]:
            # A row without a time, just before a restart, may belong to either side.
            doubtful = bool(parts) and title == parts[-1][0] and np.isnan(whole.times[index - 1])
            parts.append((title, time < last, [index - 1] * bool(doubtful)))
            if len(parts) > MAX_STEPS:
                raise SweepError(f"it has more than {MAX_STEPS:,} steps; sort the rows by time")
        parts[-1][2].append(index)
        last = last if math.isnan(time) else time
    return [
        replace(
            whole,
            titles=[title] * bool(title) + whole.titles,
            rows=[whole.rows[index] for index in members],
            times=whole.times[members],
            restarts=restarts,
        )
        for title, restarts, members in parts
    ]


def _is_title(row: Row) -> bool:
    cells = list(filter(None, row.cells))
    return STEP_WORD.match(cells[0]) is not None and (len(cells) == 1 or cells[0].endswith(":"))


def _check_alignment(step: Step) -> None:
    """Refuse rows whose cells may have slipped into other columns."""
    block, separator = step.block, step.sheet.separator
    model = (block.heading or step.rows)[0]
    least, most = model.width, len(model.cells)
    widest = max(step.rows, key=lambda row: len(row.cells))
    # With more names than cells, the names cannot say which column is which, but the user can.
    short = len(widest.cells) < least and len({len(row.cells) for row in step.rows}) == 1
    if short and all(isinstance(c.choice, int) for c in (step.request.time, step.request.rate)):
        return
    if len(widest.cells) >= least:  # remarks at the end may be left out
        least = max(count for count, cell in enumerate(widest.cells, 1) if is_reading(cell))
        least = min(least, model.width)
    for row in step.rows:
        if len(row.cells) < least or any(row.cells[most:]):
            remedy = "give both columns by number in [shear_table], such as time = 1 and rate = 2"
            raise slipped(row, model, separator, remedy if short else None)
