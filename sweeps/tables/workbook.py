"""Read the sheets of an Excel workbook, as the text that a CSV file of them would hold.

The library python-calamine does the reading. This module first checks that the workbook fits in
memory, and makes Excel's errors visible, which calamine would return as empty. In this module a
cell is always a spreadsheet cell.
"""

import datetime as dt
import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

from sweeps.errors import SweepError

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


def is_workbook(data: bytes) -> bool:
    """Tell a workbook by its content, because the ".xls" of many instruments is plain text."""
    return data.startswith((_XLSX_START, _XLS_START))


class Workbook:
    """An .xlsx or .xls file of at most `limit` bytes when unpacked.

    `names` lists its sheets, and `visible` those that are not hidden. `hides_errors` is true of an
    .xls file with errors in it, which cannot be made visible.
    """

    def __init__(self, data: bytes, limit: int) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.hides_errors = data.startswith(_XLS_START) and bool(_XLS_ERROR.search(data))
        if data.startswith(_XLSX_START):
            data = _checked_copy(data, limit)
        with _guarded():
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]

    def texts(self, name: str) -> list[list[str]]:
        """Return the rows of a sheet, from A1 on."""
        with _guarded():
            rows = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return [[_text(cell) for cell in row] for row in rows]


@contextmanager
def _guarded() -> Iterator[None]:
    """Turn any failure of calamine into a message about a damaged file."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException:  # a panic in calamine's Rust is no Exception
        raise SweepError(_DAMAGED) from None


def _checked_copy(data: bytes, limit: int) -> bytes:
    """Refuse an .xlsx file that is too large, or return it with its errors turned into text."""
    copy = io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as changed:
            if "xl/workbook.xml" not in archive.namelist():
                raise SweepError("it is an archive, but no .xlsx workbook; save it as .xlsx or CSV")
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise SweepError(
                    f"unpacked, it is larger than the limit of {limit:,} bytes; "
                    "save the sheet that is needed as CSV"
                )
            for member in archive.infolist():
                # A member that holds more than it declares is cut off there, and fails its CRC.
                with archive.open(member) as file:
                    content = file.read(limit)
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
