"""Find the columns of a table of measurements in a text file or a workbook.

The heading is the row that holds most of the known names, such as shear_rate and mean_inclination.
Rows of units may follow it.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sweeps.errors import SweepError, about, warn
from sweeps.measurements.columns import FileColumn, is_missing
from sweeps.measurements.observations import LABELS
from sweeps.tables.blocks import find_blocks, resembles_number, without_totals
from sweeps.tables.columns import check_decimal, column_index, stated_units
from sweeps.tables.headings import columns_called, is_usual_name, split_heading, usual_columns
from sweeps.tables.rows import SEPARATORS, Row, is_reading, misaligned, split_rows
from sweeps.tables.sheets import Worksheet, read_sheets

_HEADING_LINES = 200  # how far down a file the heading may stand


@dataclass(frozen=True)
class ColumnNames:
    """The rules by which the columns of a table get their names."""

    spellings: Mapping[str, str]  # each heading that is understood, with the name that it means
    usual: list[tuple[str, str]]  # names that may have the usual headings of a quantity
    chosen: Mapping[str, list[str | int]]  # the headings or column numbers that the user gave
    observed: Collection[str]  # the names of observations, which a table of measurements needs
    separators: dict[str, str] = field(
        default_factory=dict
    )  # by the heading in a file's first line

    def _spelt(self, text: str) -> str | None:
        return self.spellings.get(re.sub("[ -]", "_", text.lower()))

    def is_name(self, text: str) -> bool:
        """Tell whether `text`, which has no unit, is a known name."""
        return self._spelt(text) is not None or is_usual_name(text)

    def assign(self, headings: list[str]) -> dict[int, str]:
        """Return the name of each column that its heading identifies, by the column's index."""
        chosen = {
            index: name
            for name, choices in self.chosen.items()
            for choice in choices
            for index in (columns_called(headings, choice) if isinstance(choice, str) else ())
        }
        spelt = (self._spelt(split_heading(heading, self.is_name)[0]) for heading in headings)
        found = {i: name for i, name in enumerate(spelt) if name and name not in chosen.values()}
        found |= chosen
        for name, quantity in self.usual:
            usual = dict.fromkeys(usual_columns(headings, quantity), name)
            if quantity == "frame" and usual and name not in self.chosen:  # rather than the time
                found = {i: each for i, each in found.items() if each != name}
            if name not in found.values():
                found = usual | found
        return found


def read_columns(
    path: Path, names: ColumnNames, sheet: object, decimal: str | None
) -> tuple[list[str], dict[int, tuple[str, FileColumn]]]:
    """Return all headings of a file, and by index each column that has a name, with that name."""
    check_decimal(decimal)

    def separator(text: str) -> str | None:
        if (first := text.partition("\n")[0]) in names.separators:  # as in many files of one kind
            return names.separators[first]
        # Rows with gaps need not hold two numbers, so the heading is the better guide.
        start = "\n".join(text.split("\n", _HEADING_LINES)[:_HEADING_LINES])
        scores = {}
        for each in SEPARATORS:
            rows = split_rows(start, each)[0]
            scores[each] = len(_best_heading(rows, names)[1]), sum(row.is_data for row in rows)
        best = max(scores, key=scores.__getitem__)
        named_columns, data_rows = scores[best]
        if named_columns == len(_best_heading(split_rows(first, best)[0], names)[1]) > 1:
            names.separators[first] = best
        return best if named_columns or not data_rows else None

    sheets = read_sheets(path, sheet, separator)
    with about(path):
        named = [(each, _best_heading(each.rows, names)[1]) for each in sheets]
        tables = [each for each, found in named if set(found.values()) & set(names.observed)]
        tables = tables or [each for each, found in named if found]
        if any(isinstance(choice, int) for each in names.chosen.values() for choice in each):
            tables = tables or [each for each in sheets if each.rows]
        if not tables:
            texts = ", ".join(
                repr(text[:40]) for s in sheets[:1] for r in s.rows[:1] for text in r.fields[:20]
            )
            raise SweepError(
                f"no line holds the names of columns, and the first has {texts or 'nothing'}; give "
                "the heading or number of each with keys such as time and theta for a track, or "
                "shear_rate and mean_inclination for observations"
            )
        if len(tables) > 1:
            listed = ", ".join(repr(each.name) for each in tables[:20])
            raise SweepError(f"several sheets hold measurements; set sheet to one of {listed}")
        return _named_columns(tables[0], names, decimal)


