"""A text file or a workbook as sheets of rows."""

import reprlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from sweeps.errors import SweepError
from sweeps.reading.rows import Row, holds_data, is_blank, plain_signs, split_rows, without_stamps
from sweeps.reading.text import as_text, read_bytes
from sweeps.reading.workbook import Workbook, is_workbook

MAX_BYTES = 50_000_000


class Sheet(NamedTuple):
    name: str  # empty for a text file
    rows: list[Row]
    separator: str


@contextmanager
def within(place: object) -> Iterator[None]:
    """Say in any complaint which file or sheet it is about."""
    try:
        yield
    except SweepError as error:
        raise SweepError(f"{place}: {error}" if place else str(error)) from None


def read_sheets(
    path: Path, sheet: object, separator: Callable[[str], str | None] = lambda _: None
) -> list[Sheet]:
    """Return the chosen sheet, or all that are visible. A text file is one sheet.

    `separator` may tell from a file's text what separates its cells.
    """
    data = read_bytes(path, MAX_BYTES)
    if not is_workbook(data):
        text = as_text(data, path)
        with within(path):
            if sheet is not None:
                raise SweepError("it is text, and has no sheets; remove sheet")
            return [Sheet("", *split_rows(text, separator(text)))]
    with within(path):
        book = Workbook(data, MAX_BYTES)
        names = book.visible if sheet is None else [_named(book.names, sheet)]
        return [Sheet(name, _rows(book.cells(name)), "\t") for name in names]


def _named(names: list[str], sheet: object) -> str:
    if type(sheet) is int and 1 <= sheet <= len(names):
        return names[sheet - 1]
    for name in names:
        if isinstance(sheet, str) and name.strip().casefold() == sheet.strip().casefold():
            return name
    listed = ", ".join(f"{number} {name!r}" for number, name in enumerate(names[:20], 1))
    raise SweepError(
        f"it has no sheet {reprlib.repr(sheet)}; set sheet to a name or a number among {listed}"
    )


def _rows(table: list[list[str]]) -> list[Row]:
    rows = []
    for line, written in enumerate(table, 1):
        if not is_blank(cells := [plain_signs(cell) for cell in written]):
            comment = cells[0].startswith("# ")
            rows.append(Row(line, cells, comment, not comment and holds_data(cells, loosely=True)))
    return without_stamps(rows)
