"""Divide a rheometer's file into the steps of its test.

For each table of the file, this finds the columns of time and shear rate, reads the times, and
splits the rows wherever a new step begins. A problem with one table is recorded in its step and not
raised, so that the other steps can still be used.

A step is one stage of the test, such as a hold or a ramp. A table is also called a block, and a
field is one entry in it.
"""

import math
import re
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from sweeps.errors import SweepError
from sweeps.tables.blocks import STEP_WORD, TableBlock, find_blocks, resembles_number, step_title
from sweeps.tables.clocks import ClockReader
from sweeps.tables.columns import stated_units
from sweeps.tables.headings import fold
from sweeps.tables.numerals import NumberFormat, decimal_mark
from sweeps.tables.rows import Row, is_reading, misaligned
from sweeps.tables.shear.shear_columns import oscillation_frequencies
from sweeps.tables.shear.steps import ColumnIndices, ProtocolStep, TableOptions
from sweeps.tables.sheets import Worksheet
from sweeps.tables.totals import is_summary

MAX_STEPS = 2000
# Two columns of time are one clock if their difference varies by less than this share of their
# span. That allows for rounding to the four digits that instruments print at the least.
_SAME_CLOCK = 1e-3
_COLUMN_OF_TITLES = re.compile(rf"{STEP_WORD.pattern}(?: (?:name|no|nr|number|n °))?")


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
    rows = _data_rows(block, time_columns[0], rate)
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
        columns=ColumnIndices(time, rate),
        numbers=numbers,
    )


def _data_rows(block: TableBlock, time: int, rate: int) -> list[Row]:
    """Return the rows of a table without its totals.

    Damaged rows just above and below it are included, so that they cannot pass for remarks.
    """

    def is_damaged(row: Row) -> bool:
        is_remark = row.comment or row.first.endswith(":")
        texts = [row.first, row.field(time), row.field(rate)]
        return not is_remark and any(map(resembles_number, texts))

    def damaged(rows: list[Row]) -> list[Row]:
        return [row._replace(is_data=False) for row in rows if is_damaged(row)]

    above = block.heading[1:] if block.heading else block.metadata
    rows = chain(damaged(above), block.body, damaged(block.footer))
    kept = [row for row in rows if not is_summary(row, block.body[0], min(time, rate))]
    while kept and not kept[-1].is_data and not is_damaged(kept[-1]):
        kept.pop()  # the title of the totals
    if not kept:
        raise SweepError(f"line {block.line}: the table holds only totals; choose another block")
    return kept


class _StepRows(NamedTuple):
    title: str
    restarts: bool  # whether time falls back at the first row
    indices: list[int]  # of the rows, within their table


def _divide(whole: ProtocolStep) -> list[ProtocolStep]:
    """Split a table where time falls back, or where the title or the kind of row changes.

    A title stands on a line of its own, or in a column with a heading such as "Step". Rows are of
    one kind if they are all oscillatory or all not, and all have a shear rate or all lack it.
    """
    names = whole.block.names
    column = next((i for i, n in enumerate(names) if _COLUMN_OF_TITLES.fullmatch(fold(n))), None)
    if column is not None and len({r.field(column) for r in whole.rows}) == len(whole.rows) > 2:
        column = None  # it only counts the rows
    parts: list[_StepRows] = []
    title = ""
    last_time = math.nan
    last_kind = None
    for index, (row, time) in enumerate(zip(whole.rows, whole.times.tolist(), strict=True)):
        if not row.is_data and _is_title(row):
            title = " ".join(filter(None, row.fields))
            continue
        if column is not None and row.field(column):
            title = step_title(names[column], row.field(column))
        kind = (whole.frequencies[index] > 0, bool(row.field(whole.columns.rate)))
        changes = not math.isnan(time) and last_kind not in (None, kind)
        if not parts or time < last_time or title != parts[-1].title or changes:
            # A row without a time, just before a restart, may belong to either side.
            doubtful = parts and title == parts[-1].title and np.isnan(whole.times[index - 1])
            parts.append(_StepRows(title, time < last_time, [index - 1] if doubtful else []))
            if len(parts) > MAX_STEPS:
                raise SweepError(
                    f"it has more than {MAX_STEPS:,} steps; sort by time, and fill all gaps"
                )
        parts[-1].indices.append(index)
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