def _best_heading(rows: list[Row], names: ColumnNames) -> tuple[Row | None, dict[int, str]]:
    """Return the row that names most columns, and the name of each by its index.

    A row with a number in it, such as "eta_out, 0.03", is metadata and never a heading.
    """
    texts = (row for row in rows[:_HEADING_LINES] if not any(map(is_reading, row.fields)))
    candidates: list[tuple[Row | None, dict[int, str]]] = [
        (None, {}),
        *((row, names.assign(row.fields)) for row in texts),
    ]
    return max(candidates, key=lambda candidate: len(candidate[1]))


def _named_columns(
    sheet: Worksheet, names: ColumnNames, decimal: str | None
) -> tuple[list[str], dict[int, tuple[str, FileColumn]]]:
    """Return what `read_columns` does, from the sheet that holds the measurements."""
    first, found = _best_heading(sheet.rows, names)
    heading = [first] if first else []
    # If all columns are given by number, the first table is taken, as for a shear table.
    for block in () if first else find_blocks(sheet.rows[:_HEADING_LINES], lambda _: False)[:1]:
        heading, first = block.heading[:1], (block.heading or block.body)[0]
    start = first.line + len(heading) if first else 0
    below = [row for row in sheet.rows if row.line >= start and not row.comment]
    # The row that shows how many columns the table has.
    model = (heading or below)[0] if heading or below else Row(1, [], False, False)
    found = _with_numbered_columns(found, names, len(model.fields))
    below = [row for row in below if any(map(row.field, found))]

    # Rows of units and labels continue the heading. They have no number, and no regime.
    while heading and below and not _holds_entry(below[0], found):
        heading.append(below.pop(0))
    # Closing remarks have one field, which is no number.
    while below and below[-1].width == 1 < model.width and not resembles_number(below[-1].first):
        below.pop()
    # The label of a row of totals stands before the first column, or in it.
    first_column = min((i for i, name in found.items() if name not in ("time", *LABELS)), default=0)
    rows, warnings = without_totals(below, below[0] if below else model, first_column)
    for message in warnings:
        warn(f"measurements: {message}")
    if not rows:
        raise SweepError(f"no rows stand below the heading in line {model.line}; add them")
    least = model.width if sheet.separator == " " else 0
    for row in rows:
        if len(row.fields) < least or any(row.fields[len(model.fields) :]):
            raise misaligned(row, model, sheet.separator)

    columns = {}
    for index, name in sorted(found.items()):
        stated = stated_units(heading, index, names.is_name)
        units = {at: unit for at, unit in stated.items() if not is_missing(unit)}
        title = model.field(index) if heading else str(index + 1)
        texts = [row.field(index) for row in rows]
        columns[index] = (
            name,
            FileColumn(title, units, texts, index, rows, sheet.separator, decimal),
        )
    return model.fields if heading else [], columns


def _holds_entry(row: Row, found: Mapping[int, str]) -> bool:
    """Tell a row of measurements, even of missing ones, from a further row of the heading."""
    texts = {index: row.field(index) for index in found}
    regimes = [text for index, text in texts.items() if found[index] == "regime"]
    return (
        any(map(resembles_number, texts.values()))
        or any(text.strip("[(-)]") for text in regimes)
        or all(map(is_missing, texts.values()))
    )


def _with_numbered_columns(found: dict[int, str], names: ColumnNames, width: int) -> dict[int, str]:
    """Add the columns that the user gave by number to those that were found by their headings."""
    numbered: dict[int, str] = {}
    for name, choices in names.chosen.items():
        for number in (choice for choice in choices if isinstance(choice, int)):
            # A condition's number may well be meant as its value, so it cannot displace a name.
            is_condition = name not in names.observed and not name.endswith("_sd")
            hint = "; a value for all rows belongs in [parameters]" if is_condition else ""
            with about(f"{name} = {number} is read as the number of a column"):
                try:
                    index = column_index(name, number, width)
                except SweepError as error:
                    raise SweepError(f"{error}{hint}") from None
                other = numbered.get(index, found.get(index, name) if is_condition else name)
                if other != name:
                    raise SweepError(f"that column is {other}; give another number{hint}")
            numbered[index] = name
    return {i: name for i, name in found.items() if name not in numbered.values()} | numbered
