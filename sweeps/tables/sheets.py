"""Open a text file or an Excel workbook, and return its content as sheets of rows."""

import reprlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sweeps.errors import SweepError, about, warn
from sweeps.tables.rows import Row, demote_timestamps, holds_data, is_blank, plain_signs, split_rows
from sweeps.tables.text import as_text, read_bytes
from sweeps.tables.workbook import Workbook, is_workbook

MAX_BYTES = 50_000_000


class Worksheet(NamedTuple):
    """One sheet of a workbook, or the whole of a text file."""

    name: str  # empty for a text file
    rows: list[Row]
    separator: str


def read_sheets(
    path: Path, sheet: object, separator: Callable[[str], str | None] = lambda _: None
) -> list[Worksheet]:
    """Return the chosen sheet, or all that are visible. A text file is one sheet.

    `separator` may tell from a file's text what separates its fields.
    """
    data = read_bytes(path, MAX_BYTES)
    if not is_workbook(data):
        text = as_text(data, path)
        with about(path):
            if sheet is not None:
                raise SweepError("it is text, and has no sheets; remove sheet")
            return [Worksheet("", *split_rows(text, separator(text)))]
    with about(path):
        book = Workbook(data, MAX_BYTES)
        if book.hides_errors:
            warn(
                f"{path} holds errors such as #REF!, which read as empty in the .xls format; "
                "save it as .xlsx, so that rows with errors are found"
            )
        names = book.visible if sheet is None else [_named(book.names, sheet)]
        return [Worksheet(name, _rows(book.texts(name)), "\t") for name in names]


def _named(names: list[str], sheet: object) -> str:
    """Return the name of the sheet that the key `sheet` gives by name or by number."""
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
        if not is_blank(fields := [plain_signs(field) for field in written]):
            comment = fields[0].startswith("# ")
            rows.append(
                Row(line, fields, comment, not comment and holds_data(fields, loosely=True))
            )
    return demote_timestamps(rows)
