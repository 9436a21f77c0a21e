"""Open a text file or an Excel workbook, and return its content as sheets of rows.

The library python-calamine reads a workbook. This module first checks that it fits in memory, and
makes Excel's errors visible, which calamine would return as empty. Each spreadsheet cell becomes
the text that a CSV file would hold.
"""

import datetime as dt
import io
import math
import re
import reprlib
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from sweeps.errors import SweepError, about, warn
from sweeps.tables.rows import Row, cell_rows, split_rows
from sweeps.tables.text import as_text, read_bytes

MAX_BYTES = 50_000_000

MAX_SHEET_CELLS = 20_000_000  # in the rectangle that a sheet's cells span

_XLSX_START = b"PK\x03\x04"
_XLS_START = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
# In the XML of a sheet: the address of a cell, as in r="B12", and the type t="e" of an error.
_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,9})(\d{1,12})["']""")
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*\bt=["'])e(["'])""")
# A formula whose value was never computed. One that gave empty text has the type "str".
_UNCOMPUTED = re.compile(
    rb"""<c (r="\w+")(?![^<>]*t="str")[^<>]*><f\b[^<>]*(?:/>|>[^<>]*</f>)(?:<v ?/>|<v></v>)?</c>"""
)
# The records BoolErr and Formula of the .xls format, where they hold an error code.
_XLS_ERROR = re.compile(rb"(?s)\x05\x02\x08\x00.{7}\x01|\x06\x00..{7}\x02\x00.\x00{3}\xff\xff")
_DAMAGED = "it is damaged, locked by a password, or no workbook; save it again as .xlsx or CSV"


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
    # The content decides, because the ".xls" of many instruments is plain text.
    if data.startswith((_XLSX_START, _XLS_START)):
        if data.startswith(_XLS_START) and _XLS_ERROR.search(data):
            warn(
                f"{path} holds errors such as #REF!, which read as empty in the .xls format; "
                "save it as .xlsx, so that rows with errors are found"
            )
        with about(path):
            return _workbook_sheets(data, sheet)
    text = as_text(data, path)
    with about(path):
        if sheet is not None:
            raise SweepError("it is text, and has no sheets; remove sheet")
        return [Worksheet("", *split_rows(text, separator(text)))]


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


def _workbook_sheets(data: bytes, sheet: object) -> list[Worksheet]:
    """Return the chosen sheet of an .xlsx or .xls file, or all that are visible."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if data.startswith(_XLSX_START):
        data = _checked_copy(data)
    with _guarded():
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
    if sheet is not None:
        names = [_named([s.name for s in sheets], sheet)]
    with _guarded():
        tables = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    return [
        Worksheet(name, cell_rows(map(_text, row) for row in tables[name]), "\t") for name in names
    ]


@contextmanager
def _guarded() -> Iterator[None]:
    """Turn any failure of calamine into a message about a damaged file."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException:  # a panic in calamine's Rust is no Exception
        raise SweepError(_DAMAGED) from None


def _checked_copy(data: bytes) -> bytes:
    """Refuse an .xlsx file that is too large, or return it with its errors turned into text."""
    copy = io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as changed:
            if "xl/workbook.xml" not in archive.namelist():
                raise SweepError("it is an archive, but no .xlsx workbook; save it as .xlsx or CSV")
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise SweepError(
                    f"unpacked, it is larger than the limit of {MAX_BYTES:,} bytes; "
                    "save the sheet that is needed as CSV"
                )
            for member in archive.infolist():
                # A member that holds more than it declares is cut off there, and fails its CRC.
                with archive.open(member) as file:
                    content = file.read(MAX_BYTES)
                if b"sheetData" in content:
                    _check_extent(content)
                    content = _ERROR_TYPE.sub(rb"\1str\2", content)
                    content = _UNCOMPUTED.sub(rb'<c \1 t="str"><v>#UNCOMPUTED!</v></c>', content)
                changed.writestr(member.filename, content)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError):
        raise SweepError(_DAMAGED) from None
    return copy.getvalue()


def _check_extent(sheet: bytes) -> None:
    """Refuse a sheet with a far-off cell, as calamine allocates the whole rectangle up to it."""
    rows = 0
    last = b""  # the letters of the last column
    for match in _REFERENCE.finditer(sheet):
        # A cell that has only a format is closed at once, and takes no room.
        if sheet[sheet.find(b">", match.end()) - 1] != ord("/"):
            rows = max(rows, int(match[2]))
            last = max(last, match[1].upper(), key=lambda letters: (len(letters), letters))
    columns = sum(
        (letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last))
    )
    if rows * columns > MAX_SHEET_CELLS:
        raise SweepError(
            f"a sheet reaches to row {rows:,} and column {last.decode()}, which makes more than "
            f"{MAX_SHEET_CELLS:,} spreadsheet cells; clear the far ones, or save the table as CSV"
        )


def _text(cell: object) -> str:
    """Write the value of a cell as text, without losing a digit."""
    if isinstance(cell, float) and math.isfinite(cell):
        if cell.is_integer():
            return str(int(cell))
        # Without a decimal mark, so that it cannot clash with that of numbers stored as text.
        sign, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(cell.days * 86400 + cell.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{cell.microseconds:06}"
    if type(cell) is dt.date:
        return f"{cell} 00:00:00"
    return " ".join(str(cell).split())
