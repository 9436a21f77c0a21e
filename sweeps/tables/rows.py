"""Split the lines of a text file into rows of fields, and tell the rows of data from the others.

The separator is the tab, semicolon, comma or space that splits most lines into two numbers or more.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sweeps.errors import SweepError
from sweeps.tables.clocks import CLOCK_TIME

MAX_LINES = 2_000_000
SEPARATORS = "\t;, "
_SAMPLE_LINES = 500  # how many lines, spread over the file, vote on the separator
_FIELD_LINES = 50  # a quote that stays open for longer is a stray one

# What programs write for a missing number counts as a value, so that its row is taken for data
# and refused, and not passed over as a remark.
_VALUE = re.compile(
    r"[-+]?(?:\.?\d[\d.,]*+(?:[eE][-+]?\d+)?|(?i:nan|inf|infinity|n/?a|null)|∞)"
    r"|#[A-Z#][A-Z#/0]*[!?]?"
)
# A number such as "1 400,5".
SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ '’\u2009\u202f]\d{3})+(?:[.,]\d*)?")
# A field that opens a quote, and does not close it before the end of the line.
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,]) *+"(?:[^"]|"")*+$')
# A # before a space or a word starts a comment, but that of "#N/A" does not.
_COMMENT = re.compile(r" *##?(?: +|(?=[A-Z]?[a-z]))")
# A line such as "0,5 1,25", in which the commas cannot be the separators.
_DECIMAL_COMMAS_AND_SPACES = re.compile(r",\d++(?:[eE][-+]?\d+)? +[-+]?\d++,")
# A heading among others that single spaces separate. It keeps its unit and its usual words.
_HEADING = re.compile(
    r'"[^"]*"|[(\[][^()\[\]]*[)\]]'
    r"|(?:(?:shear|step|elapsed|\w+ de) )?[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])*|\S+",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """One line of a table. `comment` marks one that starts with #, and `is_data` one of numbers."""

    line: int
    fields: list[str]
    comment: bool
    is_data: bool

    def field(self, column: int) -> str:
        """Return the field at an index, or "" if the row ends before it."""
        return self.fields[column] if column < len(self.fields) else ""

    @property
    def first(self) -> str:
        """The first field that is not empty."""
        return next(filter(None, self.fields), "")

    @property
    def width(self) -> int:
        """The number of fields, without empty ones at the end."""
        width = len(self.fields)
        while width and not self.fields[width - 1]:
            width -= 1
        return width


def is_value(field: str) -> bool:
    """Tell whether `field` is a number, or what programs write for a missing one."""
    return _VALUE.fullmatch(field) is not None


def is_reading(field: str) -> bool:
    """Tell whether `field` is a value, a clock time, or a number with spaced thousands."""
    return is_value(field) or bool(SPACED_THOUSANDS.fullmatch(field) or CLOCK_TIME.fullmatch(field))


def misaligned(row: Row, model: Row, separator: str, remedy: str | None = None) -> SweepError:
    """Return the error for a row whose fields may lie in other columns than those of `model`."""
    remedy = remedy or {
        ",": "with decimal commas, separate the columns by semicolons",
        " ": "if a field is empty or has spaces, separate the columns by tabs",
    }.get(separator, "give every line the same columns")
    return SweepError(
        f"line {row.line} has {row.width} fields but line {model.line} has {model.width}; {remedy}"
    )


def _plain_signs(text: str) -> str:
    """Replace typographic minus signs and spaces by those of ASCII."""
    return text.replace("−", "-").replace("\xa0", " ")


def split_rows(text: str, separator: str | None = None) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the separator, which is " " for any white space.

    Unless it is given, the separator is the one that most rows of numbers have.
    """
    if text.count("\n") > MAX_LINES:
        raise SweepError(f"it has more than {MAX_LINES:,} lines; thin the table out")
    lines = [(n, line) for n, line in _records(_plain_signs(text)) if line.strip().strip("#`")]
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
        fields = _split(line, separator)
        is_data = not comment and _holds_data(fields, loosely=len(fields) == width)
        if not is_data and separator == " ":
            fields = _headings(line, width)
        if is_data or not _is_blank(fields):
            rows.append(Row(number, fields, bool(comment), is_data))
    return _demote_timestamps(rows), separator


def cell_rows(table: Iterable[Iterable[str]]) -> list[Row]:
    """Return the rows of a spreadsheet that are not empty, from the texts of its cells."""
    rows = []
    for line, written in enumerate(table, 1):
        if not _is_blank(fields := list(map(_plain_signs, written))):
            comment = fields[0].startswith("# ")
            is_data = not comment and _holds_data(fields, loosely=True)
            rows.append(Row(line, fields, comment, is_data))
    return _demote_timestamps(rows)


def _demote_timestamps(rows: list[Row]) -> list[Row]:
    """Mark rows like "Started, 10:15:00, 3" as text, unless most of the data looks like that."""
    data = [index for index, row in enumerate(rows) if row.is_data]
    stamps = [
        index
        for index in data
        if (fields := rows[index].fields)[0][:1].isalpha()
        and any(map(CLOCK_TIME.fullmatch, fields))
        and not _holds_data(fields, loosely=False)
    ]
    for index in stamps if 2 * len(stamps) <= len(data) else ():
        rows[index] = rows[index]._replace(is_data=False)
    return rows


def _is_blank(fields: list[str]) -> bool:
    """Tell whether a row is empty, or is only a ruled line."""
    return not any(field.strip("-=") for field in fields)


def _holds_data(fields: list[str], *, loosely: bool) -> bool:
    """Tell whether a row holds at least two numbers.

    With `loosely`, clock times and numbers such as "1 400" count too, unless all are clock times.
    Metadata is full of clock times, so this is meant for rows that are as wide as the table.
    """
    values = 0
    for field in fields:
        values += is_value(field)
        if values == 2:
            break
    if values < 2 and loosely:
        readings = list(filter(is_reading, fields))
        values = 0 if all(":" in field for field in readings) else len(readings)
    # A first field like "Points:" marks metadata, however many numbers follow.
    return values >= 2 and not fields[0].endswith(":")


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines with their numbers. A quoted field with line breaks stays on one line."""
    lines = text.split("\n")
    taken = 0
    for index, line in enumerate(lines):
        if index < taken:
            continue
        taken = index + 1
        while line.count('"') % 2 and _OPEN_QUOTE.search(line):
            rest = _rest_of_field(lines[taken : index + _FIELD_LINES])
            if not rest:
                break
            line = " ".join([line, *rest])
            taken += len(rest)
        yield index + 1, line


def _rest_of_field(lines: list[str]) -> list[str]:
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
    """Return the separator and the number of fields, if `line` looks like data."""
    for separator in separators:
        if _COMMENT.match(line) or (separator == "," and _DECIMAL_COMMAS_AND_SPACES.search(line)):
            continue
        fields = _split(line, separator)
        # Commas followed by a tab are the separators; the tab is padding.
        if _holds_data([field for field in fields if not field.endswith(",")], loosely=True):
            return separator, len(fields)
    return None


def _split(line: str, separator: str) -> list[str]:
    if '"' in line and len(line) < csv.field_size_limit():
        # Line by line, so that a stray quote cannot swallow the rows below it.
        line = " ".join(line.split()) if separator == " " else line
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(None if separator == " " else separator)
    return list(map(str.strip, fields))


def _headings(line: str, width: int) -> list[str]:
    """Split a line of text above `width` columns that only spaces separate."""
    fields = re.split(r"\s{2,}|\t", line.strip())
    return [
        field.strip('"') for field in (fields if len(fields) == width else _HEADING.findall(line))
    ]
