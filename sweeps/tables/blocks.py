"""Find the tables in a sheet of rows, and the rows of totals below them.

A rheometer's file often holds several tables, with lines of metadata between them. Each run of data
rows that has column names of its own is one table, which the sweep file calls a block. Totals and
averages look like data, and are known by their label, in English, German or French.
"""

import re
import reprlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

from sweeps.tables.headings import fold
from sweeps.tables.rows import Row, is_reading, is_value

_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d(?! ?[/_])")  # but not as "1/s"
STEP_WORD = re.compile(r"(?i)(?:step|action|interval(?:le)?|segment|abschnitt|[eé]tape)\b")
_TITLE_KEY = re.compile(rf"{STEP_WORD.pattern}(?: name| no\.?| and data points)?:?")


_SUMS = (
    r"(?:grand |sub ?)?totals?|totaux|sums?|summe|somme|gesamt\w*|zwischensumme|σ"
    r"|mean|average|avg|mittel(?:wert)?|durchschnitt|moyenne|median|sd|st ?d ?(?:dev|ev)?"
    r"|standard deviation|standardabweichung|ecart type"
)
_SUMMARY = re.compile(rf"(?:{_SUMS})(?: values?)?")
_EXTREME = re.compile(r"(?:min|max)(?:imum)?(?: value)?|count|range")  # these may name a step too


@dataclass
class TableBlock:
    """One table, with the text above it (`metadata`) and below it (`footer`).

    `numbered` tells whether the table counts for the key `block = 2`. One whose heading does not
    fit its rows does not. Existing sweep files rely on these numbers, so which tables count must
    never change, however many more this module learns to tell apart.
    """

    metadata: list[Row]
    heading: list[Row]  # the column names, then any rows of units; empty if there are no names
    body: list[Row]  # from the first row of data to the last, with whatever lies between
    footer: list[Row] = field(default_factory=list)
    numbered: bool = True

    @property
    def line(self) -> int:
        """The line at which the table starts."""
        return (self.heading or self.body)[0].line

    @property
    def names(self) -> list[str]:
        """The headings of the columns, or none if the table has no heading."""
        return self.heading[0].fields if self.heading else []

    @cached_property
    def width(self) -> int:
        """The number of columns that hold data."""
        return max(row.width for row in self.body)

    def title(self, separator: str) -> str:
        """Return the nearest line above the heading that names a step, or stands alone."""
        for row in reversed(self.metadata):
            fields = list(filter(None, row.fields))
            if len(fields) > 1 and _TITLE_KEY.fullmatch(fields[0]) and separator != " ":
                return step_title(fields[0], fields[1])
            text = " ".join(fields)
            if (len(fields) == 1 or separator == " ") and not re.fullmatch(r"\[\w+\]|.*[:=]", text):
                return text
        return ""


def step_title(key: str, label: str) -> str:
    """Return "Interval 2" for the label 2 under "Interval no.", and any other label as it is."""
    return f"{key.split()[0].rstrip(':')} {label}" if is_value(label) else label


def find_blocks(rows: list[Row], is_heading: Callable[[Row], bool]) -> list[TableBlock]:
    """Return the tables among `rows`. `is_heading` recognises a row of known column names.

    The rows alternate between runs of text and runs of data. For each run of data, `start` is the
    place in the text above it at which its heading begins. It equals `len(text)` if there is none.
    """
    blocks: list[TableBlock] = []
    text: list[Row] = []  # the rows since the last run of data
    known: list[int] = []  # the positions in `text` of rows with known column names
    for is_data, group in groupby(rows, key=lambda row: row.is_data):
        run = list(group)
        if not is_data:
            known = [index for index, row in enumerate(run, len(text)) if is_heading(row)]
            text += run
            continue
        start = known[-1] if known else _unknown_heading(text, run[0])
        # One row like "Range, 1, 100" is metadata, unless known names stand above it.
        lone = not known and len(run) == 1 and not is_reading(run[0].first)
        if lone and (not blocks or (text and is_reading(blocks[-1].body[0].first))):
            text += [run[0]._replace(is_data=not blocks)]
            continue
        # No heading fits the first table. Look again, and let a row of units be too short.
        if not blocks and start == len(text):
            loose = _loose_heading(text)
            widths = [row.width for row in text[loose:]]
            start = loose if widths and widths[0] >= run[0].width and min(widths) > 1 else start
        # Data with no heading of its own continues the table before it.
        numbered = bool(known) or not (blocks and (lone or all(r.comment for r in text[start:])))
        if not numbered:
            start = _loose_heading(text)
        if numbered or start < len(text):
            metadata = text[:start]
            if blocks:
                blocks[-1].footer = _before_next_title(metadata, blocks[-1].body[-1])
            blocks.append(TableBlock(metadata, text[start:], run, numbered=numbered))
        else:
            blocks[-1].body += [row for row in text if not row.comment] + run
        text = []
    if blocks:
        blocks[-1].footer = text
    return blocks


def resembles_number(text: str) -> bool:
    """Tell whether a field is a number, or starts like one, as a damaged number does."""
    return is_value(text) or _STARTS_AS_NUMBER.match(text) is not None


def _unknown_heading(text: list[Row], data: Row) -> int:
    """Return where the last one or two rows of `text` that could be names and units begin."""
    start = len(text)
    for row in reversed(text[-2:]):
        fits = data.width <= row.width <= len(data.fields)
        if not fits or any(map(resembles_number, row.fields)):
            break
        start -= 1
    return start


def _loose_heading(text: list[Row]) -> int:
    """Return where up to three last rows of `text` begin that could be a heading of any width."""
    start = len(text)
    for index in reversed(range(max(len(text) - 3, 0), len(text))):
        row = text[index]
        if row.comment or any(map(resembles_number, row.fields)):
            break
        if sum(map(bool, row.fields)) > 1:
            start = index
        elif start < len(text):
            break
    return start


def _before_next_title(text: list[Row], last: Row) -> list[Row]:
    """Return the rows of `text` that may be damaged data rather than the next block's metadata."""
    for index, row in enumerate(text):
        apart = row.line > last.line + index + 1 or not any(map(is_value, row.fields))
        if apart and not resembles_number(row.first):
            return text[:index]
    return text


def without_totals(rows: list[Row], model: Row, before: int) -> tuple[list[Row], list[str]]:
    """Return the rows that are not labelled as totals or averages, and a warning if any is.

    `model` is a row of data. A label stands in a column up to `before`: further to the right, the
    same words are remarks on a measurement.
    """
    kept = []
    lines: list[int] = []
    for row in rows:
        for index, text in enumerate(row.fields[: before + 1]):
            if text and not text[0].isdigit() and text != (usual := model.field(index)):
                names_no_step = not usual or is_reading(usual) or row.line - 1 in lines[-1:]
                if _SUMMARY.fullmatch(fold(text)) or (
                    names_no_step and _EXTREME.fullmatch(fold(text))
                ):
                    lines.append(row.line)
                    break
        else:
            kept.append(row)
    return kept, left_out("that are labelled as totals or averages", lines)


def left_out(which: str, lines: list[int]) -> list[str]:
    """Return the warning that some `lines` are not read, or none if there are no such lines."""
    return [f"lines {which} are left out: {reprlib.repr(lines)[1:-1]}"] if lines else []
