"""Lines of a table as rows of cells, with the separator found from the rows of numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from sweeps.errors import SweepError
from sweeps.reading.clocks import CLOCK

MAX_LINES = 2_000_000
SEPARATORS = "\t;, "
_SAMPLE_LINES = 500
_CELL_LINES = 50  # a quote that stays open for longer is a stray one

# What programs write for a missing number counts as a value, so that its row is taken for data
# and refused, and not passed over as a remark.
_VALUE = re.compile(
    r"[-+]?(?:\.?\d[\d.,]*+(?:[eE][-+]?\d+)?|(?i:nan|inf|infinity|n/?a|null)|∞)"
    r"|#[A-Z#][A-Z#/0]*[!?]?"
)
SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ '’\u2009\u202f]\d{3})+(?:[.,]\d*)?")  # 1 400,5
_OPENS = re.compile(r'(?:^|[\t;,]) *+"(?:[^"]|"")*+$')
_COMMENT = re.compile(r" *##?(?: +|(?=[A-Z]?[a-z]))")
_DECIMAL_COMMAS_AND_SPACES = re.compile(r",\d++(?:[eE][-+]?\d+)? +[-+]?\d++,")
# A heading among others that single spaces separate. It keeps its unit and its usual words.
_HEADING = re.compile(
    r'"[^"]*"|[(\[][^()\[\]]*[)\]]'
    r"|(?:(?:shear|step|elapsed|\w+ de) )?[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])*|\S+",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool
    is_data: bool

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def first(self) -> str:
        return next(filter(None, self.cells), "")

    @property
    def width(self) -> int:
        """The number of cells, without empty ones at the end."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width


def is_value(cell: str) -> bool:
    return _VALUE.fullmatch(cell) is not None


def is_reading(cell: str) -> bool:
    """Tell whether `cell` is a value, a clock time, or a number with spaced thousands."""
    return is_value(cell) or bool(SPACED.fullmatch(cell) or CLOCK.fullmatch(cell))


def slipped(row: Row, model: Row, separator: str, remedy: str | None = None) -> SweepError:
    """The error for a row whose cells may lie in other columns than those of `model`."""
    remedy = remedy or {
        ",": "with decimal commas, separate the columns by semicolons",
        " ": "if a cell is empty or has spaces, separate the columns by tabs",
    }.get(separator, "give every line the same columns")
    return SweepError(
        f"line {row.line} has {row.width} cells but line {model.line} has {model.width}; {remedy}"
    )


def plain_signs(text: str) -> str:
    return text.replace("−", "-").replace("\xa0", " ")


def split_rows(text: str, separator: str | None = None) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the separator, which is " " for any white space.

    Unless it is given, the separator is the one that most rows of numbers have.
    """
    if text.count("\n") > MAX_LINES:
        raise SweepError(f"it has more than {MAX_LINES:,} lines; thin the table out")
    lines = [(n, line) for n, line in _records(plain_signs(text)) if line.strip().strip("#`")]
    sample = lines[:: len(lines) // _SAMPLE_LINES + 1]
    layouts = (_layout(line, separator or SEPARATORS) for _, line in sample)
    votes = Counter(filter(None, layouts))
    if not votes and not separator:
        raise SweepError(
            "no line holds two numbers; give a column of times and one of shear rates, "
            "separated by commas, semicolons, tabs or spaces"
        )
    separator, width = votes.most_common(1)[0][0] if votes else (str(separator), 0)

    rows = []
    for number, line in lines:
        comment = _COMMENT.match(line)
        line = line[comment.end() :] if comment else line
        cells = _split(line, separator)
        is_data = not comment and holds_data(cells, loosely=len(cells) == width)
        if not is_data and separator == " ":
            cells = _headings(line, width)
        if is_data or not is_blank(cells):
            rows.append(Row(number, cells, bool(comment), is_data))
    return without_stamps(rows), separator


def without_stamps(rows: list[Row]) -> list[Row]:
    """Take rows like "Started, 10:15:00, 3" for text, unless most of the data looks like that."""
    data = [index for index, row in enumerate(rows) if row.is_data]
    stamps = [
        index
        for index in data
        if (cells := rows[index].cells)[0][:1].isalpha()
        and any(map(CLOCK.fullmatch, cells))
        and not holds_data(cells, loosely=False)
    ]
    for index in stamps if 2 * len(stamps) <= len(data) else ():
        rows[index] = rows[index]._replace(is_data=False)
    return rows


def is_blank(cells: list[str]) -> bool:
    return not any(cell.strip("-=") for cell in cells)  # a ruled line is as good as empty


def holds_data(cells: list[str], *, loosely: bool) -> bool:
    """Tell whether two cells are values or, `loosely`, readings that are not all clock times.

    Metadata is full of clock times, so they count only in rows as wide as the table.
    """
    values = 0
    for cell in cells:
        values += is_value(cell)
        if values == 2:
            break
    if values < 2 and loosely:
        readings = list(filter(is_reading, cells))
        values = 0 if all(":" in cell for cell in readings) else len(readings)
    # A first cell like "Points:" marks metadata, however many numbers follow.
    return values >= 2 and not cells[0].endswith(":")


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines with their numbers. A quoted cell with line breaks stays on one line."""
    lines = text.split("\n")
    taken = 0
    for index, line in enumerate(lines):
        if index < taken:
            continue
        taken = index + 1
        while line.count('"') % 2 and _OPENS.search(line):
            rest = _rest_of_cell(lines[taken : index + _CELL_LINES])
            if not rest:
                break
            line, taken = " ".join([line, *rest]), taken + len(rest)
        yield index + 1, line


def _rest_of_cell(lines: list[str]) -> list[str]:
    """Return the lines up to a closing quote, or none if the quote would swallow data."""
    for count, line in enumerate(lines, 1):
        inside, quote, after = line.replace('""', "").partition('"')
        layout = _layout(inside, SEPARATORS)
        if layout and (layout[0] != " " or is_reading(inside.split()[0])):
            break
        if quote:
            return lines[:count] if after.strip(" ")[:1] in "\t;," else []
    return []


def _layout(line: str, separators: str) -> tuple[str, int] | None:
    """Return the separator and the number of cells, if `line` looks like data."""
    for separator in separators:
        if _COMMENT.match(line) or (separator == "," and _DECIMAL_COMMAS_AND_SPACES.search(line)):
            continue
        cells = _split(line, separator)
        # Commas followed by a tab are the separators; the tab is padding.
        if holds_data([cell for cell in cells if not cell.endswith(",")], loosely=True):
            return separator, len(cells)
    return None


def _split(line: str, separator: str) -> list[str]:
    if '"' in line and len(line) < csv.field_size_limit():
        # Line by line, so that a stray quote cannot swallow the rows below it.
        line = " ".join(line.split()) if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip() for cell in cells]


def _headings(line: str, width: int) -> list[str]:
    cells = re.split(r"\s{2,}|\t", line.strip())
    return [cell.strip('"') for cell in (cells if len(cells) == width else _HEADING.findall(line))]
