"""The blocks of a table file: runs of data, each with the text above and below it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby

from sweeps.reading.rows import Row, is_value

_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d(?! ?[/_])")  # but not as "1/s"


@dataclass
class Block:
    metadata: list[Row]
    heading: list[Row]  # the column names, then any rows of units; empty if there are no names
    body: list[Row]  # from the first row of data to the last, with whatever lies between
    footer: list[Row] = field(default_factory=list)

    @property
    def line(self) -> int:
        return (self.heading or self.body)[0].line


def find_blocks(rows: list[Row], is_header: Callable[[Row], bool]) -> list[Block]:
    """Start a block at each run of data that has column names of its own."""
    blocks: list[Block] = []
    text: list[Row] = []
    known: list[int] = []
    for is_data, group in groupby(rows, key=lambda row: row.is_data):
        run = list(group)
        if not is_data:
            known = [index for index, row in enumerate(run, len(text)) if is_header(row)]
            text += run
            continue
        start = known[-1] if known else _unknown_heading(text, run[0])
        # One row like "Range, 1, 100" is metadata, unless known names stand above it.
        lone = not known and len(run) == 1 and not is_value(run[0].first)
        if lone and not blocks:
            text += run
        elif blocks and not known and (lone or all(row.comment for row in text[start:])):
            blocks[-1].body += [row for row in text if not row.comment] + run
            text = []
        else:
            if blocks:
                blocks[-1].footer = _before_next_title(text[:start], blocks[-1].body[-1])
            blocks.append(Block(text[:start], text[start:], run))
            text = []
    if blocks:
        blocks[-1].footer = text
    return blocks


def resembles_number(cell: str) -> bool:
    return is_value(cell) or _STARTS_AS_NUMBER.match(cell) is not None


def _unknown_heading(text: list[Row], data: Row) -> int:
    """Return where the last one or two rows of `text` that could be names and units begin."""
    start = len(text)
    for row in reversed(text[-2:]):
        if not data.width <= row.width <= len(data.cells) or any(map(resembles_number, row.cells)):
            break
        start -= 1
    return start


def _before_next_title(text: list[Row], last: Row) -> list[Row]:
    """Return the rows of `text` that may be damaged data rather than the next block's metadata."""
    for index, row in enumerate(text):
        apart = row.line > last.line + index + 1 or not any(map(is_value, row.cells))
        if apart and not resembles_number(row.first):
            return text[:index]
    return text
