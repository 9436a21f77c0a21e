"""Lines of a table as rows of cells, with the separator found from the rows of numbers."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from sweeps.errors import SweepError

MAX_LINES = 2_000_000
_SAMPLE_LINES = 500

# What programs write for a missing number counts as a value, so that its row is taken for data
# and refused, and not passed over as a remark.
_VALUE = re.compile(
    r"[-+]?(?:\.?\d[\d.,]*+(?:[eE][-+]?\d+)?|(?i:nan|inf|infinity|n/?a|null)|∞)"
    r"|#[A-Z#][A-Z#/0]*[!?]?"
)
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


def split_rows(text: str) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the separator, which is " " for any white space."""
    if text.count("\n") > MAX_LINES:
        raise SweepError(f"it has more than {MAX_LINES:,} lines; thin the table out")
    text = text.replace("−", "-").replace("\xa0", " ")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip().strip("#`")]
    sample = lines[:: len(lines) // _SAMPLE_LINES + 1]
    votes = Counter(filter(None, (_layout(line) for _, line in sample)))
    if not votes:
        raise SweepError(
            "no line holds two numbers; give a column of times and one of shear rates, "
            "separated by commas, semicolons, tabs or spaces"
        )
    (separator, width), _ = votes.most_common(1)[0]

    rows = []
    for number, line in lines:
        comment = _COMMENT.match(line)
        line = line[comment.end() :] if comment else line
        cells = _split(line, separator)
        is_data = not comment and _is_data(cells)
        if not is_data and separator == " ":
            cells = _headings(line, width)
        if is_data or any(cell.strip("-=") for cell in cells):  # a ruled line is as good as empty
            rows.append(Row(number, cells, bool(comment), is_data))
    return rows, separator


def _layout(line: str) -> tuple[str, int] | None:
    """Return the separator and the number of cells, if `line` looks like data."""
    for separator in "\t;, ":
        if _COMMENT.match(line) or (separator == "," and _DECIMAL_COMMAS_AND_SPACES.search(line)):
            continue
        cells = _split(line, separator)
        # Commas followed by a tab are the separators; the tab is padding.
        if _is_data([cell for cell in cells if not cell.endswith(",")]):
            return separator, len(cells)
    return None


def _is_data(cells: list[str]) -> bool:
    # A first cell like "Points:" marks metadata, however many numbers follow.
    values = 0
    for cell in cells:
        values += is_value(cell)
        if values == 2:
            return not cells[0].endswith(":")
    return False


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
