"""A shear history from a file that a rheometer or a spreadsheet saved."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from sweeps.errors import SweepError
from sweeps.reading.blocks import Block, find_blocks, resembles_number
from sweeps.reading.columns import Column
from sweeps.reading.numerals import decimal_mark, invalid_cell, read_column
from sweeps.reading.rows import Row, is_value, split_rows
from sweeps.reading.text import read_text

MAX_BYTES = 50_000_000
_LISTED_BLOCKS = 10


def read_shear_table(
    path: Path,
    *,
    time: str | int | None = None,
    rate: str | int | None = None,
    time_unit: str | None = None,
    rate_unit: str | None = None,
    block: int | None = None,
    decimal: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return at least two strictly increasing times, in s, and their shear rates, in 1/s.

    The keywords are keys of the sweep file's `[shear_table]`. They settle what the file leaves
    open. Columns and blocks count from 1.
    """
    if decimal not in (None, ".", ","):
        raise SweepError('set decimal = "." or decimal = "," in [shear_table], or leave it out')
    text = read_text(path, limit=MAX_BYTES)
    columns = [Column("time", "s", time, time_unit), Column("rate", "1/s", rate, rate_unit)]
    try:
        return _read(text, columns, block, decimal)
    except SweepError as error:
        raise SweepError(f"{path}: {error}") from None


def _read(
    text: str, columns: list[Column], number: int | None, decimal: str | None
) -> tuple[np.ndarray, np.ndarray]:
    rows, separator = split_rows(text)
    named = [column for column in columns if not isinstance(column.choice, int)] or columns
    blocks = find_blocks(rows, lambda row: all(column.named_in(row) for column in named))
    if not blocks:
        raise SweepError("it has no table; give at least two rows with a time and a shear rate")
    block = blocks[0]
    if len(blocks) > 1:
        block = blocks[_choose([each.line for each in blocks], number, "a new table starts")]
        number = None

    indices = [column.locate(block) for column in columns]
    if indices[0] == indices[1]:
        raise SweepError(
            f"time and rate are both column {indices[0] + 1}; change one in [shear_table]"
        )
    mark = decimal or decimal_mark(block.body, indices, separator)
    _check_no_data_is_skipped(block, indices, mark)
    _check_alignment(block, separator)
    times, rates = (
        read_column(block.body, index, column.factor(block, index), mark, grouped=bool(decimal))
        for column, index in zip(columns, indices, strict=True)
    )

    part = slice(None)
    if len(blocks) == 1:  # some instruments mark a new block only by starting the clock again
        starts = [0, *np.flatnonzero(times[1:] < times[:-1]) + 1]
        chosen = _choose([block.body[start].line for start in starts], number, "time restarts")
        part = slice(*[*starts, len(times)][chosen : chosen + 2])
    _check_times(times[part], block.body[part])
    return times[part], rates[part]


def _choose(lines: list[int], number: int | None, event: str) -> int:
    """Return the index of block `number`, given the first line of each block."""
    if len(lines) == 1:
        if number not in (None, 1):
            raise SweepError("it has only one block; remove block from [shear_table]")
        return 0
    if number is not None and 1 <= number <= len(lines):
        return number - 1
    listed = ", ".join(map(str, lines[:_LISTED_BLOCKS])) + ", …" * (len(lines) > _LISTED_BLOCKS)
    raise SweepError(
        f"line {lines[1]}: {event}, so there are {len(lines)} blocks (from lines {listed}); "
        f"correct the file, or set block = 1 to block = {len(lines)} in [shear_table]"
    )


def _check_no_data_is_skipped(block: Block, indices: list[int], mark: str) -> None:
    """Refuse a damaged first or last row, which would otherwise pass for a unit or a remark."""
    above = block.heading[1:] if block.heading else block.metadata
    for row in above + block.footer:
        cells = [row.cell(index) for index in indices]
        remark = row.comment or row.first.endswith(":")
        if not remark and any(map(resembles_number, [row.first, *cells])):
            raise invalid_cell(row, indices[is_value(cells[0])], mark)


def _check_alignment(block: Block, separator: str) -> None:
    """Refuse rows whose cells may have slipped into other columns."""
    model = (block.heading or block.body)[0]
    least, most = model.width, len(model.cells)
    widest = max(block.body, key=lambda row: len(row.cells))
    if widest.is_data and len(widest.cells) >= least:  # remarks at the end may be left out
        least = max(count for count, cell in enumerate(widest.cells, 1) if is_value(cell))
        least = min(least, model.width)
    # Only spaces cannot show where a column without a unit is.
    units = block.heading[1:] if separator == " " else []
    slipped = [row for row in units if len(row.cells) != most]
    slipped += [row for row in block.body if row.is_data and not _fits(row, least, most)]
    if slipped:
        remedy = {
            ",": "with decimal commas, separate the columns by semicolons",
            " ": "if a cell is empty or has spaces, separate the columns by tabs",
        }.get(separator, "give every line the same columns")
        raise SweepError(
            f"line {slipped[0].line} has {slipped[0].width} cells "
            f"but line {model.line} has {model.width}; {remedy}"
        )


def _fits(row: Row, least: int, most: int) -> bool:
    return len(row.cells) >= least and not any(row.cells[most:])


def _check_times(times: np.ndarray, rows: list[Row]) -> None:
    if len(rows) < 2:
        raise SweepError(f"line {rows[0].line} is the only row of its block; give at least two")
    for row, (before, now) in zip(rows[1:], pairwise(times.tolist()), strict=True):
        if now == before:
            raise SweepError(
                f"line {row.line}: the time {now:g} s repeats; delete the line, "
                "or for a jump in shear rate make its time slightly later"
            )
        if now < before:
            raise SweepError(
                f"line {row.line}: time restarts inside the block; "
                "repeat the column names above this line to make it a block of its own"
            )
